"""A log's time stamps and lengths of time, in seconds."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.words import quoted
from jaxsim.io.tables.arrivals import read_arrivals
from jaxsim.io.tables.cells import read_numbers
from jaxsim.io.tables.clocks import SECOND
from jaxsim.io.tables.column import OPTIONS, Column, Faults, Spelling
from jaxsim.io.tables.epochs import epoch_unit
from jaxsim.io.tables.layouts import NUMBERS, is_stamped, layout_of
from jaxsim.io.tables.spans import read_durations
from jaxsim.io.tables.stamps import Instants, read_instants
from jaxsim.studies.fitting.calendar import FIRST_MONDAY, on_the_clocks_of
from jaxsim.studies.fitting.logs.layout import Layout
from jaxsim.studies.fitting.logs.plain_numbers import stated_unit, unit_of
from jaxsim.studies.fitting.notes import Notes
from jaxsim.studies.units import DAY

# Some systems write the largest whole number for a time that is not known.
_LONGEST = 3653 * DAY
_FOR_STAMPS = OPTIONS._replace(unit="--arrival-unit")
# Nought is the same in every unit.
_PLAIN_NUMBER = r"^\+?[\d.,'’\s]*[\d&&[^0]][\d.,'’\s]*([eE][-+]?\d+)? ?%?$"
_END_OF_A_RANGE = r"(?i)(\d:\d\d(?: ?[ap]m)?) ?(?:[-–—]|to) ?(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?)$"
_GOING_ON = (
    r"(?i)^((still |re-?)?open(ed)?|new|active|ongoing|in.?(progress|service|queue)|on.?hold|pending|waiting"
    r"|queued|assigned|unresolved|running)$"
)
_NEVER = r"^(0000|0001|1899|1900|1970-01-01|9999)|^\d\d?[-/.]\d\d?[-/.](1899|1900|9999)|^\D+$"


class Moments(NamedTuple):
    """The arrivals.

    Attributes:
        seconds: since 1970, by the wall clock.
        instants: as the log has them.
        counted: whether they are plain numbers.
        utc: whether the wall clock is that of UTC, for want of a zone.
    """

    seconds: np.ndarray
    instants: Instants
    counted: bool
    utc: bool = False


def read_moments(stamps: Sequence[Column], layout: Layout, notes: Notes) -> Moments:
    stamps = [_starts_of_ranges(column) for column in stamps]
    column = stamps[0]
    if len(stamps) == 1:
        spelling = _spelling_of_stamps(column, layout, notes)
    else:
        units = (layout.units.get(one.name) for one in stamps)
        spelling = layout.spelling(next(filter(None, units), layout.arrival_unit), _FOR_STAMPS, stamps=True)
    instants, counted, days, remedy = read_arrivals(
        stamps, spelling, lambda doubt: notes.warnings.append(f"{column.place}: {doubt}")
    )
    if instants.dated:
        if layout.zone:
            return Moments(on_the_clocks_of(layout.zone, instants.elapsed / SECOND), instants, counted)
        if instants.in_utc:
            notes.assumed.append(
                "The hours are those of UTC. For local ones give --zone, as in --zone Europe/Paris."
            )
        return Moments(instants.clock / SECOND, instants, counted, instants.in_utc)
    if counted:
        notes.assumed.append(f"{quoted(column.name)} counts {spelling.unit} from a Monday's midnight.")
    elif days:
        raise ModelError(
            f"{column.place} holds times of day alone, which may be of several days. {days}: {remedy}."
        )
    else:
        notes.warnings.append(
            f"{column.place} has no dates, so all its rows are taken to be of one day. If they are not, the "
            f"rates are too high: {remedy}."
        )
    return Moments(instants.clock / SECOND + FIRST_MONDAY * DAY, instants, counted)


def _starts_of_ranges(column: Column) -> Column:
    """08:00 for 08:00-08:30. What follows the dash may instead be a zone's offset, of which a log has few."""
    if column.sample.text.str.extract(_END_OF_A_RANGE, 2).drop_nulls().n_unique() <= 4:
        return column
    return dataclasses.replace(column, text=column.text.str.replace(_END_OF_A_RANGE, "$1"))


def _spelling_of_stamps(column: Column, layout: Layout, notes: Notes) -> Spelling:
    unit = layout.units.get(column.name, layout.arrival_unit)
    spelling = layout.spelling(unit, _FOR_STAMPS, stamps=True)
    if unit or _is_written(column) or layout_of(column, spelling) != NUMBERS:
        return spelling
    unit = stated_unit(column, layout, notes)
    if not unit and not epoch_unit(_values(column, spelling) + 1462 * column.origin.is_1904):
        unit = unit_of(column, ~column.missing, layout, notes)
    return dataclasses.replace(spelling, unit=unit)


