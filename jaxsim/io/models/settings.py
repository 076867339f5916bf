"""Changing one parameter of a model file, named by a path such as `doctor.service.mean`."""

import copy
import dataclasses
import decimal
import re
from typing import Any

from jaxsim.core.errors import ModelError
from jaxsim.core.words import did_you_mean, listed, quoted
from jaxsim.io.models.document import ModelFile, build
from jaxsim.io.models.section import Section, key_name
from jaxsim.io.tables.column import SECONDS
from jaxsim.io.tables.durations import seconds_in

MOST_SETTINGS = 1000
_RECIPROCAL = {"mean": "rate", "rate": "mean"}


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
    return [
        int(value) if value == int(value) and abs(value) < 2**53 else float(value) for value in sorted(values)
    ]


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


def with_setting(file: ModelFile, parameter: str, value: int | float) -> ModelFile:
    """The model of `file` with `parameter` at `value`. Its data files are not read again."""
    document = copy.deepcopy(file.document)
    holder, key = locate(document, parameter)
    if isinstance(holder, dict) and key not in holder and key in _RECIPROCAL:
        spelled = {key_name(typed): typed for typed in holder}
        if other := spelled.get(_RECIPROCAL[key]):
            if key_name(str(holder.get(spelled.get("law")))) in ("exponential", "empirical"):
                del holder[other]
            elif key == "rate" and value:
                key, value = other, 1 / value
    holder[key] = _over_the_period(file, key, holder[key], value) if _is_list(holder, key) else value
    return build(document, file.text, dataclasses.replace(file.source, warnings=[]))


def meaning_of(file: ModelFile, parameter: str) -> str:
    """A sentence on what one value does to a list over the period; or nothing, if `parameter` is no list."""
    holder, key = locate(file.document, parameter)
    if not _is_list(holder, key):
        return ""
    if key_name(key) == "rates":
        effect = "scales it to that mean over the period"
    else:
        effect = "puts that many in every part" + " that has any" * (0 in holder[key])
    return (
        f"{parameter} is a list in the file, and each setting {effect}. To vary one entry, name it by its "
        f"number from 0, as in {key}[1]."
    )


def _is_list(holder: Any, key: Any) -> bool:
    return isinstance(holder, dict) and isinstance(holder.get(key), list)


def _over_the_period(file: ModelFile, key: str, entries: list[Any], value: int | float) -> list[Any]:
    if key_name(key) == "servers":
        return [0 if entry == 0 else value for entry in entries]
    rates = Section(file.source, "", {key: entries}).each(key, Section.number)
    if not any(rates):
        raise ModelError(f"The {key} are all 0, so they cannot be scaled: vary one, as in {key}[0].")
    return [rate * value * len(rates) / sum(rates) for rate in rates]


def locate(document: dict[str, Any], parameter: str) -> tuple[Any, Any]:
    """The table or list that holds `parameter`, and its key there. The last key may be one left unsaid."""
    holder: Any = document
    key: Any = None
    rest = [key_name(part) for part in re.sub(r"\[(\d+)\]", r".\1", parameter).split(".")]
    while True:
        children = _children(holder)
        # A station's name may itself hold dots.
        length = next((i for i in range(len(rest), 0, -1) if ".".join(rest[:i]) in children), 0)
        only = _only_table(holder, key)
        if length:
            parent, key = children[".".join(rest[:length])]
            holder, rest = parent[key], rest[length:]
            if not rest and (not isinstance(holder, dict | list) or _spans_the_period(parent, key)):
                return parent, key
        elif rest and only is not None:
            holder, key = only, None
        elif len(rest) == 1 and isinstance(holder, dict) and not _tables(holder):
            return holder, rest[0]
        else:
            problem = f"there is no {quoted(rest[0])}" if rest else "it is not one number"
            advice = did_you_mean(rest[0], children) if rest else ""
            advice = advice or (f"Go on with one of {listed(children)}." if children else "Shorten it.")
            raise ModelError(f"The parameter is {quoted(parameter)}, but {problem}. {advice}")


def _spans_the_period(holder: Any, key: Any) -> bool:
    name = key_name(str(key))
    return isinstance(holder[key], list) and (name == "servers" or name == "rates" and _is_poisson(holder))


def _is_poisson(table: dict[str, Any]) -> bool:
    return any((key_name(key), key_name(str(value))) == ("law", "poisson") for key, value in table.items())


def _tables(holder: Any, kind: str = "station") -> list[Any]:
    found = (
        [value for key, value in holder.items() if key_name(key) == kind] if isinstance(holder, dict) else []
    )
    return found[0] if found and isinstance(found[0], list) else []


def _only_table(holder: Any, key: Any) -> Any:
    """The table that a path may step into without naming it, from the `holder` that it found under `key`."""
    tables = holder if isinstance(holder, list) else _tables(holder)
    if isinstance(holder, dict) and key_name(str(key)) == "arrivals":
        tables = list(holder.values())
    return tables[0] if len(tables) == 1 and isinstance(tables[0], dict) else None


def _children(holder: Any) -> dict[str, tuple[Any, Any]]:
    if isinstance(holder, dict):
        own = {key_name(key): (holder, key) for key in holder}
        if "rates" in own and _is_poisson(holder):
            own.setdefault("rate", own["rates"])
        # Of two that share a name a station comes first, and the other is reached as pool.NAME or class.NAME.
        others = _children(_tables(holder, "class")) | _children(_tables(holder, "pool"))
        others = {name: child for name, child in others.items() if not name.isdigit() and name not in own}
        return own | others | _children(_tables(holder))
    if not isinstance(holder, list):
        return {}
    named = {
        key_name(str(value)): (holder, i)
        for i, entry in enumerate(holder)
        for key, value in (entry.items() if isinstance(entry, dict) else ())
        if key_name(key) == "name"
    }
    return named | {str(i): (holder, i) for i in range(len(holder)) if str(i) not in named}
