"""Finding the row of headings among a table's titles, and the columns that are asked for."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from jaxsim.core.errors import ModelError
from jaxsim.core.words import did_you_mean, listed, plain, quoted
from jaxsim.io.tables.delimited import Row

ROWS_SEARCHED = 100
_VALUE = re.compile(r"[-+−]?[.,]?\d")


class NoSuchColumn(ModelError):
    """A table lacks a heading that was asked for."""


class Header(NamedTuple):
    """A table's headings. Where they stand in no row, as in a frame, `row` is 0."""

    row: int
    separator: str
    cells: list[str]

    @property
    def width(self) -> int:
        return max((i + 1 for i, cell in enumerate(self.cells) if cell.strip()), default=1)


def best_header(candidates: Iterable[Header], names: Sequence[str]) -> Header:
    """The row with the most of `names`, and then with the most words."""
    wanted = set(map(plain, names))

    def fit(header: Header) -> tuple[int, int, int]:
        filled = list(filter(None, header.cells))
        words = [plain(cell) for cell in filled if not _VALUE.match(cell)]
        return len(wanted.intersection(map(plain, filled))), sum(map(bool, words)), len(header.cells)

    return max(candidates, key=fit)


def only_header(table: str, rows: Iterable[Row], separators: str) -> Header:
    """The heading, if any, of what should be one column. `rows` are not yet split at `separators`."""
    header = Header(0, "", [""])
    for row, cells in rows:
        cell = "".join(cells).strip()
        if _VALUE.match(cell):
            if not header.row and "," in cell and separators:
                raise ModelError(
                    f"{table}, row {row}: {quoted(cell)} may be one number or two. Add a row of headings."
                )
            break
        # A word right below the heading is a bad cell, not another heading.
        if cell and header.row == row - 1 > 0:
            break
        if cell.strip(separators) and not cell.startswith(("#", "sep=")):
            header = Header(row, "", [cell])
    separator = next((mark for mark in separators if mark in header.cells[0]), "")
    first, *others = header.cells[0].split(separator) if separator else header.cells
    if "".join(others).strip():
        raise too_many_columns(table, [first, *others])
    return Header(header.row, separator, [first])


def too_many_columns(table: str, headings: Iterable[str]) -> ModelError:
    return ModelError(f"{table} has the columns {listed(filter(None, headings))}: choose one with column =.")


def place_of(table: str, header: Header, name: str, elsewhere: str = "") -> int:
    """Where the column called `name` stands. `elsewhere` is advice for when there is none."""
    places = [i for i, cell in enumerate(header.cells) if plain(cell) == plain(name)]
    if len(places) > 1:
        places = [i for i in places if header.cells[i].strip() == name] or places
    if len(places) > 1:
        raise ModelError(f"{table}: two columns are called {quoted(name)}. Rename one.")
    if not places:
        headings = [cell.strip() for cell in header.cells if cell.strip()]
        holder = f"row {header.row}" if header.row else "it"
        raise NoSuchColumn(
            f"{table} has no column {quoted(name)}: {holder} has {listed(headings) or 'none'}. "
            + (did_you_mean(name, headings) or f"Name one of its headings{elsewhere}.")
        )
    return places[0]
