"""The gaps between arrivals, from a column of gaps or of time stamps."""

import contextlib
from typing import NamedTuple

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.io.models.selection import Selection
from jaxsim.io.tables.arrivals import read_arrivals
from jaxsim.io.tables.cells import read_numbers
from jaxsim.io.tables.clocks import DAY, HOUR
from jaxsim.io.tables.column import SECONDS
from jaxsim.io.tables.hours import Hours, find_hours, read_hours
from jaxsim.io.tables.layouts import NUMBERS, is_stamped, layout_of
from jaxsim.io.tables.renewal import misfits
from jaxsim.io.tables.spans import read_durations
from jaxsim.io.tables.stamps import Instants, in_time_unit, read_instants, read_stamps

_LEAST_IN_ORDER = 12
_LEAST_SPEED_UP = 1.05


class Closure(NamedTuple):
    """Hours that the arrivals seem to keep, though the model file gives none.

    Attributes:
        gap: the mean gap over all the time.
        open_gap: the same within the hours.
    """

    place: str
    hours: Hours
    gap: float
    open_gap: float

    def warning(self, load: float | None) -> str:
        """`load` is what these arrivals bring to their station as the model stands, if that is known."""
        factor = self.gap / self.open_gap
        length = int((self.hours.shuts - self.hours.opens).sum())
        by_night = (3 * HOUR - self.hours.opens[0]) % DAY > self.hours.shuts[-1] - self.hours.opens[0]
        when = "on some days" if length == DAY else "at night" if by_night else "for part of each day"
        effect = (
            f"they bring {factor:.3g} times the load that is shown"
            if load is None
            else f"their load is {load * factor:#.3g} and not {load:#.3g}"
        )
        return (
            f"{self.place}: The doors seem to be shut {when}, and that time counts as gaps between arrivals. "
            f"While open, the mean gap is {self.open_gap:.3g} and not {self.gap:.3g}, so {effect}. "
            f"Give open = {self.hours} to count only the time open, on days that have arrivals."
        )


def read_gaps(data: Selection) -> tuple[np.ndarray, Closure | None]:
    table, column = data.table, data.columns[0]
    declared = table.flag("timestamps") if "timestamps" in table else None
    needs_stamps = "open" in table or (len(data.columns) > 1 and not data.is_span)
    if (data.is_span or declared is False) and (needs_stamps or declared):
        key = "start and end give" if data.is_span else "timestamps = false gives"
        raise table.error(
            f"{key} the gaps themselves, but other keys here are for time stamps: keep one kind."
        )
    if data.is_span:
        return read_durations(data.columns, data.spelling), None
    if needs_stamps or (is_stamped(column) if declared is None else declared):
        return read_stamp_gaps(data, poisson=False)
    values = read_numbers(column, data.spelling)
    column.require(values >= 0, "is negative: correct it")
    if declared is None and _may_be_stamps(data, values):
        raise table.error(
            f"{data.place} may hold the times of arrivals and not the gaps between them: add "
            "timestamps = true if so, or timestamps = false."
        )
    return values, None


def _may_be_stamps(data: Selection, values: np.ndarray) -> bool:
    """Whether the values are all but in order, or look like times of day, serial dates or Unix times."""
    steps = np.diff(values)
    if not steps.any():
        return False
    against = min((steps > 0).sum(), (steps < 0).sum())
    if len(values) >= _LEAST_IN_ORDER and 10 * against < np.count_nonzero(steps):
        return True
    if data.spelling.time_unit and data.columns[0].text.str.contains(":").any():
        return bool(np.median(values) * SECONDS[data.spelling.time_unit] > 4 * SECONDS["hours"])
    return bool(values.min() > max(30_000, 10 * np.ptp(values)))


