"""Time stamps, in ISO 8601 and the usual spellings of spreadsheets, databases and logs."""

import dataclasses
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.files.cells import decimal_marks, read_numbers
from jaxsim.files.clocks import DAY, SECOND, Parts, take_apart
from jaxsim.files.column import SECONDS, Column, Spelling
from jaxsim.files.dates import NO_DAY, ORDERS, day_of, readings
from jaxsim.files.text import quoted

NUMBERS = "numbers"
"""The layout of stamps that count some unit of time. `clocks.LAYOUTS` has the others."""

_NOT_A_STAMP = "is not a time stamp: write it like 2024-01-31 08:15:00"
_SERIAL_1970 = 25569
# Numbers in these ranges are probably dates from 2000 to 2050, counted in a unit of their own.
_EPOCHS = {
    "days": (36526, 54789, "a spreadsheet's date"),
    "seconds": (0.94e9, 2.6e9, "a Unix time"),
    "milliseconds": (0.94e12, 2.6e12, "a Unix time"),
    "microseconds": (0.94e15, 2.6e15, "a Unix time"),
    "nanoseconds": (0.94e18, 2.6e18, "a Unix time"),
}
_CALENDAR = (3652 * 86400, 47482 * 86400)  # 1980 and 2100, in seconds since 1970
_LEAST_EVIDENCE = 20


class Instants(NamedTuple):
    """Moments in whole nanoseconds, in the file's order.

    Attributes:
        clock: since 1970 as the wall clock shows, whatever the zone. For Unix times that is UTC.
        elapsed: the same with zones applied, so that differences are true lengths of time.
        dated: False for times of day alone, which count from midnight, and for numbers of no known epoch.
    """

    clock: np.ndarray
    elapsed: np.ndarray
    dated: bool


