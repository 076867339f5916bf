"""Time stamps, in ISO 8601 and the usual spellings of spreadsheets, databases and logs."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.words import quoted
from jaxsim.io.tables.clocks import DAY, MINUTE, SECOND, Parts, take_apart
from jaxsim.io.tables.column import Column, Spelling
from jaxsim.io.tables.dates import NO_DAY, ORDERS, Dates, open_orders
from jaxsim.io.tables.epochs import count_nanoseconds, read_counts
from jaxsim.io.tables.layouts import (
    NUMBERS,
    SERIAL,
    date_likeness,
    layout_of,
    layout_of_dates,
    layout_of_times,
)

_NOT_A_STAMP = "is not a time stamp: write it like 2024-01-31 08:15:00"


class Instants(NamedTuple):
    """Moments in whole nanoseconds, in the file's order.

    Attributes:
        clock: since 1970 as the wall clock shows, whatever the zone. For Unix times that is UTC.
        elapsed: the same with zones applied, so that differences are true lengths of time.
        dated: False for times of day alone, which count from midnight, and for numbers of no known epoch.
        zoned: whether their zone is known, as it is for Unix times.
    """

    clock: np.ndarray
    elapsed: np.ndarray
    dated: bool
    zoned: bool = False

    @property
    def in_utc(self) -> bool:
        return self.zoned and np.array_equal(self.clock, self.elapsed)

    def later(self, shift: np.ndarray) -> "Instants":
        return self._replace(clock=self.clock + shift, elapsed=self.elapsed + shift)


def read_instants(columns: Sequence[Column], spelling: Spelling) -> Instants:
    """The moments in one column of stamps, or in a column of dates and one of times, in either order."""
    if len(columns) == 1:
        return read_alike(columns, spelling)[0]
    if len(columns) != 2:
        raise ModelError(f"A time stamp cannot take {len(columns)} columns: name one, or a date and a time.")
    date, time = sorted(columns, key=date_likeness, reverse=True)
    if not len(date):
        return Instants(np.zeros(0, np.int64), np.zeros(0, np.int64), True)
    days = _read_in(date, layout_of_dates(date), spelling)
    times = _read_in(time, layout_of_times(time, spelling), spelling)
    clock_days = times.clock[time.sound] // DAY
    # A date may come with a time of midnight, and a time with one dummy date, or with the same date again.
    repeats = np.array_equal(clock_days, days.clock[time.sound] // DAY)
    if not days.dated or (times.dated and clock_days.size and np.ptp(clock_days) and not repeats):
        raise ModelError(
            f"{date.place} and column {quoted(time.name)} are not a date and a time of day: name such a "
            "pair, or one column that holds both."
        )
    midnight = days.clock // DAY * DAY - (times.clock // DAY * DAY if times.dated else 0)
    return Instants(midnight + times.clock, midnight + times.elapsed, True, times.zoned)


def read_alike(columns: Sequence[Column], spelling: Spelling) -> list[Instants]:
    """The moments in each column. Their dates share one order of day, month and year."""
    layouts = [layout_of(column, spelling) for column in columns]
    written = {i: take_apart(columns[i], layout) for i, layout in enumerate(layouts) if layout != NUMBERS}
    order = _find_order([(columns[i], parts) for i, parts in written.items()], spelling)
    return [
        _put_together(column, written[i], order) if i in written else _read_in(column, NUMBERS, spelling)
        for i, column in enumerate(columns)
    ]


def read_stamps(column: Column, spelling: Spelling) -> np.ndarray:
    """Each stamp's time after the first one, in `spelling.time_unit` and in the file's order.

    Stamps are dates with times, dates, times of day, or plain numbers. With no zone they are taken as
    they stand, so a change of the clocks shows as a gap or an overlap.
    """
    if layout_of(column, spelling) == NUMBERS:
        values = read_counts(column, spelling)
        return values - values[:1]
    instants = read_instants([column], spelling).elapsed
    return in_time_unit(instants - instants[:1], column, spelling)


def in_time_unit(nanoseconds: np.ndarray, column: Column, spelling: Spelling) -> np.ndarray:
    """Lengths of time that were found in `column`, in `spelling.time_unit`."""
    try:
        return spelling.from_seconds(nanoseconds / SECOND) if len(column) else np.zeros(0)
    except ModelError as problem:
        raise column.error(0, str(problem)) from None


def _read_in(column: Column, layout: str, spelling: Spelling) -> Instants:
    if layout in (NUMBERS, SERIAL):
        unit = "days" if layout == SERIAL else spelling.unit
        clock, dated = count_nanoseconds(column, dataclasses.replace(spelling, unit=unit))
        return Instants(clock, clock, dated, dated and (unit or spelling.time_unit) != "days")
    parts = take_apart(column, layout)
    return _put_together(column, parts, _find_order([(column, parts)], spelling))


def _find_order(columns: list[tuple[Column, Parts]], spelling: Spelling) -> str:
    if spelling.format in ORDERS or not columns:
        return spelling.format or ORDERS[0]
    dates = Dates(*map(np.hstack, zip(*(parts.dates for _, parts in columns), strict=True)))
    counts = [np.bincount(parts.codes + 1, minlength=len(parts.dates.dotted) + 1)[1:] for _, parts in columns]
    orders = open_orders(dates, np.concatenate(counts))
    if len(orders) > 1:
        column, parts = next(pair for pair in columns if (pair[1].codes > 0).any())
        starts = " or ".join(f"the {order.removesuffix('-first')}" for order in orders)
        raise column.error(
            np.argmax(parts.codes > 0),
            f"is ambiguous, and may start with {starts}: "
            f"give {spelling.wording.format} {' or '.join(map(quoted, orders))}",
        )
    return orders[0]


def _put_together(column: Column, parts: Parts, order: str) -> Instants:
    days = np.concatenate([[0], parts.dates.days[ORDERS.index(order), 1:], [NO_DAY]])[parts.codes]
    valid = days != NO_DAY
    if 2 * np.sum(valid & parts.named) > valid.sum():
        raise column.error(
            np.argmax(valid & parts.named),
            "gives its time zone by name, and one name may stand for several offsets: write the offset, as "
            "in -07:00, or take the names out",
        )
    valid &= ~parts.named
    column.require(valid, _NOT_A_STAMP)
    forms = (parts.codes > 0) + np.int8(2) * parts.zoned
    tally = np.bincount(forms[valid], minlength=4)
    # The first stamp breaks a tie.
    form = np.argmax(2 * tally + (np.arange(4) == forms[np.argmax(valid)])) if valid.any() else 1
    for bit, part in ((1, "date"), (2, "zone")):
        problem = (
            f"has no {part}, unlike most others: add it"
            if form & bit
            else f"has a {part}, unlike most others: write them all alike"
        )
        column.require(~valid | (forms & bit == form & bit), problem)
    clock = np.where(valid, days, 0) * DAY + parts.times
    elapsed = clock - parts.offsets.astype(np.int64) * MINUTE if form >= 2 else clock
    return Instants(clock, elapsed, bool(form % 2), bool(form >= 2))