def read_stamp_gaps(data: Selection, poisson: bool) -> tuple[np.ndarray, Closure | None]:
    """The gaps between successive stamps. `poisson` says that the model keeps only their mean."""
    hours = read_hours(data.table.texts("open")) if "open" in data.table else None
    times, instants, days = _read_times(data)
    _require_two(data, times, "")
    closure = None
    if hours is not None:
        if instants is None:
            raise data.table.error(f"{data.place} holds no times of day, which open needs: leave it out.")
        gaps = tested = _gaps_while_open(data, instants.clock, hours)
    elif days is not None:
        order = np.lexsort((times, days))
        gaps = tested = np.diff(times[order])[np.diff(days[order]) == 0]
        _require_two(data, np.append(gaps, 0), " on one day")
    else:
        gaps = tested = np.diff(np.sort(times))
        if instants is not None and (found := find_hours(instants.clock)):
            open_gaps = _gaps(data, found.time_open(instants.clock)[1])
            if gaps.mean() > _LEAST_SPEED_UP * open_gaps.mean():
                closure, tested = Closure(data.place, found, gaps.mean(), open_gaps.mean()), open_gaps
    for sentence in misfits(tested, poisson):
        data.warn(sentence)
    return gaps, closure


def _read_times(data: Selection) -> tuple[np.ndarray, Instants | None, np.ndarray | None]:
    """The arrivals' times in the model's unit; their moments, if they have any; and days that lie apart."""
    column, spelling = data.columns[0], data.spelling
    instants = days = None
    if len(data.columns) == 1 and layout_of(column, spelling) == NUMBERS:
        times = read_stamps(column, spelling)
        # Numbers serve as times even where they are no dates, or too large for a calendar.
        with contextlib.suppress(ModelError):
            found = read_instants([column], spelling)
            instants = found if found.dated else None
    elif spelling.format == "m:ss" and len(data.columns) == 1 and not is_stamped(column):
        times = read_numbers(column, spelling)
    else:
        instants, _, several, remedy = read_arrivals(data.columns, spelling, data.warn)
        if several and several.is_certain:
            data.warn(
                f"{several}, so only the gaps within each day are counted. To count them all, {remedy}."
            )
            instants, days = instants.later(DAY * several.codes), several.codes
        times = in_time_unit(instants.elapsed - instants.elapsed[0], column, spelling)
        if several and days is None:
            rate = (len(times) - 1) / max(np.ptp(times), 1e-300)
            data.warn(
                f"{several}, but the times are taken to be of one day. If those are the days of the "
                f"arrivals, their rate is about {rate / several.distinct:.2g} and not {rate:.2g}: {remedy}."
            )
    if days is None:
        _mention_disorder(data, times)
    return times, instants, days


def _require_two(data: Selection, times: np.ndarray, when: str) -> None:
    if not np.diff(times).any():
        raise data.table.error(f"{data.place} has no two different time stamps{when}: give at least two.")


def _mention_disorder(data: Selection, times: np.ndarray) -> None:
    steps = np.diff(times)
    against = min(np.flatnonzero(steps < 0), np.flatnonzero(steps > 0), key=len)
    if against.size:
        count = "One row is" if against.size == 1 else f"{against.size:,} rows are"
        row = data.columns[0].rows[against[0] + 1]
        data.warn(f"{count} out of order, first in row {row}. The stamps were sorted.")


def _gaps(data: Selection, nanoseconds: np.ndarray) -> np.ndarray:
    return in_time_unit(np.diff(np.sort(nanoseconds)), data.columns[0], data.spelling)


def _gaps_while_open(data: Selection, clock: np.ndarray, hours: Hours) -> np.ndarray:
    inside, times = hours.time_open(clock)
    _require_two(data, times, f" within open = {hours}")
    if not inside.all():
        data.warn(
            f"Left out {np.sum(~inside):,} of {len(inside):,} arrivals for coming outside open = {hours}, "
            f"the first in row {data.columns[0].rows[np.argmin(inside)]}."
        )
    gaps = np.diff(np.sort(times))
    # A steady stream has a gap of twenty times the mean once in 500 million.
    idle = gaps[gaps > max(HOUR, 20 * gaps[gaps > 0].mean())].sum() / gaps.sum()
    if idle > 1 - 1 / _LEAST_SPEED_UP:
        data.warn(
            f"Long spells with no arrivals fill {idle:.0%} of the time within open = {hours}. If the "
            "doors were shut then, the load is higher: narrow the hours, or keep like days with where."
        )
    return _gaps(data, times)
