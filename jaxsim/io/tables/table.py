"""Finding named columns in a table as a spreadsheet saves it, in text or as a workbook, or in a frame.

    time, bid = read_columns(path, "time", "bid")
    seconds = read_stamps(time, Spelling(time_unit="seconds"))    # stamps.py
    bids = read_numbers(bid)                                      # cells.py
    bid.require(bids > 0, "is not above 0: correct it")           # names the file, row and cell

Reading takes time and memory in proportion to the file.
"""

import collections
import contextlib
import itertools
import operator
import os
import re
import warnings
from array import array
from collections.abc import Callable, Iterable, Iterator, Reversible, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.words import likewise, listed, plain, quoted
from jaxsim.io.tables.column import KEYS, Column, Faults, Origin, Wording, as_cells
from jaxsim.io.tables.delimited import SEPARATORS, Row, is_well_quoted, long_cells, split_rows, swallows_rows
from jaxsim.io.tables.frames import Frame, open_frame, open_parquet
from jaxsim.io.tables.headings import (
    ROWS_SEARCHED,
    Header,
    best_header,
    only_header,
    place_of,
    too_many_columns,
)
from jaxsim.io.tables.numbering import find_columns
from jaxsim.io.tables.workbooks import Sheet, open_sheet
from jaxsim.io.tables.workbooks.merged import unmerged
from jaxsim.io.text import File, identify

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

TableSource: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | pl.DataFrame"
_Finder: TypeAlias = Callable[[str, Sequence[Header], str], tuple[Header, list[int]]]
"""From a table's name, its first rows and some advice, to its headings and the places of the columns."""

_CELLS_PER_BLOCK = 1 << 16
_MOST_SUMMARIES = 8
_COLUMNS_BEYOND = 64
_SUMMARY = re.compile(r"((grand|sub) ?)?(totals?|totale|sum|summe|gesamt):?")
# These may also be grades, so they mark a summary only at the start of a row.
_AVERAGE = re.compile(r"(average|mean):?")


class OpenTable(NamedTuple):
    """An open table: where the columns asked for stand, and the rows below the headings."""

    origin: Origin
    header: Header
    places: list[int]
    rows: Iterator[Row] | Frame


def read_columns(
    source: TableSource,
    *names: str,
    sheet: str | int | None = None,
    faults: Faults | None = None,
    warn: Callable[[str], None] | None = None,
    wording: Wording = KEYS,
) -> list[Column]:
    """The columns with these headings, in this order. With no names, the table's only column.

    Whatever stands above the headings is a title. Empty rows are passed over, and no other row is.

    Args:
        source: a file, or a pandas or Polars frame. A pandas index that has a name counts as a column, and
            one of times that has none is called "index".
        sheet: which of a workbook, by name or by number from 1. The default is the first that is shown.
        faults: records bad rows, which would otherwise be errors. Those with too many cells and those of
            totals are left out, and the columns go on to record their bad cells in it.
        warn: is told of doubts. By default they are Python warnings.
    """
    with open_table(source, list(map(str, names)), sheet, faults, warn or warnings.warn, wording) as table:
        return collect(table, faults)


def preview(column: Column) -> list[Column]:
    """The first cells under each other heading of this column's table."""
    origin = column.origin
    with open_table(origin.source, [column.name], origin.sheet, Faults(), lambda _: None, KEYS) as table:
        headings = [plain(cell) for cell in table.header.cells]
        counts = collections.Counter(headings)
        places = [
            i for i, name in enumerate(headings) if name and counts[name] == 1 and i not in table.places
        ]
        top = table.rows if isinstance(table.rows, Frame) else itertools.islice(table.rows, ROWS_SEARCHED)
        return collect(table._replace(places=places, rows=top), Faults()) if places else []


def open_table(
    source: TableSource,
    names: Sequence[str],
    sheet: str | int | None,
    faults: Faults | None,
    warn: Callable[[str], None],
    wording: Wording,
    by_number: bool = False,
) -> contextlib.AbstractContextManager[OpenTable]:
    def find(table: str, candidates: Sequence[Header], elsewhere: str) -> tuple[Header, list[int]]:
        if by_number:
            return find_columns(table, candidates, names, warn, elsewhere)
        header = best_header(candidates, names)
        return header, [place_of(table, header, name, elsewhere) for name in names]

    if not isinstance(source, str | os.PathLike):
        frame = open_frame(source)
    elif (file := identify(Path(source))).encoding:
        _refuse_sheet(str(source), sheet, wording)
        return _open_delimited(file, find if names else None, warn)
    elif file.media_type == "application/vnd.apache.parquet":
        frame = open_parquet(file.path)
    else:
        return _open_workbook(file.path, find if names else None, sheet, faults, wording)
    name, header = frame.origin.name, Header(0, ",", frame.headings)
    _refuse_sheet(name, sheet, wording)
    if not names and len(header.cells) != 1:
        raise too_many_columns(name, header.cells)
    header, places = find(name, [header], "")
    return contextlib.nullcontext(OpenTable(frame.origin, header, places or [0], frame))


def _refuse_sheet(table: str, sheet: str | int | None, wording: Wording) -> None:
    if sheet is not None:
        raise ModelError(
            f"{table} is not a workbook, so it has no sheets: leave out {wording.sheet} {quoted(sheet)}."
        )