def read_instants(columns: Sequence[Column], spelling: Spelling) -> Instants:
    """The moments in one column of stamps, or in a column of dates and one of times, in either order."""
    if len(columns) == 1:
        return read_alike(columns, spelling)[0]
    if len(columns) != 2:
        raise ModelError(f"A time stamp cannot take {len(columns)} columns: name one, or a date and a time.")
    date, time = sorted(columns, key=_date_likeness, reverse=True)
    if not len(date):
        return Instants(np.zeros(0, np.int64), np.zeros(0, np.int64), True)
    days, times = _read_days(date, spelling), _read_times(time, spelling)
    clock_days = times.clock[time.sound] // DAY
    # A date may come with a time of midnight, and a time with one dummy date, or with the same date again.
    repeats = np.array_equal(clock_days, days.clock[time.sound] // DAY)
    if not days.dated or (times.dated and clock_days.size and np.ptp(clock_days) and not repeats):
        raise ModelError(
            f"{date.place} and column {quoted(time.name)} are not a date and a time of day: name such a "
            "pair, or one column that holds both."
        )
    midnight = days.clock // DAY * DAY - (times.clock // DAY * DAY if times.dated else 0)
    return Instants(midnight + times.clock, midnight + times.elapsed, True)


def read_alike(columns: Sequence[Column], spelling: Spelling) -> list[Instants]:
    """The moments in each column. Their dates share one order of day, month and year."""
    layouts = [layout_of(column, spelling) for column in columns]
    written = {i: take_apart(columns[i], layout) for i, layout in enumerate(layouts) if layout != NUMBERS}
    order = _find_order([(columns[i], parts) for i, parts in written.items()], spelling)
    return [
        _put_together(column, written[i], order) if i in written else _from_counts(column, spelling)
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


def has_dates(column: Column) -> bool:
    """Whether most cells hold a date, as opposed to a number or a time of day alone."""
    cells = _sample(column)
    if _holds_numbers(cells):
        return _packed_dates(cells, Spelling()) is not None
    return _share(cells, "written", dated=True) >= 0.5


def layout_of(column: Column, spelling: Spelling) -> str:
    """How most cells are written: as `NUMBERS`, or in one of `clocks.LAYOUTS`."""
    cells = _sample(column)
    if not _holds_numbers(cells):
        return "yyyymmdd" if _share(cells, "yyyymmdd") > _share(cells, "written") else "written"
    if spelling.format == "hhmmss":
        return "hhmmss"
    return _packed_dates(cells, spelling) or _six_digits(column, cells, spelling)


def _sample(column: Column) -> Column:
    cells = column.sample()
    return Column(column.path, column.name, ["\n".join(cells)] * bool(cells), np.arange(len(cells)), "")


def _holds_numbers(cells: Column) -> bool:
    numbers = sum(bool(decimal_marks(cell)) for cell in cells.cells())
    return numbers > 0 and numbers >= np.sum(take_apart(cells).codes[_are_words(cells)] >= 0)


def _are_words(cells: Column) -> np.ndarray:
    return np.array([not decimal_marks(cell) for cell in cells.cells()], bool)


def _width(cells: Column) -> int:
    """The usual number of digits before any decimal mark."""
    return int(np.median([len(re.split("[.,]", cell)[0]) for cell in cells.cells()] or [0]))


def _share(cells: Column, layout: str, dated: bool = False) -> float:
    """The share of the cells that are stamps in this layout, under the order that suits them best."""
    parts = take_apart(cells, layout)
    fits = [
        [not dated, *(day_of(date, order) != NO_DAY for date in parts.dates[1:]), False] for order in ORDERS
    ]
    return float(np.array(fits)[:, parts.codes].sum(axis=1).max() / max(len(cells), 1))


def _packed_dates(cells: Column, spelling: Spelling) -> str | None:
    """The layout in which numbers of eight digits or more are dates, with or without times."""
    width = _width(cells)
    if width not in (8, 12, 14, 17) or (width == 8 and spelling.unit and spelling.format not in ORDERS):
        return None
    shares = {layout: _share(cells, layout, dated=True) for layout in ("yyyymmdd", "yymmdd")}
    layout = max(shares, key=shares.__getitem__)
    # A count passes for a date by chance more easily when it is short, or needs no century.
    return layout if shares[layout] > (0.5 if width > 8 and layout == "yyyymmdd" else 0.9) else None


def _six_digits(column: Column, cells: Column, spelling: Spelling) -> str:
    """Whether numbers such as 120130 are dates, times of day or counts."""
    width = _width(cells)
    if width == 6 and spelling.format in ORDERS and _share(cells, "written", dated=True) > 0.5:
        return "written"
    texts = {cell for cell in cells.cells() if cell.isascii() and cell.isdigit()}
    # Within one hundred, every reading gives gaps in the same proportions.
    if width not in (5, 6) or len({text[:-2] for text in texts}) < 2:
        return NUMBERS
    as_dates, as_times = (_share(cells, layout) > 0.95 for layout in ("written", "hhmmss"))
    # Among so many counts, some would end in 60 to 99.
    if as_times and not as_dates and len({text[-2:] for text in texts}) >= _LEAST_EVIDENCE:
        return "hhmmss"
    is_padded = all(len(text) == 6 for text in texts)
    if spelling.unit or not (as_dates or (as_times and (is_padded or len(texts) >= _LEAST_EVIDENCE))):
        return NUMBERS
    meanings = ["a date"] * as_dates + ["a time of day"] * as_times
    formats = [*ORDERS] * as_dates + ["hhmmss"] * as_times
    raise column.error(
        int(np.argmax(~column.missing)),
        f"may be {' or '.join(meanings)}: give format = {' or '.join(map(quoted, formats))} if so, "
        'or else give unit = "seconds" or the unit it is in',
    )


def _date_likeness(column: Column) -> tuple[bool, bool, bool]:
    """Orders a column of dates after one of times."""
    cells = _sample(column)
    parts = take_apart(cells)
    is_dated = _share(cells, "written", dated=True) > 0.9 or _is_serial(cells)
    return is_dated, not np.median(np.append(parts.times, 0)), "time" not in column.name.lower()


def _is_serial(cells: Column) -> bool:
    """Whether most cells are the whole numbers by which spreadsheets count days."""
    days = [int(cell[:5]) for cell in cells.cells() if re.fullmatch(r"[345][0-9]{4}([.,]0*)?", cell)]
    return 2 * len(days) > len(cells) and bool(np.ptp(days) < 3650)


def _read_days(column: Column, spelling: Spelling) -> Instants:
    if _is_serial(_sample(column)):
        return _from_counts(column, dataclasses.replace(spelling, unit="days"))
    return _read_in(column, "written", spelling)


def _read_times(column: Column, spelling: Spelling) -> Instants:
    """Times of day that go with a column of dates, so that numbers can mean little else."""
    cells = _sample(column)
    if not _holds_numbers(cells):
        return _read_in(column, "written", spelling)
    numbers = [cell for cell in cells.cells() if decimal_marks(cell)]
    if np.mean([bool(re.match(r"0?[.,]|0$", cell)) for cell in numbers]) > 0.9:
        return _from_counts(column, dataclasses.replace(spelling, unit="days"))
    width = max(len(re.split("[.,]", cell)[0]) for cell in numbers)
    layout = "hhmmss" if width > 4 or spelling.format == "hhmmss" else "hhmm"
    is_evident = spelling.unit is None or len(set(numbers)) >= _LEAST_EVIDENCE
    if spelling.format == "hhmmss" or (width > 2 and is_evident and _share(cells, layout) > 0.95):
        return _read_in(column, layout, spelling)
    if spelling.unit is None:
        raise column.error(
            int(np.argmax(~column.missing)),
            'may count the time since midnight: give unit = "seconds" or the unit it is in',
        )
    return _from_counts(column, spelling)


def _read_in(column: Column, layout: str, spelling: Spelling) -> Instants:
    parts = take_apart(column, layout)
    return _put_together(column, parts, _find_order([(column, parts)], spelling))


def _find_order(columns: list[tuple[Column, Parts]], spelling: Spelling) -> str:
    dates = [date for _, parts in columns for date in parts.dates[1:]]
    if not dates:
        return ORDERS[0]
    counts = [np.bincount(parts.codes + 1, minlength=len(parts.dates) + 1)[2:] for _, parts in columns]
    orders = list(readings(dates, np.concatenate(counts), spelling.format))
    if len(orders) > 1:
        column, parts = next(pair for pair in columns if len(pair[1].dates) > 1)
        starts = " or ".join(f"the {order.removesuffix('-first')}" for order in orders)
        raise column.error(
            int(np.argmax(parts.codes > 0)),
            f"is ambiguous, and may start with {starts}: give format = {' or '.join(map(quoted, orders))}",
        )
    return orders[0]


def _put_together(column: Column, parts: Parts, order: str) -> Instants:
    days = np.array([0, *(day_of(date, order) for date in parts.dates[1:]), NO_DAY])[parts.codes]
    valid = days != NO_DAY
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
    elapsed = clock - parts.offsets.astype(np.int64) * (60 * SECOND) if form >= 2 else clock
    return Instants(clock, elapsed, bool(form % 2))


def epoch_unit(values: np.ndarray) -> str | None:
    """The unit in which `values` would be dates of our time, if there is one."""
    if values.size:
        first, last = np.quantile(values, 0.01, method="higher"), np.quantile(values, 0.99, method="lower")
        for unit, (low, high, _) in _EPOCHS.items():
            ends = (first, last) if values.size > 3 else (values.min(), values.max())
            # Seconds after midnight fall among a spreadsheet's dates, but soon span over ten years' worth.
            if low <= ends[0] and ends[1] <= high and ends[1] - ends[0] < (high - low) / 5:
                return unit
    return None


def read_counts(column: Column, spelling: Spelling) -> np.ndarray:
    """Stamps that are plain numbers, in `spelling.time_unit`."""
    values = read_numbers(column, spelling)
    sound = column.sound
    if spelling.unit is None and (unit := epoch_unit(values[sound])) not in (None, spelling.time_unit):
        raise column.error(
            int(np.argmax(sound)),
            f'may be {_EPOCHS[str(unit)][2]}: give unit = "{unit}" if so, or else the unit it is in',
        )
    return values


def _from_counts(column: Column, spelling: Spelling) -> Instants:
    unit = spelling.unit or spelling.time_unit
    counts = read_counts(column, dataclasses.replace(spelling, time_unit=unit))
    # No float is so large that it would overflow here, and still be a time.
    seconds = np.clip(counts, -1e30, 1e30) * SECONDS[unit or "seconds"]
    since_1970 = seconds - 86400 * _SERIAL_1970 * (unit == "days")
    on_calendar = (_CALENDAR[0] <= since_1970) & (since_1970 < _CALENDAR[1])
    dated = unit in _EPOCHS and 2 * on_calendar.sum() > column.sound.sum()
    valid = on_calendar if dated else np.abs(seconds) < 4e9
    column.require(valid, "is too far from our time: correct it, or its unit")
    # Floats hold such large counts to no better than this, and 08:00 should not become 07:59:59.9999.
    step = 10**6 if unit == "days" else 10**3 if dated else 1
    clock = np.rint(np.where(valid, since_1970 if dated else seconds, 0) * (SECOND // step)).astype(np.int64)
    return Instants(clock * step, clock * step, bool(dated))
