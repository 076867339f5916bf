import contextlib
import csv
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from jaxsim import ModelError
from jaxsim.io import text
from jaxsim.io.tables import table
from jaxsim.io.tables.cells import read_numbers
from jaxsim.io.tables.column import Spelling
from jaxsim.io.tables.matrix import read_matrix
from jaxsim.io.tables.stamps import read_stamps
from jaxsim.io.tables.table import read_columns

PLAIN = "id,durée\n1,4.5\n2,1234.5\n3,3\n"
SAVED = {
    "plain": PLAIN,
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16": PLAIN.encode("utf-16"),
    "UTF-16 with no mark": PLAIN.encode("utf-16-le"),
    "big-endian UTF-16": PLAIN.encode("utf-16-be"),
    "UTF-32": PLAIN.encode("utf-32"),
    "Windows-1252": PLAIN.encode("cp1252"),
    "decomposed accent": PLAIN.replace("é", "e\u0301"),
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "CR": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.strip(),
    "semicolons": PLAIN.replace(",", ";"),
    "tabs": PLAIN.replace(",", "\t"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'id,durée\n1,"4,5"\n2,"1.234,5"\n3,3\n',
    "one column of decimal commas": "durée\n4,5\n1\u00a0234,5\n3\n",
    "thousands": 'id,durée\n1,4.5\n2,"1,234.5"\n3,3\n',
    "title": "Visits, by durée; March\nExported,today\n\n" + PLAIN,
    "title that is the heading": "Durée\n\n" + PLAIN,
    "separator line": "sep=;\n" + PLAIN.replace(",", ";"),
    "empty rows": "\n,\nid,durée\n\n1,4.5\n , \n2,1234.5\n   \n3,3\n,\n\n",
    "case and spaces": "ID ,  DURÉE \n1, 4.5 \n2, 1234.5\n3, 3\n",
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "notes over two lines": 'note,durée\n"a,\nb",4.5\n"say ""c""",1234.5\n,3\n',
    "a NUL in another column": PLAIN.replace("\n1,", "\n1\0,"),
    "padding of NULs": PLAIN + "\0" * 40,
    "a very long note": PLAIN.replace("\n1,", "\n" + "a" * 140_000 + ","),
    "grades": "durée,grade\n4.5,good\n1234.5,poor\n3,Average\n",
    "inch marks": 'size,durée\n5" disc,4.5\n"7" single,1234.5\n12",3\n',
    "a long address": 'to,durée\n"Flat 2, 12 Main Street\n4 Hill, Town\n1234",4.5\n,1234.5\n,3\n',
    "percentages": "id,durée\n1,450%\n2,123450 %\n3,300%\n",
    "exponents and wide digits": "id,durée\n1,45E-1\n2,+1.2345e3\n3,３\n",
}


def numbers(path, name="x", **spelling):
    (column,) = read_columns(path, name)
    return read_numbers(column, Spelling(**spelling)).tolist()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", SAVED)
def test_a_column_reads_the_same_however_it_was_saved(write, form):
    assert numbers(write(SAVED[form]), "durée") == [4.5, 1234.5, 3]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_short_files_and_a_late_accent_keep_their_letters(write, encoding):
    for content in ("", "1", "É\n1\n", "x\n250µs\n", "x\n5’30”", "x\n" + "1\n" * 200_000 + "1\u00a0234"):
        assert text.read_text(write(content.encode(encoding)), 10**7) == content


def test_the_readers_of_data_are_not_loaded_with_the_command():
    heavy = {"polars", "pandas", "python_calamine", "chardet"}
    program = f"import sys, jaxsim.studies.fitting.logs.reading; assert not {heavy} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", program], cwd=Path(__file__).parents[2], check=True)


@pytest.mark.parametrize(
    "cell", ["n/a", "", "NaN", "inf", "#DIV/0!", "about 4", "1_000", "1e999", "4,5", "--1"]
)
def test_a_cell_that_is_not_a_number_is_reported_by_its_row(write, cell):
    with pytest.raises(ModelError, match='data.csv, row 6, column "x"'):
        numbers(write(f"A title\n\nid;x\n1;2.5\n\n2;{cell}\n3;4\n"))


