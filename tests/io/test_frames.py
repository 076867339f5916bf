"""Frames and Parquet files give what the same table gives as text."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from experiments.models import call_log
from jaxsim import ModelError
from jaxsim.io import text
from jaxsim.io.tables.cells import read_numbers
from jaxsim.io.tables.column import Spelling
from jaxsim.io.tables.spans import read_durations
from jaxsim.io.tables.stamps import read_instants
from jaxsim.io.tables.table import read_columns
from jaxsim.studies.fitting.logs.layout import Layout, Match
from jaxsim.studies.fitting.logs.reading import read_log
from jaxsim.studies.fitting.notes import Notes

SECONDS = Spelling(time_unit="seconds")
STAMPS = [datetime.datetime(2024, 3, 31), datetime.datetime(2024, 3, 31, 3, 30, 5, 250)]


@pytest.fixture(params=["pandas", "objects", "categories", "polars", "parquet"])
def table(request, tmp_path):
    """Makes a table of each kind from lists of values."""

    def make(**columns):
        if request.param in ("pandas", "objects", "categories"):
            types = {"pandas": None, "objects": object, "categories": "category"}
            return pd.DataFrame(columns, dtype=types[request.param])
        if request.param == "polars":
            return pl.DataFrame(columns)
        pl.DataFrame(columns).write_parquet(tmp_path / "log[1].pq")
        return tmp_path / "log[1].pq"

    return make


def moments(columns):
    return read_instants(columns, SECONDS).clock.astype("datetime64[ns]").astype("datetime64[us]").tolist()


def test_columns_of_every_type(table):
    columns = {
        "at": STAMPS,
        "day": [stamp.date() for stamp in STAMPS],
        "time": [stamp.time() for stamp in STAMPS],
        "since": [stamp - STAMPS[0] for stamp in STAMPS],
        "took": [datetime.timedelta(hours=126), datetime.timedelta(seconds=4.000005)],
        "size": [1.234, 987.0],
        "price": [Decimal("1.234"), Decimal(987)],
        "packed": [20240331000000, 20240331033005],
        "served": [True, False],
        "note": [" a\nb ", None],
    }
    at, day, time, since, took, size, price, packed, served, note = read_columns(table(**columns), *columns)
    assert moments([at]) == moments([day, time]) == moments([day, since]) == STAMPS
    assert moments([packed]) == [stamp.replace(microsecond=0) for stamp in STAMPS]
    assert read_durations([took], SECONDS).tolist() == [126 * 3600, 4.000005]
    assert read_numbers(size).tolist() == read_numbers(price).tolist() == [1.234, 987]
    assert served.equals("true").tolist() == [True, False] and list(note.text) == ["a b", ""]


def test_a_zone_gives_its_wall_clock_and_true_lengths():
    at = pd.Series([*STAMPS, None]).dt.tz_localize("Europe/Paris")
    for frame in (
        pd.DataFrame({"at": at, "id": 1}),
        pd.DataFrame({"at": at.astype(object), "id": 1}),
        pl.DataFrame({"at": pl.Series([*STAMPS, None]).dt.replace_time_zone("Europe/Paris"), "id": 1}),
    ):
        (column,) = read_columns(frame, "at")
        assert column.missing.tolist() == [False, False, True]
        columns = [column.kept(~column.missing)]
        assert moments(columns) == STAMPS
        assert np.diff(read_instants(columns, SECONDS).elapsed) == [(2.5 * 3600 + 5) * 10**9 + 250_000]


def test_nulls_are_missing_and_empty_rows_are_passed_over(table):
    values = {"at": STAMPS[1], "took": datetime.timedelta(1), "size": 1.5, "count": 2, "served": True}
    source = table(id=[1, 2, None], **{name: [value, None, None] for name, value in values.items()})
    for column in read_columns(source, *values):
        assert column.missing.tolist() == [False, True]
    assert read_columns(table(x=[1.5, None]))[0].missing.tolist() == [False, True]


def test_a_type_settles_what_text_would_leave_open():
    hours = [datetime.timedelta(hours=h) for h in range(8, 14)]
    for make in (pd.DataFrame, pl.DataFrame):
        size, took = read_columns(make({"size": [1.234] * 6, "took": hours}), "size", "took")
        assert read_numbers(size, Spelling(decimal=",")).tolist() == [1.234] * 6
        assert read_durations([took], Spelling(time_unit="hours")).tolist() == list(range(8, 14))


def test_the_other_types_indexes_and_headings_of_pandas():
    frame = pd.DataFrame(
        {0: pd.array([7, None], "Int64"), ("talk", "s"): np.float32([0.1, 2]), 1.5: [[1], "a"]},
        index=pd.DatetimeIndex(STAMPS).as_unit("s"),
    )
    count, talk, mixed, at = read_columns(frame, 0, "talk s", "1.5", "index")
    assert (list(count.text), list(talk.text), list(mixed.text)) == (["7", ""], ["0.1", "2"], ["[1]", "a"])
    named = frame.rename_axis("at").set_index(0, append=True)
    assert moments([at]) == moments(read_columns(named, "at")) == [x.replace(microsecond=0) for x in STAMPS]
    assert frame[0].isna().tolist() == [False, True] and frame.index.name is None


def test_a_bad_cell_is_named_by_its_position(table):
    took = [datetime.timedelta(minutes=m) for m in (1, 2, -5)]
    with pytest.raises(ModelError, match=r'row 2 \(by position, from 0\), column "took": "-0:05:00"'):
        read_durations(read_columns(table(took=took), "took"), SECONDS)


@pytest.mark.parametrize(
    ("source", "keywords", "cause"),
    [
        (pd.DataFrame({"xx": [1]}), {}, 'no column "x": it has "xx". Did you mean'),
        (pd.DataFrame([[1, 2]], columns=["x", "x"]), {}, "two columns are called"),
        (pd.DataFrame({"x": []}), {}, "no rows of data"),
        (pl.DataFrame({"x": [1]}), {"sheet": 1}, "not a workbook"),
        (pd.Series([1], name="x"), {}, "Series is not a table"),
    ],
)
def test_a_bad_frame_gets_its_cause(source, keywords, cause):
    with pytest.raises(ModelError, match=cause):
        read_columns(source, "x", **keywords)


def test_a_parquet_file_that_is_damaged_or_past_the_limits_is_refused(tmp_path, write, monkeypatch):
    pl.DataFrame({"x": ["a" * 1000] * 10}).write_parquet(path := tmp_path / "a.parquet")
    with pytest.raises(ModelError, match="damaged Parquet file"):
        read_columns(write(path.read_bytes()[:-20], "b.parquet"), "x")
    for limit, cause in (("MOST_DATA_BYTES", "unpacks to over"), ("MOST_ROWS", "over 9 rows")):
        monkeypatch.setattr(text, limit, 9)
        with pytest.raises(ModelError, match=cause):
            read_columns(path, "x")


def test_a_log_is_the_same_as_a_file_and_as_a_frame(tmp_path):
    topics = [call_log.Topic(name, 0.5, call_log.exponential(200), call_log.exponential(90)) for name in "ab"]
    path = call_log.write(tmp_path / "log.csv", call_log.calls(1, range(2), np.full(24, 20), 1, topics))
    layout = Layout("Date,Time", "Talk", "Wait (s)", abandoned=[Match("Outcome", "abandoned")], by="Topic")
    typed = pd.read_csv(path, parse_dates=["Date"]).astype({"Topic": "category"})
    typed = typed.assign(Time=pd.to_timedelta(typed.Time), Talk=pd.to_timedelta(typed.Talk))
    expected = read_log(path, layout, Notes())
    for frame in (pd.read_csv(path), pl.read_csv(path), typed.set_index("Date")):
        np.testing.assert_equal(tuple(read_log(frame, layout, Notes())), tuple(expected))
    with pytest.raises(ModelError, match='several days.*--arrival "Date,Time"'):
        read_log(typed, Layout("Time", "Wait (s)"), Notes())
