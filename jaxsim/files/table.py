"""Finding named columns in a table as a spreadsheet saves it.

    time, bid = read_columns(path, "time", "bid")
    seconds = read_stamps(time, Spelling(time_unit="seconds"))    # files/stamps.py
    bids = read_numbers(bid)                                      # files/cells.py
    bid.require(bids > 0, "is not above 0: correct it")           # names the file, row and cell

Reading takes time in proportion to the file, and memory in proportion to the columns asked for.
"""

import collections
import contextlib
import itertools
import os
import re
import warnings
from array import array
from collections.abc import Callable, Iterator, Reversible
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.files.column import Column, Faults
from jaxsim.files.delimited import SEPARATORS, Row, is_well_quoted, long_cells, split_rows, swallows_rows
from jaxsim.files.text import did_you_mean, listed, open_text, plain, quoted

_MOST_SUMMARIES = 8
_LINES_SEARCHED = 100
_CELLS_PER_BLOCK = 1 << 16
_SUMMARY = re.compile(r"((grand|sub) ?)?(totals?|totale|sum|summe|gesamt|average|mean):?")
_VALUE = re.compile(r"[-+−]?[.,]?\d")


class _Header(NamedTuple):
    row: int
    separator: str
    cells: list[str]

    @property
    def width(self) -> int:
        return max((i + 1 for i, cell in enumerate(self.cells) if cell.strip()), default=1)


def read_columns(
    path: str | os.PathLike[str],
    *names: str,
    sheet: str | int | None = None,
    faults: Faults | None = None,
    warn: Callable[[str], None] | None = None,
) -> list[Column]:
    """The columns with these headings, in this order. With no names, the file's only column.

    Whatever stands above the headings is a title. Empty rows are passed over, and no other row is.

    Args:
        sheet: which of a workbook, by name or by number from 1. The default is the first.
        faults: records bad rows, which would otherwise be errors. Those with too many cells and those of
            totals are left out, and the columns go on to record their bad cells in it.
        warn: is told of doubts. By default they are Python warnings.
    """
    path = Path(path)
    if sheet is not None:
        raise ModelError(f"{path} is not a workbook, so it has no sheets: leave out sheet = {quoted(sheet)}.")
    with open_text(path) as file, long_cells():
        top = list(itertools.islice(file, _LINES_SEARCHED))
        header = _find_header(path, top, names) if names else _only_header(path, top)
        places = [_place(path, header, name) for name in names] or [0]
        swallowing = []

        def inspect(row: int, lines: list[str]) -> None:
            if row >= header.row and swallows_rows(lines, header.separator, header.width, places):
                problem = f"{path}, row {row}: a quotation mark runs {len(lines)} lines into one row"
                if not is_well_quoted(lines, header.separator):
                    raise ModelError(f"{problem}. Close the quotation, or take the mark out.")
                swallowing.append(problem)

        rows = split_rows(path, itertools.chain(top, file), header.separator, inspect)
        columns = _collect(path, header, places, itertools.islice(rows, header.row, None), faults)
    if swallowing:
        others = f" (and likewise in {len(swallowing) - 1:,} more)" * (len(swallowing) > 1)
        (warn or warnings.warn)(
            f"{swallowing[0]}, though they look like rows of their own{others}. "
            "If they are, take the marks out."
        )
    return columns


def _find_header(path: Path, top: list[str], names: tuple[str, ...]) -> _Header:
    candidates = []
    for separator in ("", *SEPARATORS):
        # The wrong separator, or the end of these lines, may leave a quotation open.
        with contextlib.suppress(ModelError):
            for row, cells in split_rows(path, top, separator):
                candidates += [_Header(row, separator, cells)] * bool("".join(cells).strip())
    if not candidates:
        fault = (
            "starts with a quotation that never ends"
            if "".join(top).strip(SEPARATORS + " \n")
            else "is empty"
        )
        raise ModelError(f"{path} {fault}: give a table with a row of headings.")
    wanted = set(map(plain, names))

    def fit(header: _Header) -> tuple[int, int, int]:
        words = [plain(cell) for cell in header.cells if not _VALUE.match(cell)]
        return len(wanted.intersection(map(plain, header.cells))), sum(map(bool, words)), len(header.cells)

    return max(candidates, key=fit)