@contextlib.contextmanager
def _open_delimited(found: File, find: _Finder | None, warn: Callable[[str], None]) -> Iterator[OpenTable]:
    path = found.path
    with found.open_text() as file, long_cells():
        top = list(itertools.islice(file, ROWS_SEARCHED))
        if find:
            header, places = find(str(path), _possible_headers(path, top), "")
        else:
            header, places = only_header(str(path), split_rows(path, top, ""), SEPARATORS), [0]
        swallowing = []

        def inspect(row: int, lines: list[str]) -> None:
            if row >= header.row and swallows_rows(lines, header.separator, header.width, places):
                problem = f"{path}, row {row}: a quotation mark runs {len(lines)} lines into one row"
                if not is_well_quoted(lines, header.separator):
                    raise ModelError(f"{problem}. Close the quotation, or take the mark out.")
                swallowing.append(problem)

        rows = split_rows(path, itertools.chain(top, file), header.separator, inspect)
        yield OpenTable(
            Origin(path, str(path), header.separator),
            header,
            places,
            itertools.islice(rows, header.row, None),
        )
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
def _open_workbook(
    path: Path, find: _Finder | None, wanted: str | int | None, faults: Faults | None, wording: Wording
) -> Iterator[OpenTable]:
    with open_sheet(path, wanted) as sheet:
        name = f"{path}, sheet {quoted(sheet.name)}" if sheet.others else str(path)
        first = list(itertools.islice(sheet.rows, ROWS_SEARCHED))
        # A title or a heading that is merged across columns belongs to the first.
        downward = [(start, (end[0], start[1])) for start, end in sheet.merged]
        texts = ((row, sheet.cells(row, values)) for row, values in first if row <= ROWS_SEARCHED)
        top = [(row, cells) for row, cells, _ in unmerged(texts, downward)]
        elsewhere = f', or give {wording.sheet} "…" with one of {listed(sheet.others)}' * bool(sheet.others)
        if not top:
            raise ModelError(f"{name} is empty at the top: give it a row of headings{elsewhere}.")
        used = sorted({place for _, cells in top for place, cell in enumerate(cells) if cell})
        candidates = [Header(row, "," * (len(used) > 1), cells) for row, cells in top]
        if find:
            header, places = find(name, candidates, elsewhere)
        elif len(used) > 1:
            raise too_many_columns(name, best_header(candidates, ()).cells)
        else:
            header = only_header(name, top, "")
            header, places = header._replace(cells=[""] * used[0] + header.cells), used
        # Cells cannot slip sideways as in a text file, so whatever stands beside the table is only a note.
        width = min(max(header.width, max(places) + 1), max(places) + _COLUMNS_BEYOND)
        origin = Origin(path, name, header.separator, sheet.name, is_1904=sheet.survey.is_1904)
        texts = (
            (row, sheet.cells(row, values[:width])) for row, values in itertools.chain(first, sheet.rows)
        )
        table = OpenTable(origin, header, places, texts)
        yield table._replace(rows=_below_headings(table, sheet, texts, faults))


def _below_headings(
    table: OpenTable, sheet: Sheet, rows: Iterable[Row], faults: Faults | None
) -> Iterator[Row]:
    """The rows of data, with a merged cell's value in each that it covers."""
    origin, header, places = table.origin, table.header, table.places
    for row, place in sheet.survey.unstored:
        if row > header.row and place in places:
            raise ModelError(
                f"{origin.row(row)}, column {quoted(header.cells[place])}: the formula has no stored value, "
                "and formulas are never run. Open the workbook in a spreadsheet, and save it."
            )
    areas = [area for area in sheet.merged if area[0][0] >= header.row]
    for row, cells, repeated in unmerged(rows, areas):
        if repeated and repeated.issuperset(places):
            _report(
                faults,
                row,
                f"{origin.row(row)}: its cells under {listed(header.cells[place] for place in places)} are "
                "merged with those above, so it may be the same record or another. Unmerge them.",
            )
        elif row > header.row:
            yield row, cells


def collect(table: OpenTable, faults: Faults | None) -> list[Column]:
    import polars as pl

    origin, header, places, name = table.origin, table.header, table.places, table.origin.name
    if isinstance(table.rows, Frame):
        return table.rows.columns(places, faults)
    width = max(header.width, max(places) + 1)
    blocks: list[list[pl.Series]] = [[] for _ in places]
    pending: list[str] = []
    numbers = array("i")
    last: collections.deque[Row] = collections.deque(maxlen=_MOST_SUMMARIES)
    too_wide, first_complaint = 0, ""

    def close_block() -> None:
        for i, whole in enumerate(blocks):
            whole.append(as_cells(pending[i :: len(places)]))
        pending.clear()

    # A slice gives a list, where one place would give its bare cell.
    take = operator.itemgetter(*places if len(places) > 1 else [slice(places[0], places[0] + 1)])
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
        pending += take(cells if len(cells) >= width else cells + [""] * width)
        numbers.append(row)
        last.append((row, cells))
        if len(pending) >= _CELLS_PER_BLOCK:
            close_block()
    close_block()
    # What most rows share is the form of the file, and no fault of theirs.
    if too_wide > len(numbers):
        raise ModelError(first_complaint)
    found = np.frombuffer(numbers, np.intc)
    size = len(found) - _count_summaries(name, last, faults)
    if not size:
        raise ModelError(f"{name} has no rows of data: add some under the headings.")
    return [
        Column(origin, header.cells[place].strip(), pl.concat(whole)[:size], found[:size], faults)
        for place, whole in zip(places, blocks, strict=True)
    ]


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
        if faults is None:
            raise ModelError(f"{name}, row {row}: {quoted(label)} marks a summary, not data. Delete it.")
        faults.summaries.insert(0, row)
        count += 1
    return count


def _report(faults: Faults | None, row: int, message: str) -> None:
    if faults is None:
        raise ModelError(message)
    faults.add(row, message)
