"""The values of a sweep, as people type them."""

import decimal
import re
from typing import Any

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import as_numbers
from jaxsim.core.words import quoted
from jaxsim.io.tables.column import SECONDS
from jaxsim.io.tables.durations import seconds_in
from jaxsim.studies.units import read_amount

MOST_SETTINGS = 1000


def read_values(given: Any, time_unit: str | None) -> list[int | float]:
    """In rising order, from the command's text, or from numbers and texts such as "20s"."""
    if isinstance(given, str):
        return read_settings(given, time_unit)
    values = as_numbers(
        "values", [read_amount("values", x, time_unit) for x in (given if np.iterable(given) else [given])], 1
    )
    if not 0 < len(values) <= MOST_SETTINGS or np.isnan(values).any():
        raise ModelError(f"values is {given!r:.60}: give from 1 to {MOST_SETTINGS:,} numbers.")
    return _whole_where_possible(values.tolist())


def _whole_where_possible(values: Any) -> list[int | float]:
    return [int(x) if abs(x) < 2**53 and x == int(x) else float(x) for x in sorted(set(values))]


def read_settings(text: str, time_unit: str | None = None) -> list[int | float]:
    """The values in a list such as 1,2,4 or a range such as 1:6 or 0.1:0.5:0.1, in rising order."""
    typed = re.split(r",|:|\.\.", text)
    if any(seconds_in(part) is not None for part in typed):
        return _read_times(text, time_unit)
    values = set()
    try:
        for item in text.split(","):
            parts = [decimal.Decimal(part) for part in re.split(r":|\.\.", item)]
            if len(parts) > 3 or not all(abs(part) < 1e300 for part in parts):
                raise ValueError
            first, last, step = parts[0], parts[min(1, len(parts) - 1)], parts[2] if len(parts) == 3 else 1
            if step <= 0 or last < first or (len(parts) == 2 and (last - first) % 1):
                raise ValueError
            count = min(int((last - first) / step), MOST_SETTINGS) + 1
            values |= {first + i * step for i in range(count)}
    except (ValueError, ArithmeticError):
        raise ModelError(
            f"The values are {quoted(text)}: give a list such as 1,2,4, whole steps such as 1:6, or "
            "first:last:step such as 0.1:0.5:0.1."
        ) from None
    if len(values) > MOST_SETTINGS:
        raise ModelError(f"{quoted(text)} has over {MOST_SETTINGS:,} values, the limit: take larger steps.")
    return _whole_where_possible(values)


def _read_times(text: str, time_unit: str | None) -> list[int | float]:
    """Values with units. A range is stepped in seconds, in which it lands on its end."""

    def in_seconds(part: re.Match[str]) -> str:
        seconds = 0.0 if part[0].strip() == "0" else seconds_in(part[0])
        if seconds is None:
            raise ModelError("mix times with other numbers: give each a unit, as in 30s:2min:30s")
        return f"{seconds:.15g}"

    try:
        if any(item.count(":") == 1 for item in text.replace("..", ":").split(",")):
            raise ModelError("are times, whose range needs a step: write first:last:step, as in 30s:2min:30s")
        bare = re.sub(r"[^,:]+", in_seconds, text.replace("..", ":"))
        if time_unit is None:
            raise ModelError('are times, but the model has no unit: put time_unit = "minutes", say, on top')
    except ModelError as problem:
        raise ModelError(f"The values {quoted(text)} {problem}.") from None
    return read_settings(",".join(f"{one / SECONDS[time_unit]:.12g}" for one in read_settings(bare)))
