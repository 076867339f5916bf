"""The gaps between arrivals, from a column of gaps or of time stamps."""

import contextlib

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.words import plain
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


def read_gaps(data: Selection) -> np.ndarray:
    table, column = data.table, data.columns[0]
    declared = table.flag("timestamps") if "timestamps" in table else None
    needs_stamps = "open" in table or (len(data.columns) > 1 and not data.is_span)
    if (data.is_span or declared is False) and (needs_stamps or declared):
        key = "start and end give" if data.is_span else "timestamps = false gives"
        raise table.error(
            f"{key} the gaps themselves, but other keys here are for time stamps: keep one kind."
        )
    if data.is_span:
        return read_durations(data.columns, data.spelling)
    if needs_stamps or (is_stamped(column) if declared is None else declared):
        return read_stamp_gaps(data, poisson=False)
    values = read_numbers(column, data.spelling)
    column.require(values >= 0, "is negative: correct it")
    if declared is None and _may_be_stamps(data, values):
        raise table.error(
            f"{data.place} may hold the times of arrivals and not the gaps between them: add "
            "timestamps = true if so, or timestamps = false."
        )
    return values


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


def read_stamp_gaps(data: Selection, poisson: bool) -> np.ndarray:
    """The gaps between successive stamps. `poisson` says that the model keeps only their mean."""
    texts = data.table.texts("open") if "open" in data.table else None
    hours = None if texts is None or list(map(plain, texts)) == ["always"] else read_hours(texts)
    times, instants, days = _read_times(data)
    _require_two(data, times, "")
    if texts is None and days is None and instants is not None:
        hours = _hours_kept(data, instants.clock, np.ptp(times) / (len(times) - 1))
    if hours is not None:
        if instants is None:
            raise data.table.error(f"{data.place} holds no times of day, which open needs: leave it out.")
        gaps = _gaps_while_open(data, instants.clock, hours)
    elif days is not None:
        order = np.lexsort((times, days))
        gaps = np.diff(times[order])[np.diff(days[order]) == 0]
        _require_two(data, np.append(gaps, 0), " on one day")
    else:
        gaps = np.diff(np.sort(times))
    for sentence in misfits(gaps, poisson):
        data.warn(sentence)
    return gaps


def _hours_kept(data: Selection, clock: np.ndarray, gap: float) -> Hours | None:
    """Those to which the arrivals plainly keep, if that matters. `gap` is the mean over all the time."""
    if (hours := find_hours(clock)) is None:
        return None
    open_gap = _gaps(data, hours.time_open(clock)[1]).mean()
    if not gap > _LEAST_SPEED_UP * open_gap > 0:
        return None
    by_night = not hours.holds(np.array(3 * HOUR))
    is_all_day = (hours.shuts - hours.opens).sum() == DAY
    when = "on some days" if is_all_day else "at night" if by_night else "for part of each day"
    data.warn(
        f"The doors seem to be shut {when}, so time counts only within open = {hours}, on days that have "
        f"arrivals. The mean gap is then {open_gap:.3g} and not {gap:.3g}. Give that key to confirm it, or "
        'open = "always" to count the whole clock.'
    )
    return hours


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
