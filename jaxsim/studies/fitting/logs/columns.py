"""The columns of a log that the options name, in the rows that count."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.words import counted, listed, plain, printable, quoted, some
from jaxsim.io.tables.column import Column, Faults
from jaxsim.io.tables.headings import NoSuchColumn
from jaxsim.io.tables.logs import LogTable, read_log_table
from jaxsim.io.tables.table import TableSource
from jaxsim.service.model.network import MOST_CLASSES
from jaxsim.studies.fitting.logs.layout import Layout
from jaxsim.studies.fitting.logs.outcomes import chosen_rows
from jaxsim.studies.fitting.logs.plain_numbers import unit_shown
from jaxsim.studies.fitting.notes import Notes

TOTAL = r"(?i)\b((grand|sub) ?)?(totals?|totale|summe|gesamt)\b"
_LONGEST_NAME, _MOST_SHOWN = 60, 10


class Timed(NamedTuple):
    """The columns that hold times. There are none for an option that was not given."""

    stamps: list[Column]
    services: list[Column]
    waits: list[Column]
    left: list[Column]


def read_named(source: TableSource, layout: Layout, notes: Notes) -> tuple[LogTable, Timed, Layout]:
    """The table, its columns of times, and the layout with its `units` under those columns' own names."""
    table, names = _read_table(source, layout, notes)
    columns = chosen_rows(_without_totals(table.columns, names[0], notes), layout, notes)
    timed = Timed(*([columns[name] for name in own] for own in names))
    units = _units_by_heading(table, names, layout)
    for column in (own[0] for own in timed[1:] if len(own) == 1 and own[0].name not in units):
        if not layout.unit and (
            unit := unit_shown(column, [*columns.values(), *table.others], layout, notes)
        ):
            units[column.name] = unit
    return table._replace(columns=columns), timed, dataclasses.replace(layout, units=units)


def _read_table(source: TableSource, layout: Layout, notes: Notes) -> tuple[LogTable, Sequence[list[str]]]:
    """The table, and the names of the columns that hold times."""
    others = [match.column for match in (*layout.served, *layout.abandoned, *layout.where, *layout.ignore)]
    others += [name for name in (layout.by, layout.count, layout.id) if name is not None]

    def meanings(text: str | None) -> list[list[str]]:
        """A comma may part two headings, or belong to one."""
        return [[]] if text is None else [str(text).split(",")] + [[text]] * ("," in str(text))

    errors, services = [], meanings(layout.service) + [[]] * (layout.known_service is not None)
    for timed in itertools.product(
        meanings(layout.arrival), services, meanings(layout.wait), meanings(layout.left)
    ):
        names, faults = list(dict.fromkeys(itertools.chain(*timed, others))), Faults()
        try:
            table = read_log_table(source, names, layout.sheet, faults, notes.warnings.append)
        except NoSuchColumn as error:
            errors.append(error)
        else:
            note_totals(faults.summaries, notes)
            return table, timed
    raise errors[-1 if layout.known_service is not None else 0]


def _without_totals(columns: dict[str, Column], stamps: list[str], notes: Notes) -> dict[str, Column]:
    """A report may sum up each day, with that word in place of a time."""
    totals = np.any([columns[name].text.str.contains(TOTAL).to_numpy() for name in stamps], axis=0)
    if totals.all() or not totals.any():
        return columns
    note_totals(columns[stamps[0]].rows[totals].tolist(), notes)
    return {name: column.kept(~totals) for name, column in columns.items()}


def _units_by_heading(table: LogTable, names: Sequence[list[str]], layout: Layout) -> dict[str, str]:
    """The user may call a column by its number in one option, and by its heading in another."""
    timed = {name: table.columns[name].name for name in itertools.chain(*names)}
    headings = {plain(name): heading for asked, heading in timed.items() for name in (asked, heading)}
    for name in layout.units:
        if plain(name) not in headings:
            raise ModelError(
                f"--unit names {quoted(name)}, which is no column of times here: give one of {listed(timed)}."
            )
    return {headings[plain(name)]: unit for name, unit in layout.units.items()}


def note_totals(numbers: list[int], notes: Notes) -> None:
    if numbers:
        notes.left_out.append(f"{counted(len(numbers), 'row')} of totals: {some(list(map(str, numbers)))}.")


def settle(column: Column, layout: Layout, notes: Notes) -> np.ndarray:
    """Refuse bad rows, or say which were skipped. It returns which of a column's cells are in sound ones."""
    faults, sound = column.faults, column.sound
    if faults is None or not len(bad := faults.rows):
        return sound
    shown = faults.messages[:_MOST_SHOWN]
    shown += [f"… and {len(bad) - len(shown):,} more."] * (len(bad) > len(shown))
    if len(bad) >= sound.sum() or not layout.skip_bad_rows:
        lost = "arrival" if layout.count is None else "interval, which is then a gap and not a count of 0"
        advice = f"Correct them, or add --skip-bad-rows to leave them out, each with its {lost}."
        if len(bad) >= sound.sum():
            advice = "That is most of its rows: check that the options name the right columns."
        if not layout.served and not layout.abandoned and layout.count is None:
            advice += " If some customers have no service because they gave up, say so with --abandoned."
        raise ModelError(
            "\n".join([f"{column.origin.name} has {counted(len(bad), 'bad row')}.", *shown, advice])
        )
    rows = some(list(map(str, bad.tolist())), _MOST_SHOWN)
    notes.left_out.append(
        "\n  ".join([f"{counted(len(bad), 'bad row')}, as --skip-bad-rows asks: {rows}.", *shown])
    )
    if (share := len(bad) / (len(bad) + sound.sum())) > 0.01 and layout.count is None:
        notes.warnings.append(
            f"{share:.1%} of the rows are bad. If they were customers, the rates are that much too low."
        )
    return sound


def read_classes(table: LogTable, sound: np.ndarray, layout: Layout) -> tuple[list[str], np.ndarray]:
    """Labels that a model file would not tell apart are one class."""
    if layout.by is None:
        return [], np.zeros(len(sound), np.int8)
    column = table.columns[layout.by]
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
