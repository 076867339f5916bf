"""A log's time stamps and lengths of time, in seconds."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.words import quoted
from jaxsim.io.tables.arrivals import read_arrivals
from jaxsim.io.tables.cells import decimal_marks
from jaxsim.io.tables.clocks import SECOND
from jaxsim.io.tables.column import OPTIONS, Column
from jaxsim.io.tables.layouts import NUMBERS, layout_of
from jaxsim.io.tables.spans import read_durations
from jaxsim.studies.fitting.calendar import DAY, FIRST_MONDAY, on_the_clocks_of
from jaxsim.studies.fitting.layout import Layout
from jaxsim.studies.fitting.notes import Notes

_UNIT_WORDS = {
    "milliseconds": "ms|msec|millis|milliseconds?",
    "seconds": "s|secs?|seconds?",
    "minutes": "mins?|minutes?",
    "hours": "h|hrs?|hours?",
    "days": "days?",
}
# Some systems write the largest whole number for a time that is not known.
_LONGEST = 3653 * DAY
_FOR_STAMPS = OPTIONS._replace(unit="--arrival-unit")


def read_moments(stamps: Sequence[Column], layout: Layout, notes: Notes) -> tuple[np.ndarray, bool, bool]:
    """The arrivals since 1970 by the wall clock, whether they have dates, and whether that clock is UTC."""
    spelling = dataclasses.replace(layout.spelling(layout.arrival_unit, stamps=True), wording=_FOR_STAMPS)
    column = stamps[0]
    if len(stamps) == 1 and layout.arrival_unit is None and layout_of(column, spelling) == NUMBERS:
        spelling = dataclasses.replace(spelling, unit=_unit_named(column))
    instants, counted, days, remedy = read_arrivals(
        stamps, spelling, lambda doubt: notes.warnings.append(f"{column.place}: {doubt}")
    )
    if instants.dated:
        if layout.zone:
            return on_the_clocks_of(layout.zone, instants.elapsed / SECOND), True, False
        if instants.in_utc:
            notes.assumed.append(
                "The hours are those of UTC. For local ones give --zone, as in --zone Europe/Paris."
            )
        return instants.clock / SECOND, True, instants.in_utc
    if counted:
        notes.assumed.append(
            f"{quoted(column.name)} counts {spelling.unit or 'seconds'} from a Monday's midnight. For "
            "another unit, give --arrival-unit."
        )
    elif days:
        raise ModelError(
            f"{column.place} holds times of day alone, which may be of several days. {days}: {remedy}."
        )
    else:
        notes.warnings.append(
            f"{column.place} has no dates, so all its rows are taken to be of one day. If they are not, the "
            f"rates are too high: {remedy}."
        )
    return instants.clock / SECOND + FIRST_MONDAY * DAY, False, False


def read_lengths(columns: Sequence[Column], wanted: np.ndarray, layout: Layout, notes: Notes) -> np.ndarray:
    """Durations, or the times between two columns of stamps, in the `wanted` rows and NaN elsewhere."""
    lengths = np.full(len(wanted), np.nan)
    if not columns or not wanted.any():
        return lengths
    columns, unit = [column.kept(wanted) for column in columns], layout.unit
    if len(columns) == 2:
        unit = layout.arrival_unit or unit or _unit_named(columns[0])
    elif unit is None and any(cell.strip("0.") and decimal_marks(cell) for cell in columns[0].sample.text):
        unit, name = _unit_named(columns[0]), quoted(columns[0].name)
        if unit:
            notes.assumed.append(f"{name} is in {unit}, as its heading says.")
        else:
            notes.warnings.append(
                f"{name} has no unit, and is taken to be in seconds. If it is not, give --unit."
            )
    spelling = dataclasses.replace(layout.spelling(unit, stamps=len(columns) == 2), wording=OPTIONS)
    lengths[wanted] = read_durations(columns, spelling)
    columns[-1].require(
        ~(lengths[wanted] > _LONGEST), "makes a time of over ten years: correct it, or its unit"
    )
    return lengths


def _unit_named(column: Column) -> str | None:
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column.name).lower())
    named = (
        unit for word in reversed(words) for unit, forms in _UNIT_WORDS.items() if re.fullmatch(forms, word)
    )
    return next(named, None)
