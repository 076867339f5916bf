"""The moments of arrivals, whose stamps may be times of day alone and not all of one day."""

import contextlib
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.words import likewise, plain, quoted
from jaxsim.io.tables.clocks import DAY, HOUR, take_apart
from jaxsim.io.tables.column import Column, Faults, Spelling
from jaxsim.io.tables.dates import NO_DAY, ORDERS, open_orders
from jaxsim.io.tables.layouts import NUMBERS, has_dates, layout_of, may_be_dates
from jaxsim.io.tables.stamps import Instants, read_instants
from jaxsim.io.tables.table import preview, read_columns

_DAY_HEADING = re.compile(r"((arrival|call|visit)[ _]?)?(date|day)|weekday|datum|tag|jour|fecha")
_BIRTH = re.compile("birth|dob", re.IGNORECASE)
_LEAST_FALL_AT_MIDNIGHT = 18 * HOUR


class Days(NamedTuple):
    """Another column that tells the arrivals' days apart, with a number for each arrival's."""

    column: Column
    codes: np.ndarray

    @property
    def distinct(self) -> int:
        return int(self.codes.max()) + 1

    @property
    def is_certain(self) -> bool:
        """Whether its heading says so. Other dates may be those of bookings or of bills."""
        return bool(_DAY_HEADING.fullmatch(plain(self.column.name))) and not self.column.missing.any()

    def __str__(self) -> str:
        return f"The table has {self.distinct} different dates in column {quoted(self.column.name)}"


class Arrivals(NamedTuple):
    """When customers came.

    Attributes:
        counted: whether the stamps are plain numbers.
        days: for times of day alone, the column that puts them on several days, if one does.
        remedy: for times of day alone, how to give their dates.
    """

    instants: Instants
    counted: bool
    days: Days | None = None
    remedy: str = ""


def read_arrivals(columns: Sequence[Column], spelling: Spelling, warn: Callable[[str], None]) -> Arrivals:
    """Times of day alone may pass midnight, but any other long step back is an error."""
    instants, column = read_instants(columns, spelling), columns[0]
    counted, sound = len(columns) == 1 and layout_of(column, spelling) == NUMBERS, column.sound
    if instants.dated or counted or not sound.any():
        return Arrivals(instants, counted)
    days = _find_days(column)
    remedy = _remedy(column, days, spelling)
    if days and days.distinct == 1 and days.is_certain:
        return Arrivals(instants, False, None, remedy)
    days = days if days and days.distinct > 1 else None
    passed = np.zeros(len(column), np.int64)
    passed[sound] = _midnights_passed(column.kept(sound), instants.elapsed[sound], days is None, remedy)
    if passed.any():
        row = column.rows[sound][1 + np.argmax(np.diff(passed[sound]) != 0)]
        warn(f"The times are taken to pass midnight, first in row {row}. If a day is missing, {remedy}.")
    return Arrivals(instants.later(DAY * passed), False, days, remedy)


def _midnights_passed(column: Column, times: np.ndarray, may_pass: bool, remedy: str) -> np.ndarray:
    steps = np.diff(times)
    direction = -1 if (steps < 0).sum() > (steps > 0).sum() else 1
    has_both = (steps < 0).any() and (steps > 0).any()
    midnights = (direction * steps < -_LEAST_FALL_AT_MIDNIGHT) & has_both & may_pass
    passed = direction * np.append(0, np.cumsum(midnights))
    forward = direction * (times + DAY * passed)
    # A row that was entered a little late does not begin another day.
    behind = np.flatnonzero(np.maximum.accumulate(forward) - forward > min(np.ptp(forward) / 4, 2 * HOUR))
    if behind.size:
        raise column.error(
            behind[0],
            f"is {'earlier' if direction > 0 else 'later'} than the times above it{likewise(behind.size)}, "
            f"as if they were of several days: {remedy}",
        )
    return np.asarray(passed - passed.min())


def _remedy(times: Column, days: Days | None, spelling: Spelling) -> str:
    is_dated = days is not None and may_be_dates(days.column)
    both = days.column.name if days and is_dated else "Date", times.name or "Time"
    remedy = "add the dates, as in " + spelling.wording.date_and_time.format(*(quoted(x)[1:-1] for x in both))
    if days and not is_dated:
        remedy += ", or keep one day with " + spelling.wording.where.format(quoted(days.column.name)[1:-1])
    return remedy


def _find_days(column: Column) -> Days | None:
    found, origin = [], column.origin
    # A fault in a column that was not asked for must not stop the reading.
    with contextlib.suppress(ModelError):
        for top in preview(column) if origin.separator else ():
            if has_dates(top) and not _BIRTH.search(top.name) or _DAY_HEADING.fullmatch(plain(top.name)):
                _, whole = read_columns(
                    origin.source,
                    column.name,
                    top.name,
                    sheet=origin.sheet,
                    faults=Faults(),
                    warn=lambda _: None,
                )
                other = whole.kept(np.isin(whole.rows, column.rows))
                if len(other) == len(column) and (codes := _day_codes(other)) is not None:
                    found.append(Days(other, codes))
    return max(found, key=lambda days: (days.is_certain, -days.distinct), default=None)


def _day_codes(column: Column) -> np.ndarray | None:
    if not has_dates(column):
        return column.labels()[1]
    parts = take_apart(column, "yyyymmdd")
    dated = parts.codes > 0
    distinct = np.bincount(parts.codes[dated], minlength=len(parts.dates.dotted)) > 0
    readings = (parts.dates.days[ORDERS.index(order)] for order in open_orders(parts.dates, distinct))
    spans = [np.ptp(days[days != NO_DAY]) for days in readings if (days != NO_DAY).any()]
    # Dates of birth, unlike those of a log, seldom repeat and lie years apart.
    if not dated.any() or (2 * distinct.sum() > len(column) and min(spans, default=0) > 366):
        return None
    return np.unique(np.where(dated, parts.codes, parts.codes[np.argmax(dated)]), return_inverse=True)[1]
