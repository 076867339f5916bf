"""The rows of a log as numbers, with an account of every row that is not used."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.words import counted, plain, printable, some
from jaxsim.io.tables.clocks import SECOND
from jaxsim.io.tables.column import OPTIONS, Column, Faults
from jaxsim.io.tables.headings import NoSuchColumn
from jaxsim.io.tables.hours import Hours
from jaxsim.io.tables.table import TableSource, read_columns
from jaxsim.service.model import MOST_CLASSES
from jaxsim.studies.fitting.calendar import DAY
from jaxsim.studies.fitting.layout import Layout
from jaxsim.studies.fitting.notes import Notes
from jaxsim.studies.fitting.outcomes import OTHER, SERVED, chosen_rows, note_others, read_outcomes
from jaxsim.studies.fitting.timing import read_lengths, read_moments

_LONGEST_NAME, _MOST_SHOWN = 60, 10


class Log(NamedTuple):
    """Arrays with an entry for each customer. Times are in seconds.

    Attributes:
        arrival: since 1970, by the wall clock.
        service, wait: NaN where the log has none.
        outcome: `SERVED`, `ABANDONED`, `OTHER`, or `OPEN` for a service that had lasted so long when the log
            ended.
        kind: the place of their class in `classes`, or 0 if there are none.
        offered: None, unless the log is a report with a row for each interval. Then so many came, perhaps 0,
            in the `interval` that begins at `arrival`, and `service` is their mean.
        utc: whether the wall clock is that of UTC.
        known_service: the mean service, if the user gave it in place of a column. `service` is then all NaN.
        hours: those that count, if the user gave them. Every arrival is within them.
    """

    arrival: np.ndarray
    service: np.ndarray
    wait: np.ndarray
    outcome: np.ndarray
    kind: np.ndarray
    classes: list[str]
    dated: bool
    offered: np.ndarray | None = None
    interval: int = 0
    utc: bool = False
    known_service: float | None = None
    hours: Hours | None = None

    def kept(self, mask: np.ndarray) -> "Log":
        """Those at whom `mask` is true, and their classes, largest first."""
        arrival, service, wait, outcome, kinds = (array[mask] for array in self[:5])
        sizes = np.bincount(kinds, minlength=len(self.classes))
        order = np.argsort(-sizes, kind="stable")
        classes = [self.classes[kind] for kind in order if self.classes and sizes[kind]]
        offered = None if self.offered is None else self.offered[mask]
        return Log(
            arrival, service, wait, outcome, np.argsort(order)[kinds], classes, self.dated, offered, *self[8:]
        )


def read_log(source: TableSource, layout: Layout, notes: Notes) -> Log:
    """The customers in a file, or in a pandas or Polars frame."""
    faults = Faults()
    columns, timed = _columns(source, layout, faults, notes)
    columns = chosen_rows(columns, layout, notes)
    outcome = read_outcomes(columns, layout, notes)
    stamps, services, waits = ([columns[name] for name in names] for names in timed)
    arrival, dated, utc = read_moments(stamps, layout, notes)
    service = read_lengths(services, outcome == SERVED, layout, notes)
    known = (outcome != OTHER) & ~np.any([column.missing for column in waits], axis=0)
    wait = read_lengths(waits, known, layout, notes)
    sound = stamps[0].sound
    _settle(stamps[0].origin.name, faults, int(sound.sum()), layout, notes)
    if waits and (unknown := np.sum(sound & (outcome != OTHER) & ~known)):
        notes.left_out.append(f"{counted(unknown, 'row')} with no wait, from the estimate of patience alone.")
    note_others(columns, layout, sound & (outcome == OTHER), notes)
    classes, kind = _classes(columns[layout.by], sound) if layout.by is not None else ([], 0 * outcome)
    known_service = None if services else layout.known_service
    log = Log(
        arrival, service, wait, outcome, kind, classes, dated, None, 0, utc, known_service, layout.hours
    )
    return _within_hours(log.kept(sound), notes)


def _within_hours(log: Log, notes: Notes) -> Log:
    if log.hours is None:
        return log
    inside = log.hours.holds((log.arrival % DAY * SECOND).astype(np.int64))
    if not inside.any():
        raise ModelError(f"--open {log.hours} leaves no rows: give the hours in which customers come.")
    if not inside.all():
        notes.left_out.append(f"{counted(np.sum(~inside), 'row')} outside {log.hours}, as --open asks.")
    return log.kept(inside)


def _columns(
    source: TableSource, layout: Layout, faults: Faults, notes: Notes
) -> tuple[dict[str, Column], Sequence[list[str]]]:
    """The columns by name, and the names for the arrival, the service and the wait."""
    others = [match.column for match in (*layout.served, *layout.abandoned, *layout.where, *layout.ignore)]
    others += [] if layout.by is None else [layout.by]

    def meanings(text: str | None) -> list[list[str]]:
        """A comma may part two headings, or belong to one."""
        return [[]] if text is None else [str(text).split(",")] + [[text]] * ("," in str(text))

    errors, services = [], meanings(layout.service) + [[]] * (layout.known_service is not None)
    for timed in itertools.product(meanings(layout.arrival), services, meanings(layout.wait)):
        names = list(dict.fromkeys(itertools.chain(*timed, others)))
        try:
            found = read_columns(
                source, *names, sheet=layout.sheet, faults=faults, warn=notes.warnings.append, wording=OPTIONS
            )
            return dict(zip(names, found, strict=True)), timed
        except NoSuchColumn as error:
            errors.append(error)
    raise errors[0]


def _settle(table: str, faults: Faults, sound: int, layout: Layout, notes: Notes) -> None:
    """Refuse bad rows, or say which were skipped."""
    bad = faults.rows
    if not len(bad):
        return
    shown = faults.messages[:_MOST_SHOWN]
    shown += [f"… and {len(bad) - len(shown):,} more."] * (len(bad) > len(shown))
    if len(bad) >= sound or not layout.skip_bad_rows:
        advice = "Correct them, or add --skip-bad-rows to leave them out, each with its arrival."
        if len(bad) >= sound:
            advice = "That is most of its rows: check that the options name the right columns."
        if not layout.served and not layout.abandoned:
            advice += " If some customers have no service because they gave up, say so with --abandoned."
        raise ModelError("\n".join([f"{table} has {counted(len(bad), 'bad row')}.", *shown, advice]))
    rows = some(list(map(str, bad.tolist())), _MOST_SHOWN)
    notes.left_out.append(
        "\n  ".join([f"{counted(len(bad), 'bad row')}, as --skip-bad-rows asks: {rows}.", *shown])
    )
    if (share := len(bad) / (len(bad) + sound)) > 0.01:
        notes.warnings.append(
            f"{share:.1%} of the rows are bad. If they were customers, the rates are that much too low."
        )


def _classes(column: Column, sound: np.ndarray) -> tuple[list[str], np.ndarray]:
    """Labels that a model file would not tell apart are one class."""
    labels, codes = column.labels()
    numbers: dict[str, int] = {}
    names, kinds = list[str](), np.zeros(len(labels), int)
    for code in np.unique(codes[sound]).tolist():
        name = " ".join(printable(labels[code]).split()) or "(blank)"
        if plain(name) not in numbers:
            numbers[plain(name)] = len(names)
            names.append(
                name if len(name) <= _LONGEST_NAME else f"{name[:_LONGEST_NAME]}… ({len(names) + 1})"
            )
        if len(names) > MOST_CLASSES:
            raise ModelError(
                f"{column.place} has {len(labels):,} different values, and a model has at most "
                f"{MOST_CLASSES} classes: give --by a column with fewer."
            )
        kinds[code] = numbers[plain(name)]
    return names, kinds[codes]
