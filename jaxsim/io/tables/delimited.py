"""Rows of delimited text, and the stray quotation marks that run several into one."""

import contextlib
import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from jaxsim.core.errors import ModelError

SEPARATORS = "\t;|,"
MOST_CELL_LETTERS = 1 << 24
Row = tuple[int, list[str]]
"""A row's number, as a spreadsheet would show it, and its cells."""

_NO_SEPARATOR = "\uffff"
_NUMBER_OR_TIME = re.compile(r"(?:[^\W\d]{3,9}\.? )?[-+−.,]?\d(?!.*[^\W\d]{4})")


@contextlib.contextmanager
def long_cells() -> Iterator[None]:
    """Lifts the limit of `csv` on a cell's length for a while. It belongs to the whole process."""
    before = csv.field_size_limit(MOST_CELL_LETTERS)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _reader(lines: Iterable[str], separator: str, strict: bool = False) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator or _NO_SEPARATOR, skipinitialspace=True, strict=strict)


def split_rows(
    path: Path, lines: Iterable[str], separator: str, inspect: Callable[[int, list[str]], None] | None = None
) -> Iterator[Row]:
    """Each row of `lines`. With no separator, a row is one cell.

    `inspect` is shown the number and the lines of any row that takes up several.
    """
    row, ended, taken = 0, False, list[str]()

    def watched() -> Iterator[str]:
        nonlocal ended
        for line in lines:
            taken.append(line)
            yield line
        ended = True

    with contextlib.suppress(csv.Error):
        for cells in _reader(watched(), separator):
            # Only an open quotation makes the reader look past the last line for a row.
            if ended:
                break
            row += 1
            if len(taken) > 1 and inspect:
                inspect(row, taken)
            taken.clear()
            yield row, cells
        else:
            return
    if ended or len(taken) > 1:
        raise ModelError(f"{path}, row {row + 1}: a cell never ends. Close its quotation mark.")
    raise ModelError(
        f"{path}, row {row + 1}: a cell has over {csv.field_size_limit():,} letters. Shorten it."
    )


def swallows_rows(lines: list[str], separator: str, width: int, places: Sequence[int]) -> bool:
    """Whether the lines of one row would each pass for a row of `width` cells, with data at `places`."""

    def is_row(line: str, least: int) -> bool:
        cells = line.replace('"', "").split(separator or _NO_SEPARATOR)
        data = (cells[place].strip()[:80] for place in places if place < len(cells))
        return len(cells) >= least and any(map(_NUMBER_OR_TIME.match, data))

    if is_well_quoted(lines, separator):
        return is_row(lines[0], width) and any(is_row(line, width) for line in lines[1:])
    return any(is_row(line, 1) for line in lines[1:])


def is_well_quoted(lines: list[str], separator: str) -> bool:
    """Whether each quotation ends where its cell does."""
    try:
        list(_reader((re.sub('" +', '"', line) for line in lines), separator, strict=True))
    except csv.Error:
        return False
    return True