def test_rows_are_counted_across_blocks(write, monkeypatch):
    monkeypatch.setattr(table, "_CELLS_PER_BLOCK", 4)
    cells = [str(i) for i in range(11)]
    assert numbers(write("\n".join(["x", *cells, "0,5", "50%"]))) == [*range(11), 0.5, 0.5]
    with pytest.raises(ModelError, match='row 13, column "x": "oops"'):
        numbers(write("\n".join(["x", *cells, "oops"])))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("id,x\n\n", "no rows of data"),
        ("id,y\n1,2\n", 'no column "x": row 1 has "id", "y"'),
        ("X,X \n1,2\n", "two columns are called"),
        ("id,x\n1,4,5\n", "row 2 has 3 cells under 2 headings"),
        ("id,x\n1,2\n2,3\nTotal,5\n", "row 4.*summary"),
        ('x,note\n1,"open\n2,b\n3,c\n', "row 2: a cell never ends"),
        ('x,note\n1,"open\n2,b\n3,c', "row 2: a cell never ends"),
        ('x,note\n5,"urgent\n6,ok\n7,"late\n8,ok\n', "row 2: a quotation mark runs 3 lines into one row"),
        ('note;x\nok;4\n"Bo;5\n"Al" Li;6\n', "row 3: a quotation mark runs 2 lines"),
        ('x,"note\n5,ok\n6,"late\n7,ok\n', "row 1: a quotation mark"),
        ('id,x\n1,"1,234"\n2,987\n', "row 2.*decimal mark or thousands"),
        ("id;x\n1;987\n2;1.234\n", "row 3.*decimal mark or thousands"),
        ("x\n4:30\n", "hours and minutes or minutes and seconds"),
        ("x\n0:04:30\n", "time_unit"),
        (b"PK\x03\x04rest", "workbook.*CSV"),
        (b"x\n1\x81\x8d\n", "not text"),
    ],
)
def test_a_doubtful_table_gets_its_cause(write, content, cause):
    with pytest.raises(ModelError, match=cause):
        numbers(write(content))


def test_options_settle_what_is_ambiguous(write):
    assert numbers(write("x\n1,234\n"), decimal=",") == [1.234]
    assert numbers(write("x\n1,234\n"), decimal=".") == [1234]
    assert numbers(write("id,x\n1,1.234\n2,987\n")) == [1.234, 987]
    assert numbers(write("x\n4:30\n"), format="m:ss", time_unit="min") == [4.5]
    assert numbers(write("x\n4:30\n"), format="h:mm", time_unit="Minutes") == [270]
    assert numbers(write("x\n90\n"), unit="seconds", time_unit="minutes") == [1.5]


def test_durations_are_in_the_unit_of_the_model(write):
    path = write('id,x\n1,0:04:30\n2,26:00:00\n3,"1 day, 0:00:30"\n4,01:01.5\n')
    assert numbers(path, time_unit="minutes") == [4.5, 1560, 1440.5, 1.025]


@pytest.mark.parametrize(
    ("cell", "seconds"),
    [
        ("5 min 30 sec", 330), ("5min. 30sec.", 330), ("5m30", 330), ("5m:30s", 330), ("5:30 min", 330),
        ("1h30", 5400), ("1 h 30", 5400), ("1,5 h", 5400), ("1:30 hrs", 5400), ("1h2m3.5s", 3723.5),
        ("1 hour, 5 minutes", 3900), ("1 hour and 5 minutes", 3900), ("1h,5m", 3900), ("1,234.5 s", 1234.5),
        ("0 days 00:05:30", 330), ("1.02:03:04", 93784), ("1.02:03:04.5000000", 93784.5),
        ("1-02:03:04", 93784),
        ("1d 02:03:04", 93784), ("+01 02:03:04.000000", 93784), ("00:05:30.125", 330.125), ("PT5M30S", 330),
        ("P0Y0M0DT0H5M30,5S", 330.5), ("5'30\"", 330), ("5′30″", 330), ("5’ 30’’", 330), ("250µs", 0.00025),
    ],
)  # fmt: skip
def test_durations_as_people_and_programs_write_them(write, cell, seconds):
    assert numbers(write(f"id\tx\n1\t{cell}\n"), time_unit="seconds") == [pytest.approx(seconds, rel=1e-15)]


