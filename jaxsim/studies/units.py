"""A model's unit of time: reading times in it, showing them as people do, and naming parts."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.record import Record
from jaxsim.core.words import number, quoted
from jaxsim.io.tables.cells import read_rate, read_typed
from jaxsim.io.tables.column import SECONDS, Spelling
from jaxsim.service import ServiceNetwork

HOUR, DAY = 3600, 86400
"""In seconds."""
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_SYMBOLS = {
    "days": "days", "hours": "h", "minutes": "min", "seconds": "s", "milliseconds": "ms",
    "microseconds": "µs", "nanoseconds": "ns",
}  # fmt: skip


def unit_of(model: Any) -> str | None:
    return model._stated.get("time_unit")


def with_unit(model: Any, time_unit: str | None) -> Any:
    """`model`, whose numbers are said to be in this unit if one is given."""
    if not isinstance(model, Record):
        hint = "read it with jaxsim.load" if isinstance(model, str | Path) else "give a model"
        raise ModelError(f"The model is {model!r:.60}: {hint}.")
    if time_unit is None:
        return model
    unit = Spelling(time_unit=time_unit).time_unit
    if unit_of(model) not in (None, unit):
        raise ModelError(
            f"time_unit is {quoted(time_unit)}, but the model is in {unit_of(model)}: leave it out."
        )
    return model._stating(time_unit=unit)


def read_amount(what: str, given: Any, unit: str | None, is_rate: bool = False) -> Any:
    """A number as it is, or text such as "20s", "80%" or a rate's "3/h" as a number."""
    if not isinstance(given, str):
        return given
    text = given.strip()
    sign, size = (-1, text[1:]) if text.startswith(("-", "−")) else (1, text.removeprefix("+"))
    try:
        return sign * (read_rate if is_rate else read_typed)(size, unit)
    except ModelError as problem:
        raise problem.within(f"{what}: {quoted(given)} ", ".") from None


def read_times(unit: str | None, **given: Any) -> dict[str, Any]:
    """The options that were given, in the model's unit."""
    return {name: read_amount(flag(name), x, unit) for name, x in given.items() if x is not None}


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


class Scale(NamedTuple):
    """How some numbers are shown: times `factor`, with `sign` after them. `name` is the unit in full."""

    factor: float = 1
    sign: str = ""
    name: str = ""

    @classmethod
    def of_times(cls, times: Any, unit: str | None) -> "Scale":
        """The longest unit of which a middling one of `times` is two or more."""
        if unit is None:
            return cls()
        seconds = np.abs(np.asarray(times, float)) * SECONDS[unit]
        seconds = seconds[(seconds > 0) & (seconds < np.inf)]
        typical = np.median(seconds) if seconds.size else 2 * SECONDS[unit]
        if SECONDS[unit] > 1:
            # Nobody who counts in minutes wants a wait of next to nothing in microseconds.
            typical = max(typical, 2)
        name = next((name for name in _SYMBOLS if typical > 1.999 * SECONDS[name]), "nanoseconds")
        return cls(SECONDS[unit] / SECONDS[name], f" {_SYMBOLS[name]}", name)

    def text(self, value: Any, digits: int = 4) -> str:
        return number(self.factor * value, digits) + self.sign


PERCENT = Scale(100, "%")


def duration(time: Any, unit: str | None, digits: int = 4) -> str:
    """Such as "20 s", "1 h" or "7.5 days"."""
    for name, text in (("minutes", "1 min"), ("hours", "1 h"), ("days", "1 day")) if unit else ():
        if np.isclose(time * SECONDS[str(unit)], SECONDS[name]):
            return text
    return Scale.of_times(time, unit).text(time, digits)


def clock(seconds: float) -> str:
    return f"{int(seconds // 3600):02}:{int(seconds // 60 % 60):02}"


def clock_names(starts: Iterable[int], days: int) -> list[str]:
    """For seconds into a period of so many days. A week begins on Monday."""
    heads = [f"day {day + 1}, " for day in range(days)] if days > 1 else [""]
    heads = [f"{day[:3]} " for day in WEEKDAYS] if days == len(WEEKDAYS) else heads
    return [heads[day] + clock(rest) for day, rest in (divmod(start, DAY) for start in starts)]


def moment_names(times: np.ndarray, period: float | None, unit: str | None) -> list[str]:
    """Times into a period: by the clock if the period is whole days, and else as lengths of time."""
    if (names := _on_the_clock(times, period, unit)) is not None:
        return names
    scale = Scale.of_times(times, unit)
    return [scale.text(time, 6) for time in times]


def part_names(net: ServiceNetwork, unit: str | None) -> list[str]:
    """When each part of the period begins."""
    period = float(net.period or 0)
    starts = np.arange(net.parts) * period / net.parts
    return _on_the_clock(starts, period, unit) or [f"from {x}" for x in moment_names(starts, period, unit)]


def _on_the_clock(times: np.ndarray, period: float | None, unit: str | None) -> list[str] | None:
    days = (period or 0) * SECONDS[unit] / SECONDS["days"] if unit else 0.5
    minutes = times * SECONDS[unit or "seconds"] / 60
    if np.allclose([days, *minutes], np.round([days, *minutes]), rtol=1e-9) and days <= 366:
        return clock_names((60 * round(minute) for minute in minutes), round(days))
    return None
