"""Which rows of a log count, and what became of each customer."""

from collections.abc import Sequence

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.words import counted, quoted, some
from jaxsim.io.models.fitted import ABANDONED, OTHER, SERVED
from jaxsim.io.tables.column import Column
from jaxsim.studies.fitting.logs.layout import Layout, Match
from jaxsim.studies.fitting.notes import Notes


def _matching(columns: dict[str, Column], matches: Sequence[Match], option: str, needed: bool) -> np.ndarray:
    """The rows that have any of the `matches`. If they are `needed`, each must have some."""
    found = np.zeros(len(next(iter(columns.values()))), bool)
    for name, value in matches:
        column = columns[name]
        own = column.equals(value) if value else column.missing
        if needed and not own.any():
            raise ModelError(column.never_holds(value, option, column.labels()[0]))
        found |= own
    return found


def chosen_rows(columns: dict[str, Column], layout: Layout, notes: Notes) -> dict[str, Column]:
    kept = ~_matching(columns, layout.ignore, "--ignore", True)
    for name in dict.fromkeys(match.column for match in layout.where):
        kept &= _matching(columns, [x for x in layout.where if x.column == name], "--where", True)
    if not kept.any():
        raise ModelError("--where and --ignore leave no rows: ask for less.")
    if kept.all():
        return columns
    notes.left_out.append(f"{counted(np.sum(~kept), 'row')}, as --where or --ignore asks.")
    return {name: column.kept(kept) for name, column in columns.items()}


def read_outcomes(columns: dict[str, Column], layout: Layout) -> np.ndarray:
    served = _matching(columns, layout.served, "--served", True)
    abandoned = _matching(columns, layout.abandoned, "--abandoned", not served.all())
    if (served & abandoned).any():
        both = columns[layout.served[0].column].rows[served & abandoned]
        raise ModelError(
            f"{counted(len(both), 'row')}, from row {both[0]} on, match both --served and --abandoned: give "
            "values that tell them apart."
        )
    if not layout.served:
        served = ~abandoned
        if not served.any():
            raise ModelError("Every row matches --abandoned, so there is no service to fit: check its value.")
    elif not layout.abandoned and layout.wait:
        abandoned = ~served
    return np.select([served, abandoned], [SERVED, ABANDONED], OTHER).astype(np.int8)


def note_outcomes(states: Column, gave_up: int, others: np.ndarray, layout: Layout, notes: Notes) -> None:
    """`states` is the column of --served, and `others` the numbers of the rows that neither option names."""
    if gave_up and not layout.abandoned:
        notes.assumed.append(
            f"All of the {counted(gave_up, 'customer')} not served gave up. If only some did, name them with "
            "--abandoned."
        )
    if others.size:
        values = some([quoted(value) for value in states.kept(np.isin(states.rows, others)).labels()[0]])
        notes.left_out.append(
            f"{counted(others.size, 'row')} whose {quoted(states.name)} is {values}, from service and "
            "patience, being neither served nor abandoned. They count as arrivals, unless you name them with "
            "--ignore."
        )
