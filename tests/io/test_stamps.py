import datetime

import numpy as np
import pytest

from jaxsim import ModelError
from jaxsim.io.tables.column import Spelling
from jaxsim.io.tables.quotes import read_quotes
from jaxsim.io.tables.stamps import read_instants, read_stamps
from jaxsim.io.tables.table import read_columns

MOMENTS = [
    datetime.datetime(2024, *rest) for rest in ((2, 1, 0, 5, 7), (2, 28, 12, 0, 0), (3, 1, 23, 59, 30))
]
SECONDS = [(moment - MOMENTS[0]).total_seconds() for moment in MOMENTS]


@pytest.fixture
def stamps(write):
    def read(cells, time_unit="seconds", **spelling):
        (column,) = read_columns(write("\n".join(["when", *cells])), "when")
        return read_stamps(column, Spelling(time_unit=time_unit, **spelling)).tolist()

    return read


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.000Z", "%Y-%m-%dT%H:%M:%S+01:00", "%Y-%m-%d %H:%M:%S UTC",
        "%Y/%m/%d %H:%M:%S", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%m/%d/%y %H:%M:%S",
        "%d.%m.%Y %H:%M:%S,0", "%d-%m-%Y %H:%M:%S", "%d %b %Y %H:%M:%S", "%d-%b-%y %H:%M:%S",
        "%B %d, %Y, %I:%M:%S\u202f%p", "%a, %d %b %Y %H:%M:%S GMT",
    ],
)  # fmt: skip
def test_the_usual_spellings_give_the_same_times(stamps, spelling):
    assert stamps(moment.strftime(spelling) for moment in MOMENTS) == SECONDS


def test_zones_fractions_and_units(stamps):
    zoned = ["2024-03-31T01:30:00+01:00", "2024-03-31T03:30:00+02:00", "2024-03-30T23:00:00-0330"]
    assert stamps(zoned, "hours") == [0, 1, 2]
    assert stamps(["2023-11-16 18:15:46.6805900", "2023-11-16 18:15:46.6805901"]) == [0, 1e-7]
    assert stamps(["2024-02-28", "2024-03-01"], "days") == [0, 2]
    assert stamps(["8:05", "12:05 pm", "13:00:30"], "minutes") == [0, 240, 295.5]
    assert stamps(["31Jan2024:08:15", "31Jan2024:09:20"], "minutes") == [0, 65]
    assert stamps(["10.5", "12"]) == [0, 1.5]


@pytest.mark.parametrize(
    "form",
    ["2024-07-01 {} PDT", "1 Jul 2024 {} pm CEST", "Mon Jul 1 {}:00 MSK 2024", "{} BST", "{} Europe/Paris"],
)
def test_a_zone_that_is_only_named_is_given_as_the_cause(stamps, form):
    with pytest.raises(ModelError, match="row 2.*time zone by name.*write the offset"):
        stamps([form.format("08:00"), form.format("09:00")])


def test_a_name_beside_an_offset_does_no_harm(stamps):
    assert stamps(["2024-07-01 08:00:00 -0700 PDT", "2024-07-01T17:00:30+02:00[Europe/Paris]"]) == [0, 30]


def test_an_ambiguous_date_needs_its_order(stamps):
    cells = ["01/02/2024 08:00", "01/03/2024 08:00"]
    with pytest.raises(ModelError, match="row 2.*day-first"):
        stamps(cells)
    assert stamps(cells, "days", format="day-first") == [0, 29]
    assert stamps(cells, "days", format="month-first") == [0, 1]
    assert stamps(["01/02/2024 08:00", "01/02/2024 09:00"], "hours") == [0, 1]


def test_serial_and_unix_times_need_their_unit(stamps):
    with pytest.raises(ModelError, match="spreadsheet's date"):
        stamps(["45352.25", "45352.5"])
    np.testing.assert_allclose(stamps(["45352.25", "45352.5"], "hours", unit="days"), [0, 6])
    with pytest.raises(ModelError, match="Unix time"):
        stamps(["1700000000", "1700000060"], "minutes")
    np.testing.assert_allclose(stamps(["1700000000", "1700000060"], "minutes", unit="s"), [0, 1])


@pytest.mark.parametrize(
    "cell",
    ["2024-02-30 08:00:00", "2024-01-31 25:00:00", "soon", "08:30", "2024-01-31 08:30Z", "9999-01-01 08:00"],
)
def test_a_bad_stamp_is_reported_by_its_row(stamps, cell):
    with pytest.raises(ModelError, match='row 3, column "when"'):
        stamps(["2024-01-31 08:00:00", cell, "2024-01-31 09:00:00"])


@pytest.fixture
def instants(write):
    def read(rows, **spelling):
        names = ["a", "b"][: 1 + ("|" in rows[0])]
        columns = read_columns(write("\n".join(["|".join(names), *rows])), *names)
        return read_instants(columns, Spelling(**spelling))

    return read


