"""Finding named columns in a table as a spreadsheet saves it, in text or as a workbook.

    time, bid = read_columns(path, "time", "bid")
    seconds = read_stamps(time, Spelling(time_unit="seconds"))    # stamps.py
    bids = read_numbers(bid)                                      # cells.py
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
from collections.abc import Callable, Iterable, Iterator, Reversible, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.words import likewise, listed, plain, quoted
from jaxsim.io.tables.column import Column, Faults, table_name
from jaxsim.io.tables.delimited import SEPARATORS, Row, is_well_quoted, long_cells, split_rows, swallows_rows
from jaxsim.io.tables.headings import (
    ROWS_SEARCHED,
    Header,
    best_header,
    only_header,
    place_of,
    too_many_columns,
)
from jaxsim.io.tables.workbooks import is_workbook, open_sheet
from jaxsim.io.tables.workbooks.values import NO_VALUE
from jaxsim.io.text import open_text

_CELLS_PER_BLOCK = 1 << 16
_MOST_SUMMARIES = 8
_COLUMNS_BEYOND = 64
_SUMMARY = re.compile(r"((grand|sub) ?)?(totals?|totale|sum|summe|gesamt):?")
# These may also be grades, so they mark a summary only at the start of a row.
_AVERAGE = re.compile(r"(average|mean):?")


class _Table(NamedTuple):
    """An open table: where the columns asked for stand, and the rows below the headings."""

    path: Path
    sheet: str
    header: Header
    places: list[int]
    rows: Iterator[Row]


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
    with _open(Path(path), names, sheet, warn or warnings.warn) as table:
        return _collect(table, faults)


def preview(path: Path, *names: str, sheet: str | int | None = None) -> list[Column]:
    """The first cells under each other heading of the table that has `names`."""
    with _open(path, names, sheet, lambda _: None) as table:
        headings = [plain(cell) for cell in table.header.cells]
        counts = collections.Counter(headings)
        places = [
            i for i, name in enumerate(headings) if name and counts[name] == 1 and i not in table.places
        ]
        top = itertools.islice(table.rows, ROWS_SEARCHED)
        return _collect(table._replace(places=places, rows=top), Faults()) if places else []


def _open(
    path: Path, names: Sequence[str], sheet: str | int | None, warn: Callable[[str], None]
) -> contextlib.AbstractContextManager[_Table]:
    if is_workbook(path):
        return _open_workbook(path, names, sheet)
    if sheet is not None:
        raise ModelError(f"{path} is not a workbook, so it has no sheets: leave out sheet = {quoted(sheet)}.")
    return _open_delimited(path, names, warn)


@contextlib.contextmanager
def _open_delimited(path: Path, names: Sequence[str], warn: Callable[[str], None]) -> Iterator[_Table]:
    with open_text(path) as file, long_cells():
        top = list(itertools.islice(file, ROWS_SEARCHED))
        if names:
            header = best_header(_possible_headers(path, top), names)
        else:
            header = only_header(str(path), split_rows(path, top, ""), SEPARATORS)
        places = [place_of(str(path), header, name) for name in names] or [0]
        swallowing = []

        def inspect(row: int, lines: list[str]) -> None:
            if row >= header.row and swallows_rows(lines, header.separator, header.width, places):
                problem = f"{path}, row {row}: a quotation mark runs {len(lines)} lines into one row"
                if not is_well_quoted(lines, header.separator):
                    raise ModelError(f"{problem}. Close the quotation, or take the mark out.")
                swallowing.append(problem)

        rows = split_rows(path, itertools.chain(top, file), header.separator, inspect)
        yield _Table(path, "", header, places, itertools.islice(rows, header.row, None))
    if swallowing:
        warn(
            f"{swallowing[0]}, though they look like rows of their own{likewise(len(swallowing))}. "
            "If they are, take the marks out."
        )


def _possible_headers(path: Path, top: list[str]) -> list[Header]:
    candidates = []
    for separator in ("", *SEPARATORS):
        # The wrong separator, or the end of these lines, may leave a quotation open.
        with contextlib.suppress(ModelError):
            for row, cells in split_rows(path, top, separator):
                candidates += [Header(row, separator, cells)] * bool("".join(cells).strip())
    if not candidates:
        is_empty = not "".join(top).strip(SEPARATORS + " \n")
        fault = "is empty" if is_empty else "starts with a quotation that never ends"
        raise ModelError(f"{path} {fault}: give a table with a row of headings.")
    return candidates


@contextlib.contextmanager
def _open_workbook(path: Path, names: Sequence[str], wanted: str | int | None) -> Iterator[_Table]:
    with open_sheet(path, wanted) as sheet:
        shown = sheet.name if sheet.others else ""
        name, top = table_name(path, shown), list(sheet.rows(last=ROWS_SEARCHED))
        elsewhere = f', or give sheet = "…" with one of {listed(sheet.others)}' * bool(sheet.others)
        if not top:
            raise ModelError(f"{name} is empty at the top: give it a row of headings{elsewhere}.")
        used = sorted({place for _, cells in top for place, cell in enumerate(cells) if cell})
        header = best_header((Header(row, "," * (len(used) > 1), cells) for row, cells in top), names)
        if not names and len(used) > 1:
            raise too_many_columns(name, header.cells)
        if not names:
            header = only_header(name, top, "")
            header = header._replace(cells=[""] * used[0] + header.cells)
        places = [place_of(name, header, heading, elsewhere) for heading in names] or used
        # Cells cannot slip sideways as in a text file, so whatever stands beside the table is only a note.
        width = min(max(header.width, max(places) + 1), max(places) + _COLUMNS_BEYOND)
        with contextlib.closing(sheet.rows(width)) as rows:
            yield _Table(path, shown, header, places, _with_values(name, header, places, rows))


def _with_values(table: str, header: Header, places: list[int], rows: Iterable[Row]) -> Iterator[Row]:
    """The rows below the headings, whose formulas at `places` must have been worked out."""
    for row, cells in rows:
        if row > header.row:
            if NO_VALUE in cells:
                for place in (i for i, cell in enumerate(cells) if cell == NO_VALUE and i in places):
                    raise ModelError(
                        f"{table}, row {row}, column {quoted(header.cells[place])}: the formula has no "
                        "stored value, and formulas are never run. Open the workbook in a spreadsheet, and "
                        "save it."
                    )
                cells = ["" if cell == NO_VALUE else cell for cell in cells]
            yield row, cells


def _collect(table: _Table, faults: Faults | None) -> list[Column]:
    header, places, name = table.header, table.places, table_name(table.path, table.sheet)
    width = max(header.width, max(places) + 1)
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
    for row, cells in table.rows:
        if not "".join(cells).strip().strip("\0"):
            continue
        if len(cells) > width and "".join(cells[width:]).strip():
            complaint = (
                f"{name}, row {row} has {len(cells)} cells under {width} headings. If a cell holds a "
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
    size = len(found) - _count_summaries(name, last, faults)
    if not size:
        raise ModelError(f"{name} has no rows of data: add some under the headings.")
    columns = [
        Column(table.path, header.cells[place].strip(), whole, found, header.separator, faults, table.sheet)
        for place, whole in zip(places, blocks, strict=True)
    ]
    return (
        columns if size == len(found) else [column.kept(np.arange(len(found)) < size) for column in columns]
    )


def _count_summaries(name: str, last: Reversible[Row], faults: Faults | None) -> int:
    """How many of the last rows hold totals or the like. Each is reported."""
    count = 0
    for row, cells in reversed(last):
        words = list(filter(None, map(plain, cells)))
        label = next(filter(_SUMMARY.fullmatch, words), None) or next(
            filter(_AVERAGE.fullmatch, words[:1]), None
        )
        if label is None:
            break
        _report(faults, row, f"{name}, row {row}: {quoted(label)} marks a summary, not data. Delete it.")
        count += 1
    return count


def _report(faults: Faults | None, row: int, message: str) -> None:
    if faults is None:
        raise ModelError(message)
    faults.add(row, message)
