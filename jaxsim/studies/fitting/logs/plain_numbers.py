"""The unit of plain numbers, as the user, a heading or the log's own stamps give it. It is never guessed."""

import contextlib
import dataclasses
import itertools
import re
from collections.abc import Sequence

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.words import quoted
from jaxsim.io.tables.cells import read_numbers
from jaxsim.io.tables.clocks import SECOND
from jaxsim.io.tables.column import OPTIONS, SECONDS, Column, Faults, Spelling
from jaxsim.io.tables.logs import FIRST_ROWS
from jaxsim.io.tables.stamps import read_instants
from jaxsim.studies.fitting.logs.layout import Layout
from jaxsim.studies.fitting.notes import Notes

# The words that are a unit wherever they stand; those that are at either end; and those that are only last.
_WORDS = {
    "nanoseconds": ("nanoseconds|nanos", "", "ns"),
    "microseconds": ("microseconds|micros|usec", "", ""),
    "milliseconds": ("milliseconds|millis|msecs?", "", "ms"),
    "seconds": ("seconds|secs", "", "s|sec|(?:bill|talk|wait|ring|hold|duration)secs?"),
    "minutes": ("minutes|mins", "", "min"),
    "hours": ("", "hours|hrs", "h|hr"),
    "days": ("", "days", ""),
    "weeks": ("", "weeks", ""),
}
_SINGULAR = r"(?:milli)?second|minute|hour|day|week"
# As in "after hours", "per min", "tenths of seconds" and "within 20 s".
_QUALIFIER = r"\d+|after|of|off|per|peak|business|office|open|opening|work|working"
_NO_HEADING = re.compile(r"(column_)?\d+")
_LEAST_PROOF, _MOST_STAMPS = 5, 12


def heading_words(heading: str) -> list[str]:
    """In lower case, also where they are joined as in TalkTime or talk_time."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"['’][sS]\b", "", heading))
    return re.findall(r"[^\W\d_]+|\d+", spaced.lower())


def units_named(heading: str) -> tuple[list[str], bool]:
    """The units that a heading may give, and whether it plainly gives one."""
    heading = re.sub(rf"(?i)({_SINGULAR})\(s\)", r"\1s", heading)
    inside = re.findall(r"[(\[](?:in )?\s*([a-z]+)\.?\s*[)\]]", heading.lower())
    if found := [unit for unit, forms in _WORDS.items() if any(_is(x, *forms, unit[:-1]) for x in inside)]:
        return found, len(found) == 1
    words, mentioned = heading_words(heading), set()
    for i, word in enumerate(words):
        is_last = i == len(words) - 1
        for unit, (anywhere, at_an_end, last) in _WORDS.items():
            if _is(word, anywhere, at_an_end, last, unit[:-1]):
                mentioned.add(unit)
            is_unit = _is(word, anywhere, at_an_end * (is_last or not i), last * is_last)
            if is_unit and not (i and _is(words[i - 1], _QUALIFIER)) and unit not in found:
                found.append(unit)
    return found, len(found) == len(mentioned) == 1


def _is(word: str, *forms: str) -> bool:
    return bool(re.fullmatch("|".join(forms), word))


def stated_unit(column: Column, layout: Layout, notes: Notes) -> str | None:
    """That which is given for this very column, or plainly in its heading."""
    if column.name in layout.units:
        return layout.units[column.name]
    named, is_plain = units_named(column.name)
    if not is_plain:
        return None
    if (said := f"{quoted(column.name)} is in {named[0]}, as its heading says.") not in notes.assumed:
        notes.assumed.append(said)
    return named[0]


def unit_shown(column: Column, beside: Sequence[Column], layout: Layout, notes: Notes) -> str | None:
    """That in which a column with no heading equals the time between two of the columns `beside` it."""
    if not _NO_HEADING.fullmatch(column.name):
        return None
    rows = np.intersect1d(beside[-1].rows, column.rows[:FIRST_ROWS])
    values, stamps = np.zeros(len(rows)), {}
    for other in [column, *(x for x in beside if x.sample.text.str.contains(":").any())][:_MOST_STAMPS]:
        top = dataclasses.replace(other.kept(np.isin(other.rows, rows)), faults=Faults())
        with contextlib.suppress(ModelError):
            if other is column:
                values = read_numbers(top, Spelling(layout.decimal)) * top.sound
            else:
                stamps[other.name] = read_instants([top], layout.spelling(None, OPTIONS, stamps=True)).elapsed
    proofs = [(0, "", "", "")]
    for (start, end), unit in itertools.product(itertools.permutations(stamps, 2), SECONDS):
        lengths = (stamps[end] - stamps[start]) / SECOND
        # Each stamp may be rounded to the second, which proves nothing of a time that is hardly longer.
        proofs.append(
            (np.sum((np.abs(values * SECONDS[unit] - lengths) < 2) & (lengths > 4)), unit, start, end)
        )
    agree, unit, start, end = max(proofs)
    if agree < max(_LEAST_PROOF, 0.8 * np.count_nonzero(values)):
        return None
    notes.assumed.append(f"Column {column.name} is in {unit}, being the time from column {start} to {end}.")
    return unit


def unit_of(column: Column, numbers: np.ndarray, layout: Layout, notes: Notes) -> str:
    """`numbers` are the cells that need it."""
    named = units_named(column.name)[0]
    if unit := stated_unit(column, layout, notes):
        return unit
    if layout.unit and (not named or layout.unit in named):
        return layout.unit
    raise column.error(
        np.argmax(numbers),
        "is a plain number, and no heading plainly gives its unit: give --unit "
        f'"{quoted(column.name)[1:-1]}=UNIT", where UNIT is seconds, minutes, hours or the like'
        + ". A bare --unit UNIT is for every column whose heading names none"
        * (not named),
    )
