import numpy as np
import pytest

from jaxsim import ModelError
from jaxsim.io.tables.column import Spelling
from jaxsim.io.tables.spans import read_durations
from jaxsim.io.tables.table import read_columns


@pytest.fixture
def minutes(write):
    def read(rows, **spelling):
        names = ["start", "end"] if "|" in rows[0] else ["took"]
        columns = read_columns(write("\n".join(["|".join(names), *rows])), *names)
        return read_durations(columns, Spelling(time_unit="minutes", **spelling)).tolist()

    return read


def clock(seconds):
    return [f"{s // 3600}:{s // 60 % 60:02}:{s % 60:02}" for s in np.asarray(seconds, int)]


@pytest.mark.parametrize(
    "rows",
    [
        ["2024-01-31 23:58|2024-02-01 00:03", "2024-02-01 08:00|2024-02-01 08:00"],
        ["23:58:00|0:03:00", "8:00|8:00"],
        ["11:58 PM|12:03 AM", "8:00 AM|8:00 AM"],
        ["2024-01-31 23:58|00:03", "2024-02-01 08:00|08:00"],
        ["2024-03-31T01:58+01:00|2024-03-31T03:03+02:00", "2024-04-01T08:00Z|2024-04-01T09:00+01:00"],
        ["01/12/2024 23:58|01/13/2024 00:03", "01/12/2024 08:00|01/12/2024 08:00"],
        ["20240131235800|20240201000300", "20240201080000|20240201080000"],
        ["10|15", "12.5|12.5"],
    ],
)
def test_the_time_between_two_stamps(minutes, rows):
    assert minutes(rows) == [5, 0]


@pytest.mark.parametrize(
    "bad",
    ["09:00:10|09:00:09", "00:00:01|23:59:59", "12:58|1:03", "2024-01-31 23:58|2024-01-31 00:03", "5|4"],
)
def test_an_end_before_its_start_is_a_bad_cell(minutes, bad):
    start = bad.split("|")[0]
    with pytest.raises(ModelError, match='row 3, column "end".*earlier than the start'):
        minutes([f"{start}|{start}", bad])


@pytest.mark.parametrize(
    "row",
    [
        "2024-07-01T08:00:00+02:00|2024-07-01 08:05:00",
        "2024-07-01 08:00|2024-07-01T06:05Z",
        "2024-07-01T06:00Z|08:05",
        "1719813600|2024-07-01 08:05",
    ],
)
def test_a_zone_at_one_end_alone_is_refused(minutes, row):
    with pytest.raises(ModelError, match="has a time zone, and column .* has none"):
        minutes([row], unit="seconds")


def test_zones_count_where_one_end_has_no_date(minutes):
    assert minutes(["2024-07-01T08:00+02:00|06:05Z", "2024-07-01T01:58+02:00|00:03Z"]) == [5, 5]


def test_long_shifts_may_pass_midnight(minutes):
    assert minutes(["19:00|08:00", "07:00|19:00"]) == [780, 720]


def test_times_of_day_are_not_taken_for_durations(minutes):
    rng = np.random.default_rng(0)
    day = 9 * 3600 + np.cumsum(rng.exponential(600, 40)) + rng.exponential(900, 40)
    for times in (np.sort(day)[:6], day, day[::-1], np.tile(day, 5), np.tile([*day, 0], 2)):
        with pytest.raises(ModelError, match='times of day.*start = .*format = "duration"'):
            minutes(clock(times))
        np.testing.assert_allclose(minutes(clock(times), format="duration"), times.astype(int) / 60)
    with pytest.raises(ModelError, match="times of day"):
        minutes([cell[:-3] for cell in clock(day)], format="h:mm")
    with pytest.raises(ModelError, match="Unix times"):
        minutes([str(1_700_000_000 + int(time)) for time in day])


@pytest.mark.parametrize("cell", ["2024-01-31 08:15", "8:15:00 AM", "20240131081500"])
def test_nor_are_stamps(minutes, cell):
    with pytest.raises(ModelError, match="not a length of time.*start = .*end = "):
        minutes([cell])


def test_long_or_sorted_durations_raise_no_question(minutes):
    rng = np.random.default_rng(0)
    for size in (3, 15, 40, 400):
        for seconds in (
            rng.gamma(9, 2400, size),
            np.sort(rng.exponential(300, size)),
            rng.choice([4 * 3600, 8 * 3600], size),
        ):
            np.testing.assert_allclose(minutes(clock(seconds)), seconds.astype(int) / 60)
