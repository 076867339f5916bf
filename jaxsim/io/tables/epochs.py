"""Time stamps that are plain numbers: Unix times, a spreadsheet's serial dates, or counts from any start."""

import dataclasses

import numpy as np

from jaxsim.io.tables.cells import read_numbers
from jaxsim.io.tables.clocks import SECOND
from jaxsim.io.tables.column import SECONDS, Column, Spelling

_SERIAL_1970, _SERIAL_1904 = 25569, 1462
# Numbers in these ranges are probably dates from 2000 to 2050, counted in a unit of their own.
_EPOCHS = {
    "days": (36526, 54789, "a spreadsheet's date"),
    "seconds": (0.94e9, 2.6e9, "a Unix time"),
    "milliseconds": (0.94e12, 2.6e12, "a Unix time"),
    "microseconds": (0.94e15, 2.6e15, "a Unix time"),
    "nanoseconds": (0.94e18, 2.6e18, "a Unix time"),
}
_CALENDAR = (3652 * 86400, 47482 * 86400)  # 1980 and 2100, in seconds since 1970


def epoch_unit(values: np.ndarray) -> str | None:
    """The unit in which `values` would be dates of our time, if there is one."""
    if values.size:
        # A few strays must not hide it.
        first, last = np.quantile(values, 0.01, method="lower"), np.quantile(values, 0.99, method="higher")
        for unit, (low, high, _) in _EPOCHS.items():
            # Seconds after midnight fall among a spreadsheet's dates, but soon span over ten years' worth.
            if low <= first and last <= high and last - first < (high - low) / 5:
                return unit
    return None


def read_counts(column: Column, spelling: Spelling) -> np.ndarray:
    """Stamps that are plain numbers, in `spelling.time_unit`."""
    values = read_numbers(column, spelling)
    sound = column.sound
    unit = None if spelling.unit else epoch_unit(values[sound] + _SERIAL_1904 * column.origin.is_1904)
    if unit and unit != spelling.time_unit:
        raise column.error(
            np.argmax(sound),
            f'may be {_EPOCHS[unit][2]}: give {spelling.wording.unit} "{unit}" if so, or else the unit '
            "it is in",
        )
    return values


def count_nanoseconds(column: Column, spelling: Spelling) -> tuple[np.ndarray, bool]:
    """The stamps in nanoseconds, and whether they are dates, in which case they count from 1970."""
    unit = spelling.unit or spelling.time_unit
    counts = read_counts(column, dataclasses.replace(spelling, time_unit=unit))
    # The clip prevents overflow. What it changes is refused below.
    seconds = np.clip(counts, -1e30, 1e30) * SECONDS[unit or "seconds"]
    since_1970 = seconds - 86400 * (_SERIAL_1970 - _SERIAL_1904 * column.origin.is_1904) * (unit == "days")
    on_calendar = (_CALENDAR[0] <= since_1970) & (since_1970 < _CALENDAR[1])
    dated = unit in _EPOCHS and 2 * on_calendar.sum() > column.sound.sum()
    valid = on_calendar if dated else np.abs(seconds) < 4e9
    column.require(valid, "is too far from our time: correct it, or its unit")
    # Floats hold such large counts to no better than this, and 08:00 should not become 07:59:59.9999.
    step = 10**6 if unit == "days" else 10**3 if dated else 1
    clock = np.rint(np.where(valid, since_1970 if dated else seconds, 0) * (SECOND // step)).astype(np.int64)
    return clock * step, bool(dated)