@pytest.mark.parametrize(
    "cell", ["1,500 ms", "1h75", "5 s 30", "1 month", "8:15 pm", "5:00:61", "1'500 s", "5 min,"]
)
def test_a_doubtful_duration_is_refused(write, cell):
    with pytest.raises(ModelError, match="row 2"):
        numbers(write(f"id\tx\n1\t{cell}\n"), time_unit="seconds")


def test_a_valid_cell_that_swallows_rows_is_mentioned(write):
    with pytest.warns(UserWarning, match="row 3.* 2 lines .*look like rows"):
        assert numbers(write('x,shop\n4,Leeds\n5,"\n6,"\n7,York\n')) == [4, 5, 7]


def test_the_limit_of_csv_is_put_back(write):
    before = csv.field_size_limit()
    with pytest.raises(ModelError, match="never ends"):
        numbers(write('x\n"1\n'))
    assert csv.field_size_limit() == before


def test_a_lone_column_needs_no_name(write):
    for content in (
        "1.5\n2\n",
        "minutes\n1,5\n2\n",
        "Visits\n\nminutes\n1.5\n2\n",
        "# a\n# b\nx;\n1,5;\n2;\n",
    ):
        assert read_numbers(*read_columns(write(content))).tolist() == [1.5, 2]
    with pytest.raises(ModelError, match="choose one"):
        read_columns(write("a,b\n1,2\n"))
    with pytest.raises(ModelError, match="one number or two"):
        read_columns(write("1,2\n3,4\n"))
    with pytest.raises(ModelError, match='row 2.*"n/a"'):
        read_numbers(*read_columns(write("minutes\nn/a\n2\n")))


def test_a_missing_file_suggests_its_neighbour(write):
    with pytest.raises(ModelError, match='no file.*Did you mean "visits.csv"'):
        read_columns(write("x\n1\n", "visits.csv").with_name("Visit.csv"), "x")


def test_limits_are_refused_before_reading(write, monkeypatch):
    path = write("x\n1\n2\n3\n")
    monkeypatch.setattr(text, "MOST_ROWS", 3)
    with pytest.raises(ModelError, match="over 3 rows"):
        read_columns(path, "x")
    os.truncate(path, text.MOST_DATA_BYTES + 1)
    with pytest.raises(ModelError, match="limit is 2,000 MB"):
        read_columns(path, "x")


PIECES = [
    *'x,;\t|"\n\n\r .-+:%eT/Z²٣\ufeff',
    "x\n",
    "0",
    "1",
    "12",
    "345",
    "2024-01-31",
    "Jan",
    "pm",
    "08:15",
]
ARBITRARY = st.one_of(
    st.binary(),
    st.text().map(lambda s: s.encode(errors="replace")),
    st.tuples(st.sampled_from(["", "x\n", "a,x\n"]), st.lists(st.sampled_from(PIECES)).map("".join)).map(
        "".join
    ),
)


@settings(max_examples=150, suppress_health_check=list(HealthCheck))
@given(ARBITRARY)
def test_arbitrary_text_ends_in_finite_numbers_or_a_model_error(write, content):
    path, spelling = write(content), Spelling(time_unit="s")
    for read in (
        lambda: read_numbers(*read_columns(path, "x"), spelling),
        lambda: read_numbers(*read_columns(path), spelling),
        lambda: read_stamps(*read_columns(path, "x"), spelling),
        lambda: read_matrix(path, ["x", "a"], print),
        lambda: read_matrix(path, ["x"], print),
        lambda: read_matrix(path, None, print),
    ):
        with contextlib.suppress(ModelError):
            assert np.isfinite(read()).all()


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.sampled_from(".,"))
def test_any_finite_number_is_read_exactly(write, values, decimal):
    content = "\n".join(["x", *(repr(value).replace(".", decimal) for value in values)])
    assert numbers(write(content), decimal=decimal) == values
