"""Lengths of time in a table: a column of durations, or the time from one column of stamps to another."""

from collections.abc import Sequence

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.words import quoted
from jaxsim.io.tables.cells import read_numbers
from jaxsim.io.tables.clocks import DAY, HOUR, take_apart
from jaxsim.io.tables.column import Column, Spelling
from jaxsim.io.tables.epochs import epoch_unit, read_counts
from jaxsim.io.tables.layouts import NUMBERS, is_stamped, layout_of
from jaxsim.io.tables.stamps import in_time_unit, read_alike

_LEAST_IN_ORDER = 5
_LEAST_IN_RUNS = 12


def read_durations(columns: Sequence[Column], spelling: Spelling) -> np.ndarray:
    """The lengths in one column, or from the first of two to the second, in `spelling.time_unit`."""
    if len(columns) == 2:
        return _between(columns[0], columns[1], spelling)
    if len(columns) != 1:
        raise ModelError(f"A duration cannot take {len(columns)} columns: name one, or a start and an end.")
    (column,) = columns
    cells, wording = column.sample.text, spelling.wording
    is_sure = spelling.format == "duration" or column.is_duration
    two_columns = f"name two columns, as in {wording.span}"

    def question(meaning: str) -> ModelError:
        return column.error(
            column.first_filled,
            f"and the cells below it follow one another like a clock. Are they {meaning}? If so, "
            f'{two_columns}. If they are lengths of time, give {wording.format} "duration"',
        )

    if not is_sure and len(cells):
        if is_stamped(column):
            raise column.error(column.first_filled, f"is a time stamp, not a length of time: {two_columns}")
        has_colons = 2 * cells.str.contains(":").sum() > len(cells)
        if spelling.format != "m:ss" and has_colons and _may_be_times_of_day(column):
            raise question("times of day")
    values = read_numbers(column, spelling)
    if not is_sure and spelling.unit is None:
        sound = values[column.sound]
        if epoch_unit(sound) not in (None, "days") and _moves_like_a_clock(sound):
            raise question("Unix times")
    column.require(values >= 0, "is negative: correct it")
    return values


def _may_be_times_of_day(column: Column) -> bool:
    parts = take_apart(column)
    # Logs write 0:00:00 for what never happened.
    times = parts.times[(parts.codes == 0) & (parts.times > 0)]
    within_a_day = times.size and np.median(times) >= HOUR and np.mean(times <= DAY) > 0.99
    return bool(within_a_day) and _moves_like_a_clock(times / HOUR)


def _moves_like_a_clock(values: np.ndarray) -> bool:
    """Whether the values are in order, or neighbours lie much closer together than any two do."""
    steps, n = np.diff(values), len(values)
    if np.count_nonzero(steps) + 1 >= _LEAST_IN_ORDER and ((steps >= 0).all() or (steps <= 0).all()):
        return True
    if np.count_nonzero(steps) + 1 < _LEAST_IN_RUNS:
        return False
    any_two = np.sort(values - values.min()) @ (2 * np.arange(n) - n + 1.0) / (n * (n - 1) / 2)
    return bool(np.abs(steps).mean() < any_two / 2)


def _between(start: Column, end: Column, spelling: Spelling) -> np.ndarray:
    too_early = f"is earlier than the start, in column {quoted(start.name)}: correct one of them"
    counted = [layout_of(column, spelling) == NUMBERS for column in (start, end)]
    if all(counted):
        lengths = -read_counts(start, spelling) + read_counts(end, spelling)
        end.require(lengths >= 0, too_early)
        return lengths
    first, last = read_alike([start, end], spelling)
    if any(counted) and not (first.dated and last.dated):
        raise ModelError(
            f"{start.place} and column {quoted(end.name)} are not written alike: name two columns of "
            "time stamps, or one of durations."
        )
    if first.zoned != last.zoned and end.sound.any():
        zoned, bare = (start, end) if first.zoned else (end, start)
        raise ModelError(
            f"{zoned.place} has a time zone, and column {quoted(bare.name)} has none, so the time between "
            "them is not known: give both columns a zone, or write both by one clock with none."
        )
    lengths = last.elapsed - first.elapsed
    if first.dated and last.dated:
        end.require(lengths >= 0, too_early)
    else:
        if first.dated or last.dated:
            lengths = last.elapsed % DAY - first.elapsed % DAY
        passes_midnight = lengths < 0
        lengths += DAY * passes_midnight
        sound = lengths[end.sound]
        # Among short visits, one that seems to last most of a day has its ends the wrong way round.
        longest = (
            12 * HOUR if sound.size and np.quantile(sound, 0.5, method="lower") < 3 * HOUR else 23 * HOUR
        )
        reversed_ = np.where(passes_midnight, lengths > longest, (lengths > 23 * HOUR) & (lengths < DAY))
        end.require((lengths >= 0) & ~reversed_, too_early)
    return in_time_unit(lengths, end, spelling)