def shown(nanoseconds):
    return nanoseconds.astype("datetime64[ns]").astype("datetime64[us]").tolist()


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d|%H:%M:%S", "%H:%M:%S|%d/%m/%Y", "%m/%d/%Y|%I:%M:%S %p", "%Y%m%d|%H%M%S", "%H%M%S|%Y%m%d",
        "%Y-%m-%d 00:00:00|1899-12-30 %H:%M:%S", "1900-01-01 %H:%M:%S|%Y-%m-%d",
        "%d %b %Y|%Y-%m-%d %H:%M:%S", "%Y%m%d%H%M%S", "%Y%m%d%H%M%S000", "%Y%m%d%H%M%S.0", "%d%m%Y%H%M%S",
        "%Y%m%dT%H%M%SZ", "%Y%m%dT%H%M%S+0100", "%Y%m%d_%H%M%S", "%Y%m%d %H:%M:%S", "%m.%d.%Y %H:%M:%S",
        "%d/%b/%Y:%H:%M:%S +0000", "%d%b%Y:%H:%M:%S", "%a %b %d %H:%M:%S %Y", "%B %d, %Y at %I:%M:%S %p",
    ],
)  # fmt: skip
def test_stamps_in_two_columns_or_in_digits_alone_give_their_moments(instants, spelling):
    found = instants([moment.strftime(spelling) for moment in MOMENTS])
    assert found.dated and shown(found.clock) == MOMENTS


@pytest.mark.parametrize(
    ("rows", "spelling"),
    [
        (["991001|0:24:00", "991031|8:15:00"], {}),
        (["991001|2400", "991031|81500"], {"unit": "seconds", "format": "hhmmss"}),
        (["19991001|24", "19991031|815"], {}),
        (["19991001|1440", "19991031|29700"], {"unit": "seconds"}),
        (["36434|0.0166666667", "36464|0.34375"], {}),
        (["199910010024", "199910310815"], {}),
        (["991001002400", "991031081500"], {"unit": "seconds"}),
        (["36434.0166666667", "36464.34375"], {"unit": "days"}),
        (["938737440", "941357700"], {"unit": "seconds"}),
    ],
)
def test_numbers_that_stand_for_dates_and_times(instants, rows, spelling):
    found = instants(rows, **spelling)
    assert found.dated
    assert shown(found.clock) == [
        datetime.datetime(1999, 10, 1, 0, 24),
        datetime.datetime(1999, 10, 31, 8, 15),
    ]


def test_the_wall_clock_ignores_zones_and_elapsed_time_does_not(instants):
    found = instants(["2024-03-31|01:30+01:00", "2024-03-31|03:30+02:00"])
    assert (np.diff(found.clock), np.diff(found.elapsed)) == (7200e9, 3600e9)
    assert not instants(["08:15", "09:00"]).dated and not instants(["10", "25"], unit="seconds").dated


@pytest.mark.parametrize(
    "rows", [["08:15|09:00"], ["2024-01-30 08:15|2024-02-01 09:00", "2024-01-31 08:15|2024-02-02 09:00"]]
)
def test_two_columns_must_be_a_date_and_a_time(instants, rows):
    with pytest.raises(ModelError, match="not a date and a time"):
        instants(rows)


@pytest.mark.parametrize(
    "form", ["%y-%m-%d %H:%M", "%y/%m/%d", "%y.%m.%d", "%y%m%d", "%y%m%d%H%M%S", "%y-%b-%d"]
)
def test_a_short_year_that_could_come_first_is_ambiguous(stamps, form):
    cells = [datetime.date(2024, *day).strftime(form) for day in ((1, 30), (1, 31), (2, 1))]
    with pytest.raises(ModelError, match='row 2.*format = .*"year-first"'):
        stamps(cells)
    assert stamps(cells, "days", format="year-first") == [0, 1, 2]


def test_a_short_year_that_comes_last_needs_no_option(stamps):
    assert stamps(["30/01/24", "31/01/24", "01/02/24"], "days") == [0, 1, 2]
    assert stamps(["31-12-23", "01-01-24"], "days") == [0, 1]
    with pytest.raises(ModelError, match='row 4.*"30/02/24" is not a time stamp'):
        stamps(["28/02/24", "29/02/24", "30/02/24"])


def test_months_and_days_in_words(stamps):
    assert stamps(["Monday 2nd Sept. 2024", "3 SEP 24", "September 4th, 2024"], "days") == [0, 1, 2]


def test_points_mean_the_day_first_unless_told_otherwise(stamps):
    cells = ["01.02.2024", "01.03.2024"]
    assert stamps(cells, "days") == [0, 29]
    assert stamps(cells, "days", format="month-first") == [0, 1]


def test_short_runs_of_digits_may_be_dates_times_or_counts(stamps):
    assert stamps(["20240131", "20240201"], "days") == [0, 1]
    assert stamps(["20240131", "20240201"], unit="seconds") == [0, 70]
    with pytest.raises(ModelError, match='time of day: give format = "hhmmss"'):
        stamps(["085950", "090010"])
    assert stamps(["085950", "090010"], format="hhmmss") == [0, 20]
    seconds = range(9 * 3600, 11 * 3600, 97)
    assert stamps(f"{s // 3600}{s // 60 % 60:02}{s % 60:02}" for s in seconds) == [
        s - seconds[0] for s in seconds
    ]
    for start in (100_000, 20_240_100, 500_000_000_000):
        assert stamps(str(start + 37 * i) for i in range(50)) == [37 * i for i in range(50)]


@pytest.mark.parametrize(("date", "remedy"), [("", "add the dates"), ("2024-01-31 ", "sort the rows")])
def test_quotes_are_to_be_sorted_only_if_they_have_dates(write, date, remedy):
    with pytest.raises(ModelError, match=f"row 3.*{remedy}"):
        read_quotes(write(f"time,bid,ask\n{date}16:00,1,2\n{date}09:00,1,2\n"))
