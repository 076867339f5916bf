from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len

import jaxsim as js
from jaxsim.report.layout import Table
from jaxsim.report.text import table_blocks
from jaxsim.studies.units import duration, part_names

NAMES = st.text("ab 窓.", max_size=120)


@given(NAMES, st.lists(NAMES, min_size=2, max_size=30), st.lists(NAMES, max_size=4), st.data())
def test_a_table_fits_80_columns_and_loses_no_cell(title, headings, names, data):
    cells = st.lists(st.integers(0, 10**40).map(str), min_size=len(headings) - 1, max_size=len(headings) - 1)
    rows = [[name, *data.draw(cells)] for name in names]
    text = "\n".join(table_blocks(Table(title, headings, rows)))
    assert max(map(cell_len, text.split("\n"))) <= 80
    assert Counter(filter(str.isdigit, text.split())) == Counter(cell for row in rows for cell in row[1:])
    assert text.count("窓") >= "".join([title, *headings, *names]).count("窓")


@pytest.mark.parametrize(
    ("time", "unit", "text"),
    [
        (1 / 3, "minutes", "20 s"), (1.5, "minutes", "90 s"), (1, "minutes", "1 min"),
        (480, "minutes", "8 h"), (0.25, "hours", "15 min"), (10_080, "minutes", "7 days"),
        (0.004, "seconds", "4 ms"), (1e-5, "hours", "0.036 s"), (0, "minutes", "0 min"),
        (1 / 3, None, "0.3333"),
    ],
)  # fmt: skip
def test_a_time_is_shown_in_a_persons_unit(time, unit, text):
    assert duration(time, unit) == text


@pytest.mark.parametrize(
    ("hours", "names"),
    [
        (24, ["00:00", "12:00"]),
        (168, ["Mon 00:00", "Thu 12:00"]),
        (48, ["day 1, 00:00", "day 2, 00:00"]),
        (1, ["from 0 min", "from 30 min"]),
    ],
)
def test_parts_are_named_by_the_clock_and_a_weeks_by_weekday(hours, names):
    net = js.ServiceNetwork(js.Station(arrivals=js.Poisson([1, 2]), service=1), period=hours)
    assert part_names(net, "hours") == names