def _is_written(column: Column) -> bool:
    """Whether most cells are plainly dates or times, and no numbers."""
    cells = column.sample.text
    return bool(2 * cells.str.contains(r"\d[-/:]\d").sum() > len(cells))


def _values(column: Column, spelling: Spelling) -> np.ndarray:
    """Those of some cells that can be read as numbers."""
    sample = dataclasses.replace(column.sample, faults=Faults())
    return read_numbers(sample, spelling)[sample.sound]


def said_to_go_on(column: Column) -> np.ndarray:
    return np.asarray(column.text.str.contains(_GOING_ON).to_numpy())


def blank(columns: Sequence[Column]) -> np.ndarray:
    """The rows that lack a duration, or one end of it. A word or the year 9999 is no stamp."""
    lacking = [column.missing | said_to_go_on(column) for column in columns]
    if len(columns) == 2 and _is_written(columns[0]):
        lacking += [column.text.str.contains(_NEVER).to_numpy() for column in columns]
    return np.asarray(np.any(lacking, axis=0))


def read_lengths(columns: Sequence[Column], wanted: np.ndarray, layout: Layout, notes: Notes) -> np.ndarray:
    """Durations, or the times between two columns of stamps, in the `wanted` rows and NaN elsewhere."""
    lengths = np.full(len(wanted), np.nan)
    if not columns or not wanted.any():
        return lengths
    columns = [column.kept(wanted) for column in columns]
    if len(columns) == 2:
        spelling, other = (_spelling_of_stamps(column, layout, notes) for column in columns)
        if spelling.unit and other.unit and spelling.unit != other.unit:
            raise ModelError(
                f"{columns[0].place} is in {spelling.unit}, and column {quoted(columns[1].name)} in "
                f"{other.unit}: write a start and its end in one unit."
            )
        spelling = spelling if spelling.unit else other
    else:
        numbers = columns[0].text.str.contains(_PLAIN_NUMBER).to_numpy()
        needs_unit = len(columns) == 1 and numbers.any() and not is_stamped(columns[0])
        unit = unit_of(columns[0], numbers, layout, notes) if needs_unit else None
        spelling = layout.spelling(unit, OPTIONS, stamps=False)
    lengths[wanted] = read_durations(columns, spelling)
    columns[-1].require(
        ~(lengths[wanted] > _LONGEST), "makes a time of over ten years: correct it, or its unit"
    )
    return lengths


def since_arrival(
    arrivals: Moments, column: Column, wanted: np.ndarray, layout: Layout, notes: Notes
) -> np.ndarray:
    """The time up to the stamp in `column`, in the `wanted` rows that have one. It is NaN elsewhere."""
    lengths, wanted = np.full(len(wanted), np.nan), wanted & ~column.missing
    if not wanted.any():
        return lengths
    column = dataclasses.replace(column.kept(wanted), faults=Faults())
    first, later = arrivals.instants, read_instants([column], _spelling_of_stamps(column, layout, notes))
    zoned = first.zoned and later.zoned
    found = (later.elapsed - first.elapsed[wanted] if zoned else later.clock - first.clock[wanted]) / SECOND
    if not (first.dated and later.dated or arrivals.counted and not first.dated):
        # A stamp from a clock that is a little behind is not of the next day.
        found = (found + 3600) % DAY - 3600
    lengths[wanted] = np.where(column.sound, found, np.nan)
    return lengths


def holds_moments(arrivals: Moments, column: Column, wanted: np.ndarray, layout: Layout) -> bool:
    """Whether cells such as 9:10:37 or 551 are stamps and not lengths: whether they follow the arrivals."""
    cells = column.kept(wanted)
    if is_stamped(cells):
        return True
    values = _values(cells, dataclasses.replace(layout.spelling(None, OPTIONS, stamps=False), format="h:mm"))
    if not values.size or not (arrivals.counted or cells.sample.text.str.contains(":").any()):
        return bool(epoch_unit(values))
    lengths = since_arrival(arrivals, column, wanted, layout, Notes())
    if np.isnan(lengths).all():
        return False
    clock = arrivals.instants.clock[wanted] / SECOND
    return bool(0 <= np.nanmedian(lengths) < np.median(clock if arrivals.counted else clock % DAY) / 4)
