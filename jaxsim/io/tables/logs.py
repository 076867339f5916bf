"""A log's table: the columns that are asked for, and the others, which show what kind of log it is."""

import itertools
import os
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jaxsim.io.tables.column import OPTIONS, Column, Faults, as_cells
from jaxsim.io.tables.delimited import Row
from jaxsim.io.tables.frames import Frame, open_frame
from jaxsim.io.tables.table import OpenTable, TableSource, collect, open_table

FIRST_ROWS = 2000
_MOST_OTHERS = 100


class LogTable(NamedTuple):
    """The columns that were asked for, by the names that were used.

    Attributes:
        others: the first rows of the other columns.
        others_in: reads those columns again, in the rows of these rising numbers.
    """

    columns: dict[str, Column]
    others: list[Column]
    others_in: Callable[[np.ndarray], list[Column]]


def read_log_table(
    source: TableSource, names: Sequence[str], sheet: str | None, faults: Faults, warn: Callable[[str], None]
) -> LogTable:
    """As `read_columns`, but a name may also be a column's number from 1."""

    def others_in(rows: np.ndarray) -> list[Column]:
        with open_table(source, names, sheet, Faults(), lambda _: None, OPTIONS, by_number=True) as table:
            if isinstance(table.rows, Frame):
                return [table.rows.part(place, rows) for place in _other_places(table)]
            wanted = set(rows.tolist())
            return _others(table, (row for row in table.rows if row[0] in wanted))

    with open_table(source, names, sheet, faults, warn, OPTIONS, by_number=True) as table:
        if isinstance(table.rows, Frame):
            columns = collect(table, faults)
            first = columns[0].rows[:FIRST_ROWS]
            top = (
                table.rows
                if isinstance(source, str | os.PathLike)
                else open_frame(source.head(first[-1] + 1))
            )
            others = [top.part(place, first) for place in _other_places(table)]
        else:
            rows = list(itertools.islice(table.rows, FIRST_ROWS))
            columns = collect(table._replace(rows=itertools.chain(rows, table.rows)), faults)
            others = _others(table, rows)
    return LogTable(dict(zip(names, columns, strict=True)), others, others_in)


def _other_places(table: OpenTable) -> list[int]:
    return [place for place in range(table.header.width) if place not in table.places][:_MOST_OTHERS]


def _others(table: OpenTable, rows: Iterable[Row]) -> list[Column]:
    places, width = _other_places(table), table.header.width
    numbers, texts = list[int](), [list[str]() for _ in places]
    for number, cells in rows:
        numbers.append(number)
        cells = cells + [""] * (width - len(cells))
        for place, text in zip(places, texts, strict=True):
            text.append(cells[place])
    return [
        Column(
            table.origin,
            table.header.cells[place].strip() or str(place + 1),
            as_cells(text),
            np.array(numbers),
        )
        for place, text in zip(places, texts, strict=True)
    ]
