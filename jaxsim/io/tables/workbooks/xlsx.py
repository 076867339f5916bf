"""Excel's workbooks, by way of openpyxl."""

import datetime
import functools
import itertools
import operator
from collections.abc import Iterator
from typing import IO, Any

from jaxsim.io.tables.workbooks.values import MOST_ROWS, NO_VALUE, Rows, time_from


class Xlsx:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._values = self._load(data_only=True)
        self.names = [sheet.title for sheet in self._values.worksheets]
        self.hidden = {sheet.title for sheet in self._values.worksheets if sheet.sheet_state != "visible"}

    def _load(self, data_only: bool) -> Any:
        import openpyxl

        return openpyxl.load_workbook(self._file, read_only=True, data_only=data_only, keep_links=False)

    @functools.cached_property
    def _formulas(self) -> Any:
        return self._load(data_only=False)

    def rows(self, name: str, width: int | None) -> Iterator[Rows]:
        from openpyxl.cell.read_only import EMPTY_CELL
        from openpyxl.utils.datetime import to_excel

        def second_pass() -> Iterator[tuple[int, Any]]:
            yield from _cells(self._formulas[name], width)

        epoch, formulas = self._values.epoch, second_pass()
        for row, cells in _cells(self._values[name], width):
            if all(map(operator.is_, cells, itertools.repeat(EMPTY_CELL))):
                yield row, 1, ()
                continue
            values, written = [cell.value for cell in cells], None
            for place, (cell, value) in enumerate(zip(cells, values, strict=True)):
                if isinstance(value, datetime.datetime | datetime.timedelta):
                    values[place] = time_from(to_excel(value, epoch), epoch)
                # openpyxl gives values or formulas, so it takes both to tell such a formula from a blank.
                elif value is None and cell is not EMPTY_CELL and cell.data_type == "n":
                    written = written or next(found for number, found in formulas if number == row)
                    values[place] = NO_VALUE if written[place].data_type == "f" else None
            yield row, 1, values


def _cells(sheet: Any, width: int | None) -> Iterator[tuple[int, Any]]:
    # Some programs state a sheet's size wrongly, and rows beyond it would be lost.
    sheet.reset_dimensions()
    for row, cells in enumerate(sheet.iter_rows(max_col=width), 1):
        if row > MOST_ROWS:
            raise ValueError(f"it has over {MOST_ROWS:,} rows")
        yield row, cells
