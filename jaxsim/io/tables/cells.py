"""Numbers as people write them: decimal commas, grouped thousands, percentages and durations."""

import dataclasses
import functools
import math
import re
import statistics
import unicodedata
from typing import Any

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.io.tables.column import SECONDS, Column, Spelling, tidied
from jaxsim.io.tables.durations import seconds_in, seconds_on_clock


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+"
    return re.compile(rf"([-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+))([eE][-+]?\d{{1,4}})? ?(%)?")


_NUMBER = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_MARKED = re.compile(r"(?<![\d.,])\d+(?:[.,]\d+)+")
_WITH_UNIT = r"^(?:.{0,40}[a-zA-Z] ?)?([0-9][0-9.]{0,20},[0-9.,]{0,20}[0-9]) ?[a-zA-Z]+\.?$"
_PLAIN_CLOCK = r"^[0-9][0-9]?:[0-5][0-9]:[0-5][0-9](\.[0-9]{1,9})?$"
_VOTES = 101
_RATE = re.compile(r"(\S.{0,40}?) ?(?:/| per ) ?(\S.{0,40})", re.IGNORECASE)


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
    seconds = seconds_on_clock(cell, spelling)
    if seconds is None:
        seconds = seconds_in(_MARKED.sub(lambda amount: _with_point(amount[0], decimal), cell))
    if seconds is not None:
        return spelling.from_seconds(seconds)
    if any(grammar.fullmatch(cell) for grammar in _NUMBER.values()):
        raise ModelError(f'does not fit the decimal mark "{decimal}": write all the numbers one way')
    raise ModelError("is not a number: correct it")


def read_typed(text: str, time_unit: str | None) -> float:
    """As `read_number`, of a model file's key or an option, where no other cell could settle a comma."""
    if "," in text:
        raise ModelError("has a comma: write it with a decimal point and no thousands mark")
    return read_number(text, Spelling(time_unit=time_unit))


def read_rate(text: str, time_unit: str | None) -> float:
    """As `read_typed`, or so many in a time: "3/h", "3 per hour", "1 per 20 min"."""
    if not (match := _RATE.fullmatch(text)):
        return read_typed(text, time_unit)
    count, time = match[1], match[2] if match[2][0].isdigit() else f"1 {match[2]}"
    if is_duration(count) or not seconds_in(time):
        raise ModelError('is not a rate: write it like "3/h" or "1 per 20 min"')
    if time_unit is None:
        raise ModelError(
            'is a rate in time, but the model has no unit: put time_unit = "minutes", say, on top'
        )
    return read_typed(count, None) / read_typed(time, time_unit)


def is_duration(text: str) -> bool:
    return not _RATE.fullmatch(text) and (":" in text or seconds_in(text) is not None)


def _in_model_unit(value: Any, spelling: Spelling) -> Any:
    return spelling.from_seconds(value * SECONDS[spelling.unit]) if spelling.unit else value


def _with_point(amount: str, decimal: str) -> str:
    return amount.translate(_TO_PYTHON[decimal]) if _NUMBER[decimal].fullmatch(amount) else amount


def decimal_marks(cell: str) -> list[str]:
    """The decimal marks under which `cell` is a number."""
    return [mark for mark, grammar in _NUMBER.items() if grammar.fullmatch(_tidy(cell))]


def _find_decimal(column: Column, spelling: Spelling) -> str:
    """The mark shown by most of the first cells that read only one way."""
    marked = column.kept(column.text.str.contains("^[^:]*[.,][^:]*$").to_numpy())
    # The first cells nearly always settle it.
    for texts in (marked.text.head(10 * _VOTES), marked.text):
        cells = tidied(texts.str.replace(_WITH_UNIT, "$1")).str.replace("−", "-", literal=True)
        point, comma = (cells.str.contains(f"^{_NUMBER[mark].pattern}$").to_numpy() for mark in ".,")
        if (votes := point[point != comma][:_VOTES]).size:
            return "." if statistics.mode(votes) else ","
    doubtful = point & cells.str.contains(",", literal=True).to_numpy()
    # 1.234 is a plain decimal, unless the file looks as if it came from a land of decimal commas.
    separator = column.origin.separator
    if not doubtful.any() and separator != ",":
        doubtful = point & (separator == ";" or column.text.str.contains("^[0-9]{3}$").any())
    if doubtful.any():
        raise marked.error(
            np.argmax(doubtful),
            f'may hold a decimal mark or thousands: give {spelling.wording.decimal} "." or ","',
        )
    return "."


def read_numbers(column: Column, spelling: Spelling | None = None) -> np.ndarray:
    """A column's finite values. Any other cell is reported by its row."""
    spelling = spelling or Spelling()
    decimal = column.decimal or spelling.decimal or _find_decimal(column, spelling)
    spelling, cells = dataclasses.replace(spelling, decimal=decimal), column.text
    # Polars reads the plainest numbers and durations at once, and leaves NaN for the rest.
    values = np.full(len(column), np.nan)
    if spelling.time_unit or not spelling.unit:
        numerals = cells if decimal == "." else cells.str.replace_many([",", "."], [".", ","])
        values[:] = _in_model_unit(numerals.cast(float, strict=False).to_numpy(), spelling)
    if spelling.time_unit and (on_clock := cells.str.contains(_PLAIN_CLOCK).to_numpy()).any():
        times = cells.filter(on_clock).str.to_time("%H:%M:%S%.f", strict=False).to_physical().to_numpy()
        values[on_clock] = spelling.from_seconds(times // 10**9 + times % 10**9 / 10**9)
    rest = ~np.isfinite(values)
    values[rest] = column.kept(rest).convert(functools.partial(read_number, spelling=spelling))
    return values
