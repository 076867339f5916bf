"""Columns that are asked for by their number from 1, in a table that may have no headings."""

import re
import statistics
from collections.abc import Callable, Sequence

from jaxsim.core.words import listed, plain, quoted
from jaxsim.io.tables.column import MISSING
from jaxsim.io.tables.delimited import SEPARATORS
from jaxsim.io.tables.headings import Header, NoSuchColumn, best_header, place_of

_NUMBER = re.compile(r"[0-9]{1,4}")
_STAMP = re.compile(r"\d:\d\d:\d\d|\d[-/.]\d\d?[-/.]\d|^\d\d?:\d\d$|^\d{9}")


def find_columns(
    table: str,
    candidates: Sequence[Header],
    names: Sequence[str],
    warn: Callable[[str], None],
    elsewhere: str,
) -> tuple[Header, list[int]]:
    """The headings, which are numbers if there are none, and where each of `names` stands among them.

    `candidates` are the first rows under each separator. If a number is itself a heading, all are headings.
    """
    numbers = [name.strip() for name in names if _NUMBER.fullmatch(name.strip())]
    words = [name for name in names if name.strip() not in numbers]
    header = best_header(candidates, words)
    if not header.row:
        if numbers and any(map(_STAMP.search, header.cells)):
            raise NoSuchColumn(
                f"{table} has a row of data for its headings, {listed(header.cells, 4)}: read it again with "
                "header=None in pandas, or has_header=False in Polars."
            )
    elif not words:
        header = _above_the_data(table, _under_one_separator(candidates), numbers, warn)
    elif any(map(_STAMP.search, header.cells)):
        rows = _under_one_separator(candidates)
        if header in rows and _is_data(header.cells, _usual_shapes(rows)):
            raise NoSuchColumn(
                f"{table} has no column {quoted(words[0])}, and seems to have no headings: row {header.row} "
                f"has {listed(header.cells)}. Give each column as its number from 1{elsewhere}."
            )
    by_place = numbers and not set(numbers) & {plain(cell) for cell in header.cells}
    cells = [cell if cell.strip() or not by_place else str(i + 1) for i, cell in enumerate(header.cells)]
    for number in numbers if by_place else ():
        if not 1 <= int(number) <= len(cells):
            raise NoSuchColumn(f"{table} has no column {number}: give a number from 1 to {len(cells)}.")
    return header._replace(cells=cells), [
        int(name) - 1 if by_place and name.strip() in numbers else place_of(table, header, name, elsewhere)
        for name in names
    ]


def _under_one_separator(candidates: Sequence[Header]) -> list[Header]:
    """A tab or a semicolon that most rows have is no part of a cell, as a comma may be."""
    splits = [[row for row in candidates if row.separator == mark] for mark in (*SEPARATORS, "")]
    return max(splits, key=lambda rows: (2 * sum(len(row.cells) > 1 for row in rows) > len(rows), any(rows)))


def _above_the_data(
    table: str, rows: list[Header], numbers: list[str], warn: Callable[[str], None]
) -> Header:
    """The row of headings, or else blank ones in the row before the first of data."""
    usual = _usual_shapes(rows)
    first = next((i for i, row in enumerate(rows) if _is_data(row.cells, usual)), 0)
    for row in rows[:first]:
        if not set(numbers) <= set(map(plain, row.cells)) and "9" in map(_shape, row.cells):
            warn(f"{table}, row {row.row} is taken for a heading. If it is data, add a row of headings.")
    width = max(len(row.cells) for row in rows[first:])
    if named := [row for row in rows[:first] if 2 * sum(map(bool, map(plain, row.cells))) > len(usual)]:
        return named[-1]._replace(cells=named[-1].cells + [""] * (width - len(named[-1].cells)))
    return Header(rows[first].row - 1, rows[first].separator, [""] * width)


def _shape(cell: str) -> str:
    """With 9 for each number and a for each run of words: "9-9-9 9:9" for a time stamp."""
    text = "" if plain(cell) in MISSING else plain(cell)
    return re.sub(r"\d+([.,]\d+(?![.\d]))?", "9", re.sub(r"[^\W\d]+( [^\W\d]+)*", "a", text))


def _usual_shapes(rows: list[Header]) -> dict[int, str]:
    """By column, in the later rows, which are surely data."""
    shapes: dict[int, list[str]] = {}
    for row in rows[len(rows) // 2 :]:
        for place, shape in enumerate(map(_shape, row.cells)):
            if shape:
                shapes.setdefault(place, []).append(shape)
    return {place: statistics.mode(found) for place, found in shapes.items()}


def _is_data(cells: list[str], usual: dict[int, str]) -> bool:
    """Whether a row has a stamp where the later ones do, or else has numbers wherever they do."""
    pairs = [(_shape(cell), usual[i]) for i, cell in enumerate(cells) if "9" in usual.get(i, "")]
    if any(own == shape and shape.count("9") > 1 for own, shape in pairs):
        return True
    filled = list(filter(None, map(plain, cells)))
    # These are the headings that a frame with none is saved with.
    if len(filled) > 1 and filled == list(map(str, range(len(filled)))):
        return False
    return any(own for own, _ in pairs) and all(own in ("", shape) for own, shape in pairs)
