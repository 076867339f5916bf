"""Days, weekdays and times of day. A day is its number since 1970, and a time is in seconds."""

import datetime
import re
import zoneinfo
from typing import Any

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.words import did_you_mean, plain, quoted
from jaxsim.studies.units import WEEKDAYS

FIRST_MONDAY = 4
"""A log with no dates is taken to begin on this day."""
# No zone changes its clocks between these.
_QUARTER = 900


def weekday(days: Any) -> Any:
    """From 0 for Monday."""
    return (days - FIRST_MONDAY) % 7


def day_name(day: int, dated: bool) -> str:
    return str(np.datetime64(int(day), "D")) if dated else f"day {day - FIRST_MONDAY + 1}"


def read_weekdays(text: str) -> list[int]:
    """The weekdays in a list such as "mon-fri" or "sun-thu,sat"."""
    found: set[int] = set()
    for item in plain(text).split(","):
        ends = [
            [i for i, name in enumerate(WEEKDAYS) if name.lower().startswith(word.strip())]
            for word in re.split("[-–]", item)
        ]
        if len(ends) > 2 or any(len(matches) != 1 for matches in ends):
            raise ModelError(f"--days is {quoted(text)}: give weekdays, as in mon-fri or sat,sun.")
        first, last = ends[0][0], ends[-1][0]
        found |= {(first + i) % 7 for i in range((last - first) % 7 + 1)}
    return sorted(found)


def read_day(text: str) -> int:
    try:
        return (datetime.date.fromisoformat(text.strip()) - datetime.date(1970, 1, 1)).days
    except ValueError:
        raise ModelError(f"--skip-day is {quoted(text)}: give a date, as in 2024-12-25.") from None


def read_zone(name: str) -> zoneinfo.ZoneInfo:
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = zoneinfo.available_timezones()
        advice = did_you_mean(name, known) or "Give one such as Europe/Paris."
        raise ModelError(
            f"--zone is {quoted(name)}, which is not known. {advice if known else 'Run pip install tzdata.'}"
        ) from None


def on_the_clocks_of(zone: zoneinfo.ZoneInfo, utc: np.ndarray) -> np.ndarray:
    quarters, which = np.unique(utc // _QUARTER, return_inverse=True)
    start = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
    moments = (start + datetime.timedelta(seconds=quarter * _QUARTER) for quarter in quarters.tolist())
    offsets = [
        (moment.astimezone(zone).utcoffset() or datetime.timedelta()).total_seconds() for moment in moments
    ]
    return np.asarray(utc + np.array(offsets)[which])
