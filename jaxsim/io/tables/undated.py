"""Arrivals that are stamped with the time of day alone, which may not all be of one day."""

import contextlib
import json
import re
from typing import NamedTuple

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.words import plain, quoted
from jaxsim.io.models.selection import Selection
from jaxsim.io.tables.clocks import DAY, HOUR, take_apart
from jaxsim.io.tables.column import Column
from jaxsim.io.tables.dates import NO_DAY, readings
from jaxsim.io.tables.layouts import has_dates, may_be_dates
from jaxsim.io.tables.stamps import Instants, in_time_unit
from jaxsim.io.tables.table import preview

_DAY_HEADING = re.compile(r"((arrival|call|visit)[ _]?)?(date|day)|weekday|datum|tag|jour|fecha")
_LEAST_FALL_AT_MIDNIGHT = 18 * HOUR


class _Days(NamedTuple):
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


def place_in_days(data: Selection, instants: Instants) -> tuple[Instants, np.ndarray | None]:
    """The moments of times of day, and which day each is of, if they mix several that lie apart."""
    (column,) = data.columns
    days = _find_days(data)
    if days and days.distinct == 1 and days.is_certain:
        return instants, None
    days = days if days and days.distinct > 1 else None
    steps = np.diff(instants.elapsed)
    direction = -1 if (steps < 0).sum() > (steps > 0).sum() else 1
    has_both = (steps < 0).any() and (steps > 0).any()
    midnights = (direction * steps < -_LEAST_FALL_AT_MIDNIGHT) & has_both & (days is None)
    shift = direction * DAY * np.append(0, np.cumsum(midnights))
    forward = direction * (instants.elapsed + shift)
    # A row that was entered a little late does not begin another day.
    in_step = np.maximum.accumulate(forward) - forward <= min(np.ptp(forward) / 4, 2 * HOUR)
    remedy = _remedy(column, days)
    side = "earlier" if direction > 0 else "later"
    column.require(in_step, f"is {side} than the times above it, as if of another day: {remedy}")
    if midnights.any():
        row = column.rows[1 + np.argmax(midnights)]
        data.warn(f"The times are taken to pass midnight, first in row {row}. If a day is missing, {remedy}.")
    if days is None:
        return Instants(instants.clock + shift, instants.elapsed + shift, False), None
    several = f"The file has {days.distinct} different dates in column {quoted(days.column.name)}"
    if days.is_certain:
        data.warn(f"{several}, so only the gaps within each day are counted. To count them all, {remedy}.")
        apart = DAY * days.codes
        return Instants(instants.clock + apart, instants.elapsed + apart, False), days.codes
    rate = (len(column) - 1) / max(
        in_time_unit(np.ptp(forward, keepdims=True), column, data.spelling)[0], 1e-300
    )
    data.warn(
        f"{several}, but the times are taken to be of one day. If those are the days of the arrivals, their "
        f"rate is about {rate / days.distinct:.2g} and not {rate:.2g}: {remedy}."
    )
    return instants, None


def _remedy(times: Column, days: _Days | None) -> str:
    is_dated = days is not None and may_be_dates(days.column)
    both = [days.column.name if days and is_dated else "Date", times.name or "Time"]
    remedy = f"add the dates, as in column = {json.dumps(both, ensure_ascii=False)}"
    if days and not is_dated:
        remedy += f', or keep one day with where = {{ {quoted(days.column.name)} = "…" }}'
    return remedy


def _find_days(data: Selection) -> _Days | None:
    (column,) = data.columns
    found = []
    # A fault in a column that the model does not name must not stop it.
    with contextlib.suppress(ModelError):
        for top in preview(column.path, column.name, sheet=data.sheet) if column.separator else ():
            if has_dates(top) or _DAY_HEADING.fullmatch(plain(top.name)):
                whole = data.table.source.table(column.path, column.name, top.name, sheet=data.sheet)[1]
                other = whole.kept(np.isin(whole.rows, column.rows))
                if (codes := _day_codes(other)) is not None:
                    found.append(_Days(other, codes))
    return max(found, key=lambda days: (days.is_certain, -days.distinct), default=None)


def _day_codes(column: Column) -> np.ndarray | None:
    if not has_dates(column):
        return column.labels()[1]
    parts = take_apart(column, "yyyymmdd")
    dates = parts.dates[1:]
    spans = [
        np.ptp(days[days != NO_DAY])
        for days in readings(dates, np.ones(len(dates)), None).values()
        if (days != NO_DAY).any()
    ]
    # Dates of birth, unlike those of a log, seldom repeat and lie years apart.
    if not spans or (2 * len(dates) > len(column) and min(spans) > 366):
        return None
    dated = parts.codes > 0
    return np.unique(np.where(dated, parts.codes, parts.codes[np.argmax(dated)]), return_inverse=True)[1]