def _only_header(path: Path, top: list[str]) -> _Header:
    header = _Header(0, "", [""])
    for row, cells in split_rows(path, top, ""):
        cell = "".join(cells).strip()
        if _VALUE.match(cell):
            if not header.row and "," in cell:
                raise ModelError(
                    f"{path}, row {row}: {quoted(cell)} may be one number or two. Add a row of headings."
                )
            break
        # A word right below the heading is a bad cell, not another heading.
        if cell and header.row == row - 1 > 0:
            break
        if cell.strip(SEPARATORS) and not cell.startswith(("#", "sep=")):
            header = _Header(row, "", [cell])
    separator = next((mark for mark in SEPARATORS if mark in header.cells[0]), "")
    first, *others = header.cells[0].split(separator or "\n")
    if "".join(others).strip():
        raise ModelError(f"{path} has the columns {listed([first, *others])}: choose one with column =.")
    return _Header(header.row, separator, [first])


def _place(path: Path, header: _Header, name: str) -> int:
    places = [i for i, cell in enumerate(header.cells) if plain(cell) == plain(name)]
    if len(places) > 1:
        places = [i for i in places if header.cells[i].strip() == name] or places
    if len(places) > 1:
        raise ModelError(f"{path}, row {header.row}: two columns are called {quoted(name)}. Rename one.")
    if not places:
        headings = [cell.strip() for cell in header.cells if cell.strip()]
        raise ModelError(
            f"{path} has no column {quoted(name)}: row {header.row} has {listed(headings)}. "
            + (did_you_mean(name, headings) or "Name one of its headings.")
        )
    return places[0]


def _collect(
    path: Path, header: _Header, places: list[int], rows: Iterator[Row], faults: Faults | None
) -> list[Column]:
    width = header.width
    blocks: list[list[str]] = [[] for _ in places]
    pending: list[list[str]] = [[] for _ in places]
    numbers = array("i")
    last: collections.deque[Row] = collections.deque(maxlen=_MOST_SUMMARIES)
    too_wide, first_complaint = 0, ""

    def close_block() -> None:
        for whole, cells in zip(blocks, pending, strict=True):
            whole.append("\n".join(cell.strip().strip("\0").replace("\n", " ") for cell in cells))
            cells.clear()

    taken = list(zip(pending, places, strict=True))
    for row, cells in rows:
        if not "".join(cells).strip().strip("\0"):
            continue
        if len(cells) > width and "".join(cells[width:]).strip():
            complaint = (
                f"{path}, row {row} has {len(cells)} cells under {width} headings. If a cell holds a "
                f"{quoted(header.separator)}, as in a decimal comma, put it in quotation marks."
            )
            _report(faults, row, complaint)
            too_wide, first_complaint = too_wide + 1, first_complaint or complaint
            continue
        for column, place in taken:
            column.append(cells[place] if place < len(cells) else "")
        numbers.append(row)
        last.append((row, cells))
        if len(pending[0]) == _CELLS_PER_BLOCK:
            close_block()
    # What most rows share is the form of the file, and no fault of theirs.
    if too_wide > len(numbers):
        raise ModelError(first_complaint)
    if pending[0]:
        close_block()
    found = np.frombuffer(numbers, np.intc)
    size = len(found) - _count_summaries(path, last, faults)
    if not size:
        raise ModelError(f"{path} has no rows of data: add some under the headings.")
    columns = [
        Column(path, header.cells[place].strip(), whole, found, header.separator, faults)
        for place, whole in zip(places, blocks, strict=True)
    ]
    return (
        columns if size == len(found) else [column.kept(np.arange(len(found)) < size) for column in columns]
    )


def _count_summaries(path: Path, last: Reversible[Row], faults: Faults | None) -> int:
    """How many of the last rows hold totals or the like. Each is reported."""
    count = 0
    for row, cells in reversed(last):
        label = next(filter(_SUMMARY.fullmatch, map(plain, cells)), None)
        if label is None:
            break
        _report(faults, row, f"{path}, row {row}: {quoted(label)} marks a summary, not data. Delete it.")
        count += 1
    return count


def _report(faults: Faults | None, row: int, message: str) -> None:
    if faults is None:
        raise ModelError(message)
    faults.add(row, message)
