"""A log's time stamps and lengths of time, in seconds."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.words import quoted
from jaxsim.io.tables.cells import decimal_marks
from jaxsim.io.tables.clocks import SECOND
from jaxsim.io.tables.column import Column
from jaxsim.io.tables.layouts import NUMBERS, has_dates, layout_of
from jaxsim.io.tables.spans import read_durations
from jaxsim.io.tables.stamps import read_instants
from jaxsim.io.tables.table import preview
from jaxsim.studies.fitting.calendar import DAY, on_the_clocks_of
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
_BIRTH = re.compile("birth|dob", re.IGNORECASE)


def read_arrivals(stamps: Sequence[Column], layout: Layout, notes: Notes) -> tuple[np.ndarray, bool]:
    spelling = layout.spelling(layout.arrival_unit, stamps=True)
    are_numbers = len(stamps) == 1 and layout_of(stamps[0], spelling) == NUMBERS
    if are_numbers and layout.arrival_unit is None:
        spelling = dataclasses.replace(spelling, unit=_unit_named(stamps[0]))
    instants = read_instants(stamps, spelling)
    if are_numbers and not instants.dated:
        notes.assumed.append(
            f"{quoted(stamps[0].name)} counts {spelling.unit or 'seconds'} from a Monday's midnight. For "
            "another unit, give --arrival-unit."
        )
    if layout.zone and instants.dated:
        return on_the_clocks_of(layout.zone, instants.elapsed / SECOND), True
    in_utc = (
        are_numbers and spelling.unit != "days" or re.search("(Z|UTC)$", stamps[-1].cell(0), re.IGNORECASE)
    )
    if instants.dated and in_utc:
        notes.assumed.append(
            "The hours are those of UTC. For local ones give --zone, as in --zone Europe/Paris."
        )
    return instants.clock / SECOND, instants.dated


def require_one_day(times: np.ndarray, column: Column, layout: Layout, notes: Notes) -> None:
    """For stamps with no dates. Plain numbers may run on, but times of day must be those of one day."""
    if layout_of(column, layout.spelling(layout.arrival_unit, stamps=True)) == NUMBERS:
        return
    others = preview(column.path, column.name, sheet=layout.sheet)
    dates = [other.name for other in others if has_dates(other) and not _BIRTH.search(other.name)]
    both = f"{dates[0] if dates else 'Date'},{column.name}"
    advice = f"name the dates too, as in --arrival {quoted(both)}"
    steps = np.diff(times)
    if dates or min(steps.max(initial=0), -steps.min(initial=0)) > max(np.ptp(times) / 2, 3600):
        raise ModelError(f"{column.place} holds times of day alone, which may be of several days: {advice}.")
    notes.warnings.append(
        f"{column.place} has no dates, so all its rows are taken to be of one day. If they are not, the "
        f"rates are too high: {advice}."
    )


def read_lengths(columns: Sequence[Column], wanted: np.ndarray, layout: Layout, notes: Notes) -> np.ndarray:
    """Durations, or the times between two columns of stamps, in the `wanted` rows and NaN elsewhere."""
    lengths = np.full(len(wanted), np.nan)
    if not columns or not wanted.any():
        return lengths
    columns, unit = [column.kept(wanted) for column in columns], layout.unit
    if len(columns) == 2:
        unit = layout.arrival_unit or unit or _unit_named(columns[0])
    elif unit is None and any(cell.strip("0.") and decimal_marks(cell) for cell in columns[0].sample()):
        unit, name = _unit_named(columns[0]), quoted(columns[0].name)
        if unit:
            notes.assumed.append(f"{name} is in {unit}, as its heading says.")
        else:
            notes.warnings.append(
                f"{name} has no unit, and is taken to be in seconds. If it is not, give --unit."
            )
    lengths[wanted] = read_durations(columns, layout.spelling(unit, stamps=len(columns) == 2))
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
