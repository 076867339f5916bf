"""Numbers as people write them: decimal commas, grouped thousands, percentages and durations."""

import functools
import math
import re
import statistics
import unicodedata
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.io.tables.column import SECONDS, Column, Spelling
from jaxsim.io.tables.durations import seconds_in, seconds_on_clock


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+"
    return re.compile(rf"([-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+))([eE][-+]?\d{{1,4}})? ?(%)?")


_NUMBER = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_MARKED = re.compile(r"(?<![\d.,])\d+(?:[.,]\d+)+")
_WITH_UNIT = re.compile(r"(?:.{0,40}[a-zA-Z] ?)?(\d[\d.]{0,20},[\d.,]{0,20}\d) ?[a-zA-Z]+\.?")
_NOT_PLAIN = {".": re.compile(r"[^-+\d.eE\n]"), ",": re.compile(r"[^-+\d,eE\n]")}
_BARE_HUNDREDS = re.compile(r"^\d{3}$", re.MULTILINE)
_VOTES = 101


def _tidy(cell: str) -> str:
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")


def read_number(cell: str, spelling: Spelling) -> float:
    """The finite value of one cell. The error's text completes a sentence that starts with the cell."""
    cell = _tidy(cell)
    decimal = spelling.decimal or "."
    if match := _NUMBER[decimal].fullmatch(cell):
        digits, exponent, percent = match.groups()
        # Moving the exponent makes 7% the same float as 0.07.
        power = int(exponent[1:] if exponent else 0) - 2 * bool(percent)
        value = float(f"{digits.translate(_TO_PYTHON[decimal])}e{power}")
        if not math.isfinite(value):
            raise ModelError("is too large: give a finite number")
        return _in_model_unit(value, spelling)
    seconds = seconds_on_clock(cell, spelling.format)
    if seconds is None:
        seconds = seconds_in(_MARKED.sub(lambda amount: _with_point(amount[0], decimal), cell))
    if seconds is not None:
        return spelling.from_seconds(seconds)
    if any(grammar.fullmatch(cell) for grammar in _NUMBER.values()):
        raise ModelError(f'does not fit the decimal mark "{decimal}": write all the numbers one way')
    raise ModelError("is not a number: correct it")


def _in_model_unit(value: Any, spelling: Spelling) -> Any:
    return spelling.from_seconds(value * SECONDS[spelling.unit]) if spelling.unit else value


def _with_point(amount: str, decimal: str) -> str:
    return amount.translate(_TO_PYTHON[decimal]) if _NUMBER[decimal].fullmatch(amount) else amount


def decimal_marks(cell: str) -> list[str]:
    """The decimal marks under which `cell` is a number."""
    return [mark for mark, grammar in _NUMBER.items() if grammar.fullmatch(_tidy(cell))]


def _marked_cells(column: Column) -> Iterator[tuple[int, str]]:
    """The cells that may be numbers with a point or a comma, and their indices."""
    first = 0
    for block in column.blocks:
        if "." in block or "," in block:
            for index, cell in enumerate(block.split("\n"), first):
                if ("." in cell or "," in cell) and ":" not in cell:
                    yield index, amount[1] if (amount := _WITH_UNIT.fullmatch(cell)) else cell
        first += block.count("\n") + 1


def _find_decimal(column: Column) -> str:
    """The mark shown by most of the first cells that read only one way."""
    doubtful, votes = None, list[str]()
    for index, cell in _marked_cells(column):
        marks = decimal_marks(cell)
        if len(marks) == 1:
            votes += marks
            if len(votes) == _VOTES:
                break
        elif marks and (doubtful is None or "," in cell and "," not in doubtful[1]):
            doubtful = index, cell
    if votes:
        return statistics.mode(votes)
    if doubtful is None:
        return "."
    # 1.234 is a plain decimal, unless the file looks as if it came from a land of decimal commas.
    grouped = column.separator != "," and any(map(_BARE_HUNDREDS.search, column.blocks))
    if "," in doubtful[1] or column.separator == ";" or grouped:
        raise column.error(doubtful[0], 'may hold a decimal mark or thousands: give decimal = "." or ","')
    return "."


def read_numbers(column: Column, spelling: Spelling | None = None) -> np.ndarray:
    """A column's finite values. Any other cell is reported by its row."""
    given = spelling or Spelling()
    decimal = given.decimal or _find_decimal(column)
    settled = Spelling(decimal, given.format, given.unit, given.time_unit)

    def read_block(block: str) -> np.ndarray | None:
        if _NOT_PLAIN[decimal].search(block):
            return None
        try:
            values = np.fromiter(map(float, block.replace(",", ".").split("\n")), float)
            return _in_model_unit(values, settled) if np.isfinite(values).all() else None
        except ValueError:
            return None

    return column.convert(functools.partial(read_number, spelling=settled), read_block, float)
