"""Matrices in CSV files, with or without names along their edges."""

import io
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.routing import ROUNDING
from jaxsim.core.words import did_you_mean, listed, plain, quoted
from jaxsim.io.tables.cells import decimal_marks, read_numbers
from jaxsim.io.tables.column import Column, Origin, as_cells
from jaxsim.io.tables.delimited import SEPARATORS, Row, split_rows
from jaxsim.io.text import read_text

MOST_MATRIX_BYTES = 50 * 10**6
EXITS = ("exit", "leave", "leaves", "out")
"""What a share that leaves the network may be called."""


def read_matrix(path: Path, names: Sequence[str] | None, note: Callable[[str], None]) -> np.ndarray:
    """The square matrix in `path`, with rows and columns in the order of `names`.

    Names may stand along the top, the left or both, in any order; one edge alone orders both. Where
    names stand along both, an empty cell is 0, and `note` is told so. With no `names`, the file's own
    edges give the order.
    """
    rows, separator = _read_rows(path)
    known = {plain(name): i for i, name in enumerate(names or ())}
    start = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells, known)), None)
    if start is None:
        raise ModelError(f"{path} holds no matrix: give a row of numbers for each station.")
    size = len(names) if names else len(rows) - start
    # Names such as 1, 2 and 3 look like data, but make one row too many.
    start += len(rows) - start == size + 1 and set(map(plain, rows[start][1])) >= known.keys()
    top = rows[start - 1] if start and _is_top(rows[start - 1][1], known, size) else None
    body = rows[start:]
    if len(body) != size:
        raise ModelError(
            f"{path} has {len(body)} rows, from row {body[0][0]} to row {body[-1][0]}, but there are {size} "
            "stations: give one row for each station, and nothing below them."
        )
    firsts = [cells[0] for _, cells in body]
    has_left = all(first and not decimal_marks(first) for first in firsts) or (
        set(map(plain, firsts)) == known.keys() and max(len(cells) for _, cells in body) > size
    )
    left = firsts if has_left else None
    across = None if top is None else top[1][int(has_left and len(top[1]) > size) :]
    if names is None:
        names = left or across or [str(i) for i in range(size)]
        if len(names) != size:
            raise ModelError(f"{path} has {len(names)} headings and {size} rows: give a square matrix.")
    has_exit = across is not None and len(across) == size + 1 and plain(across[-1]) in EXITS
    across = across[:-1] if across and has_exit else across
    edges = [
        _order(path, labels, names) if labels else np.arange(size)
        for labels in (left or across, across or left)
    ]
    grid = _read_cells(
        path, body, separator, int(has_left), size + has_exit, note if left and across else None
    )
    if has_exit:
        _check_exits(path, body, grid)
    return grid[np.ix_(*edges)]


def _read_rows(path: Path) -> tuple[list[Row], str]:
    lines = io.StringIO(read_text(path, MOST_MATRIX_BYTES)).readlines()
    filled = [line for line in lines if line.strip()]
    # A title may hold any of the separators, so ask the last lines.
    separator = next((s for s in SEPARATORS if all(s in line for line in filled[-2:])), ",")
    rows = [(row, [" ".join(c.split()) for c in cells]) for row, cells in split_rows(path, lines, separator)]
    for _, cells in rows:
        while cells and not cells[-1]:
            cells.pop()
    rows = [(row, cells) for row, cells in rows if cells]
    margin = min((next(i for i, cell in enumerate(cells) if cell) for _, cells in rows), default=0)
    return [(row, cells[margin:]) for row, cells in rows], separator


def _is_data(cells: list[str], known: dict[str, int]) -> bool:
    numbers = sum(bool(decimal_marks(cell)) for cell in cells)
    named = plain(cells[0]) in known
    if named and len(known) > 1:
        return numbers > 0 or not any(cells[1:])
    return 2 * numbers >= max(len(known), 1) and (named or numbers > 1 or len(cells) == 1 or len(known) < 2)


def _is_top(cells: list[str], known: dict[str, int], size: int) -> bool:
    """Whether the row above the numbers names their columns, and is not a title."""
    filled = sum(map(bool, cells))
    return any(plain(cell) in known for cell in cells) or (filled >= size and (size > 1 or not known))


def _read_cells(
    path: Path, body: list[Row], separator: str, skip: int, width: int, note: Callable[[str], None] | None
) -> np.ndarray:
    cells: list[str] = []
    for row, line in body:
        line = line[skip:]
        if len(line) > width or (len(line) < width and note is None):
            raise ModelError(
                f"{path}, row {row} has {len(line)} numbers where {width} are needed: give one for each "
                "station, with 0 for none."
            )
        cells += line + [""] * (width - len(line))
    if note and "" in cells:
        first = body[cells.index("") // width][0]
        note(f"{path}: Empty cells count as 0 ({cells.count('')} of them, from row {first} on).")
        cells = [cell or "0" for cell in cells]
    rows = np.repeat([row for row, _ in body], width)
    column = Column(Origin(path, str(path), separator), "", as_cells(cells), rows)
    return read_numbers(column).reshape(-1, width)


def _check_exits(path: Path, body: list[Row], grid: np.ndarray) -> None:
    for (row, _), total in zip(body, grid.sum(axis=1), strict=True):
        if abs(total - 1) > ROUNDING:
            raise ModelError(
                f"{path}, row {row}: with the share that leaves, the row sums to {total:g}. Make it 1."
            )


def _order(path: Path, labels: Sequence[str], names: Sequence[str]) -> np.ndarray:
    """Where each of `names` stands among `labels`."""
    places = {plain(label): i for i, label in enumerate(labels)}
    wanted = dict.fromkeys(map(plain, names))
    for label in labels:
        if plain(label) not in wanted:
            raise ModelError(
                f"{path} names {quoted(label)}, which is not a station. "
                + (did_you_mean(label, names) or f"The stations are {listed(names)}.")
            )
    if len(places) != len(labels) or len(labels) != len(names):
        raise ModelError(f"{path} has the names {listed(labels)} along an edge: give each station once.")
    return np.array([places[name] for name in wanted])
