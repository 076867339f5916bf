"""A log's stamps, which are read as those of a model file are."""

import numpy as np
import pytest

from jaxsim import ModelError
from jaxsim.io.tables.column import OPTIONS
from jaxsim.io.tables.hours import read_hours
from jaxsim.studies.fitting.logs.layout import Layout
from jaxsim.studies.fitting.logs.reading import read_log
from jaxsim.studies.fitting.notes import Notes


@pytest.fixture
def log(write):
    def read(stamps, talk="0:01:00", **options):
        path, notes = write("at;talk\n" + "".join(f"{stamp};{talk}\n" for stamp in stamps)), Notes()
        return read_log(path, Layout("at", "talk", unit="seconds", **options), notes), notes

    return read


@pytest.mark.parametrize("zone", ["Z", " UTC", "+00:00", "+00", " GMT", " +0000", "", "+02:00"])
def test_hours_in_utc_are_said_to_be_so(log, zone):
    _, notes = log([f"2024-07-01 08:0{minute}:00{zone}" for minute in range(3)])
    assert any("those of UTC" in note for note in notes.assumed) == (zone not in ("", "+02:00"))


def test_times_of_day_may_pass_midnight_whatever_the_order_and_the_bad_rows(log):
    times = ["23:40", "23:50", "soon", "00:10", "00:20"]
    for rows in (times, times[::-1]):
        found, notes = log(rows, skip_bad_rows=True)
        assert (np.sort(found.arrival) / 60 - 4 * 1440).tolist() == [1420, 1430, 1450, 1460]
        assert "pass midnight" in notes.warnings[0]


@pytest.mark.parametrize(
    ("stamps", "talk", "remedy"),
    [
        (["01/02/2024 08:00", "01/03/2024 08:00"], "0:01:00", '--format "day-first"'),
        (["45352.25", "45352.5"], "0:01:00", '--arrival-unit "days"'),
        (["08:00"], "1,234", '--decimal "."'),
        (["08:00"], "4:30", '--format "h:mm"'),
        (["08:00"], "8:15 AM", "START,END"),
        (["08:00", "16:00", "08:30", "17:00"], "0:01:00", 'row 4.*several days.*--arrival "Date,at"'),
    ],
)
def test_a_remedy_is_an_option(log, stamps, talk, remedy):
    with pytest.raises(ModelError, match=remedy):
        log(stamps, talk)


def test_what_a_user_wrote_is_not_taken_for_a_key(log):
    with pytest.raises(ModelError, match='"unit = 3" is not a number'):
        log(["08:00"], "unit = 3")


def test_hours_may_come_from_an_option():
    assert str(read_hours(["07:00-24:00"], OPTIONS)) == '"07:00-24:00"'
    with pytest.raises(ModelError, match='^--open has "9-5"'):
        read_hours(["9-5"], OPTIONS)
