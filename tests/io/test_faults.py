import numpy as np
import pytest

from jaxsim import ModelError
from jaxsim.io.tables import clocks, table
from jaxsim.io.tables.cells import read_numbers
from jaxsim.io.tables.column import Faults, Spelling
from jaxsim.io.tables.spans import read_durations
from jaxsim.io.tables.stamps import read_instants
from jaxsim.io.tables.table import read_columns

SECONDS = Spelling(time_unit="seconds")


@pytest.fixture(autouse=True)
def short_blocks(monkeypatch):
    monkeypatch.setattr(table, "_CELLS_PER_BLOCK", 4)
    monkeypatch.setattr(clocks, "_CELLS_AT_ONCE", 3)


@pytest.fixture
def column(write):
    def read(cells, faults=None):
        path = write("id;x\n" + "".join(f"1;{cell}\n" for cell in cells))
        return read_columns(path, "x", faults=faults)[0]

    return read


def test_bad_rows_are_recorded_and_the_rest_is_read(write):
    faults = Faults()
    path = write("id,x\n1,2\n2,3,4\n3,oops\n4,-5\n\n5,6\n6,\nTotal,3\nAverage,1\n")
    (x,) = read_columns(path, "x", faults=faults)
    values = read_durations([x], SECONDS)
    assert faults.rows.tolist() == [3, 4, 5, 8] and faults.summaries == [9, 10]
    assert values[~np.isin(x.rows, faults.rows)].tolist() == [2, 6]
    causes = ["3 cells", '"oops" is not a number', "negative", "the empty cell"]
    for message, row, cause in zip(faults.messages, faults.rows, causes, strict=True):
        assert f"data.csv, row {row}" in message and cause in message


def test_the_lowest_twenty_rows_have_messages_whatever_the_order_of_finding(column):
    faults = Faults()
    x = column(["1"] * 30 + [f"bad{i}" for i in range(30)], faults)
    read_numbers(x)
    x.require(np.arange(60) % 3 > 0, "is a third")
    assert faults.rows.tolist() == [*range(2, 32, 3), *range(32, 62)]
    assert len(faults.messages) == 20
    assert 'row 2, column "x": "1" is a third' in faults.messages[0]
    assert 'row 41, column "x": "bad9" is not a number' in faults.messages[-1]


@pytest.mark.parametrize("first", ["soon", "", "17", "08:15", "2024-01-31 08:15Z", "01/13/2024 08:00"])
def test_a_bad_first_stamp_does_not_decide_the_form(column, first):
    faults = Faults()
    x = column([first, "30/01/2024 08:00", "31/01/2024 08:00", "01/02/2024 08:00"], faults)
    found = read_instants([x], SECONDS)
    assert faults.rows.tolist() == [2] and found.dated
    assert np.diff(found.clock[1:]).tolist() == [86400 * 10**9] * 2


def test_nor_does_a_bad_first_number(column):
    faults = Faults()
    assert read_numbers(column(["1,5", "2.5", "3.5"], faults))[1:].tolist() == [2.5, 3.5]
    assert faults.rows.tolist() == [2]


@pytest.mark.parametrize(
    ("cells", "read", "spelling", "advice"),
    [
        (["1,234", "2,345"], read_durations, SECONDS, 'decimal = "."'),
        (["4:30", "0:15"], read_durations, SECONDS, 'format = "h:mm"'),
        (["0:04:30"], read_durations, Spelling(), "time_unit"),
        (["01/02/2024", "01/03/2024"], read_instants, SECONDS, 'format = "day-first"'),
        (["oops", "45352.25", "45352.5"], read_instants, SECONDS, 'unit = "days"'),
        (['"open', "2"], read_durations, SECONDS, "never ends"),
        (["1;5", "2;5", "3"], read_durations, SECONDS, "3 cells under 2 headings"),
    ],
)
def test_a_doubt_about_the_whole_column_is_still_an_error(column, cells, read, spelling, advice):
    with pytest.raises(ModelError, match=advice):
        read([column(cells, Faults())], spelling)


def test_cells_are_chosen_by_their_labels(column):
    x = column(["Agent", "1.0", "AGENT ", "n/a", "", "1", "Agent", "NULL", "-", "10"])
    labels, codes = x.labels()
    assert labels[:3] == ["Agent", "1.0", "AGENT"] and [labels[code] for code in codes] == list(x.text)
    assert x.rows[x.equals(" agent")].tolist() == [2, 4, 8]
    assert x.rows[x.equals(1)].tolist() == [3, 7]
    assert x.rows[x.missing].tolist() == [5, 6, 9, 10]
    assert list(x.kept(x.missing).text) == ["n/a", "", "NULL", "-"]
    assert read_numbers(x.kept(np.isin(x.rows, [3, 11]))).tolist() == [1, 10]


def test_a_column_with_nothing_kept_reads_as_nothing(column):
    none = column(["1"]).kept(np.array([False]))
    for columns in ([none], [none, none]):
        assert read_instants(columns, SECONDS).clock.size == read_durations(columns, SECONDS).size == 0
    assert none.labels()[0] == [] and none.missing.size == none.equals("a").size == 0
