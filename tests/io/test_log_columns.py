"""Columns by their number, and the units of plain numbers."""

import openpyxl
import pandas as pd
import polars as pl
import pytest

from jaxsim import ModelError
from tests.io.logs import as_text, read, stamp

TALKS = [3, 2, 40, 1, 55, 7, 90, 12]
ROWS = [["desk", stamp(30000 + 97 * i), talk] for i, talk in enumerate(TALKS)]


@pytest.mark.parametrize(
    ("top", "columns"),
    [
        ("", "2 3"),
        ("Calls of 2025-03-03\n\n", "2 3"),
        ("Exported 2025-03-04 10:00:00,,\n", "2 3"),
        ("Queue,At,Talk\n", "2 3"),
        ("Calls\nQueue,At,At\n", "2 3"),
        ("Queue,At,Talk\n", "At 3"),
        ("Queue,3,2\n", "3 2"),
        ("Queue,At,1\n", "At 1"),
        ("0,1,2\n", "1 2"),
        ("1,2,3\n", "2 3"),
    ],
)
@pytest.mark.parametrize("separator", [",", *(pytest.param(x, marks=pytest.mark.slow) for x in ";\t")])
def test_a_number_is_a_heading_or_else_a_place_and_no_row_is_lost(write, top, columns, separator):
    path = write((top + as_text("", ROWS)).replace(",", separator))
    found, said = read(path, *columns.split(), unit="seconds")
    assert found.service.tolist() == TALKS and not said


def test_a_first_row_that_is_odd_is_not_lost_in_silence(write):
    with pytest.raises(ModelError, match='row 1, column "3": "soon"'):
        read(write(as_text("", [[*ROWS[0][:2], "soon"], *ROWS])), "2", "3", unit="seconds")
    assert "row 1 is taken for a heading" in read(write(as_text("desk,soon,5", ROWS)), "2", "3", unit="s")[1]
    for names in (("At", "Talk"), (ROWS[0][1], "3")):
        with pytest.raises(ModelError, match="no headings.*number from 1"):
            read(write(as_text("", ROWS)), *names)
    with pytest.raises(ModelError, match="no column 4: give a number from 1 to 3"):
        read(write(as_text("", ROWS)), "2", "4")


def test_workbooks_and_frames_have_numbers_too(write, tmp_path):
    book, path = openpyxl.Workbook(), write(as_text("", ROWS))
    for row in ROWS:
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    for source, columns in (
        (tmp_path / "log.xlsx", "23"),
        (pl.read_csv(path, has_header=False), "23"),
        (pd.read_csv(path, header=None), "12"),
    ):
        assert read(source, *columns, unit="seconds")[0].service.tolist() == TALKS
    with pytest.raises(ModelError, match="row of data for its headings.*header=None"):
        read(pd.read_csv(path), "2", "3", unit="seconds")


def test_the_stamps_may_show_the_unit_of_a_column_with_no_heading(write):
    rows = [[*row, stamp(30000 + 97 * i + 60 * row[2])] for i, row in enumerate(ROWS)]
    assert (read(write(as_text("", rows)), "2", "3")[0].service / 60).tolist() == TALKS
    with pytest.raises(ModelError, match='--unit "3=UNIT"'):
        read(write(as_text("", [[*row[:3], stamp(40000)] for row in rows])), "2", "3")


HEADINGS = {
    1: "Talk (s)|talk_s|TalkSeconds|billsec|Seconds in talk|After hours talk [sec]|Agent's talk (in seconds)",
    60: "Talk (min)|talk_mins|Minute(s)|Talk minutes|Day shift (minutes)",
    3600: "Hours|Talk hrs|Stay (h)|Hours open",
    86400: "Days open|Stay (days)",
    0.001: "duration_ms",
    None: "Talk|Agent's talk|After hours talk|Talk after hours|Talk minutes (day shift)|Min talk|Second talk|"
    "Talk (m)|Talk per day|Talk (1/100 min)|Talk (min.sec)|Talk day|Talk (tenths of seconds)",
}


@pytest.mark.parametrize(
    ("heading", "unit"), [(x, unit) for unit in HEADINGS for x in HEADINGS[unit].split("|")]
)
def test_a_unit_is_plain_in_the_heading_or_else_asked_for(write, heading, unit):
    path = write(as_text(f"Queue,At,{heading}", ROWS))
    if unit:
        assert read(path, "At", heading, unit="weeks")[0].service[0] == pytest.approx(3 * unit)
    else:
        with pytest.raises(ModelError, match='--unit ".*=UNIT"'):
            read(path, "At", heading)
    assert read(path, "At", heading, units={heading: "hours"})[0].service[0] == 3 * 3600


def test_no_plain_number_escapes_the_need_of_a_unit(write):
    rows = [[stamp(i), "0:01:00"] for i in range(1000)]
    rows[501][1] = "5"
    with pytest.raises(ModelError, match="row 503.*--unit"):
        read(write(as_text("At,Talk", rows)), "At", "Talk")
    path = write(as_text("At,End", [[550 + 7 * i, 553 + 7 * i] for i in range(9)]))
    with pytest.raises(ModelError, match='--unit "At=UNIT"'):
        read(path, "At", "At,End")
    assert set(read(path, "At", "At,End", unit="minutes")[0].service) == {180}
    path = write(as_text("At,End", [[1741000000 + 7 * i, 1741000003 + 7 * i] for i in range(9)]))
    assert set(read(path, "At", "At,End", unit="minutes")[0].service) == {3}
