"""One table of a model file, read key by key, with errors that say where."""

import contextlib
import dataclasses
import inspect
import math
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import as_numbers, whole_number
from jaxsim.core.words import did_you_mean, listed, plain, quoted
from jaxsim.io.tables.cells import is_duration, read_rate, read_typed
from jaxsim.io.tables.column import Column
from jaxsim.io.tables.matrix import read_matrix
from jaxsim.io.tables.table import read_columns

T = TypeVar("T")
Reader = Callable[["Section", str], Any]
"""Reads one key of a section, as `Section.number` or `laws.read_law` do."""
RATE_KEYS = ("rate", "rates", "by_state", "environment", "service_rate")
"""Their numbers may be written as "3/h"."""
_NEVER_TIMES = ("by_state", "environment")


class PlacedError(ModelError):
    """An error that already names its file."""


@dataclasses.dataclass
class Source:
    """What the sections of one file share.

    Attributes:
        warnings: what the user should know, though the model can be built.
        files: the data files that it names.
        columns: the data read so far, so that a file used twice is read once.
    """

    path: Path
    time_unit: str | None = None
    warnings: list[str] = dataclasses.field(default_factory=list)
    files: set[Path] = dataclasses.field(default_factory=set)
    columns: dict[tuple[object, ...], list[Column]] = dataclasses.field(default_factory=dict)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def table(self, path: Path, *names: str, sheet: str | int | None = None) -> list[Column]:
        """The columns with these headings, or with no names the file's only one."""
        if (key := (path, sheet, *names)) not in self.columns:
            self.columns[key] = read_columns(path, *names, sheet=sheet, warn=self.warn)
        return self.columns[key]


def key_name(key: str) -> str:
    """A key, whatever its letter case and whether its words are joined by _, - or a space."""
    return plain(key).replace(" ", "_").replace("-", "_")


def is_endless(value: Any) -> bool:
    if isinstance(value, str):
        return plain(value) in ("unlimited", "inf", "infinite", "infinity")
    return isinstance(value, float) and value == math.inf


def is_nothing(value: Any) -> bool:
    """Whether it switches a rule off."""
    return value is False or isinstance(value, str) and plain(value) in ("false", "none")


class Section:
    """A table of keys and values. Each reader takes a key, and raises if that key is missing.

    Attributes:
        place: where the table is, in words, such as `station "doctor", service`.
        entries: the keys as the user typed them, with their values. A JSON null is a missing key.
    """

    def __init__(self, source: Source, place: str, entries: dict[str, Any]) -> None:
        self.source, self.place = source, place
        self.entries = {key: value for key, value in entries.items() if value is not None}
        self._values = {key_name(key): value for key, value in self.entries.items()}
        self._read: tuple[str, ...] = ()

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def __getitem__(self, key: str) -> Any:
        if key in self.entries:
            return self.entries[key]
        if key not in self._values:
            raise self.error(f"{key} is missing: add it.")
        return self._values[key]

    def error(self, message: str) -> ModelError:
        return PlacedError(": ".join(filter(None, (str(self.source.path), self.place, message))))

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """Adds this section's place to errors raised inside."""
        try:
            yield
        except PlacedError:
            raise
        except ModelError as error:
            raise self.error(str(error)) from None

    def allow(self, *keys: str) -> None:
        """Refuse any key but these, and suggest the nearest."""
        seen = set()
        for key in self.entries:
            if key_name(key) not in keys:
                advice = did_you_mean(key, keys + self._read) or f"The keys here are {', '.join(keys)}."
                raise self.error(f"{quoted(key)} is not a known key. {advice}")
            if key_name(key) in seen:
                raise self.error(f"{key_name(key)} is given twice: keep one.")
            seen.add(key_name(key))

    def without(self, *keys: str) -> "Section":
        """The rest, once `keys` have been read. They are still suggested for a mistyped key."""
        kept = {key: value for key, value in self.entries.items() if key_name(key) not in keys}
        rest = Section(self.source, self.place, kept)
        rest._read = (*self._read, *keys)
        return rest

    def text(self, key: str) -> str:
        value = self[key]
        if type(value) not in (str, int) or not str(value).strip():
            raise self.error(f"{key} is {_shown(value)}: give text, in quotation marks.")
        if re.search(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", text := str(value).strip()):
            raise self.error(
                f"{key} is {_shown(value)}, with a control character: remove it, or write / for \\."
            )
        return text

    def texts(self, key: str) -> list[str]:
        return self.each(key, Section.text)

    def flag(self, key: str) -> bool:
        if (word := plain(str(self[key]))) not in ("true", "false"):
            raise self.error(f"{key} is {_shown(self[key])}: give true or false.")
        return word == "true"

    def number(self, key: str) -> float:
        """A number, or text such as "80%", "5 min" or "3/h". Its range is the constructor's to check."""
        value, name = self[key], key.partition("[")[0]
        if isinstance(value, bool | list | dict):
            raise self.error(f"{key} is {_shown(value)}: give a number.")
        try:
            if isinstance(value, int | float):
                return float(value)
            if name in _NEVER_TIMES and is_duration(str(value)):
                raise ModelError('is a time, and this is a rate: write it like "3/h" or "1 per 20 min"')
            return (read_rate if name in RATE_KEYS else read_typed)(str(value).strip(), self.source.time_unit)
        except OverflowError:
            raise self.error(f"{key} is too large: give a finite number.") from None
        except ModelError as problem:
            raise self.error(f"{key} = {quoted(value)} {problem}.") from None

    def whole(self, key: str, least: int = 0) -> int:
        with self.blamed():
            return whole_number(key, self[key] if type(self[key]) is int else self.number(key), least)

    def numbers(self, key: str, names: Sequence[str] | None = None) -> Any:
        """A number, a list, a list of rows, or the name of a CSV file that holds a square matrix."""
        value = self[key]
        if isinstance(value, str) and Path(value.strip()).suffix[1:].isalpha():
            with self.blamed():
                return read_matrix(self.path(key), names, self.source.warn)
        if not isinstance(value, list):
            return value if type(value) is int and abs(value) < 2**63 else self.number(key)
        if all(type(entry) is float for entry in value):
            return np.array(value)
        with self.blamed():
            return as_numbers(key, self.each(key, Section.numbers))

    def path(self, key: str) -> Path:
        """A file, relative to the model file. Backslashes separate folders on every system."""
        path = self.source.path.parent / self.text(key).replace("\\", "/")
        self.source.files.add(path)
        return path

    def section(self, key: str, example: str = "{ ... }") -> "Section":
        if not isinstance(self[key], dict):
            raise self.error(f"{key} is {_shown(self[key])}: give a table, as in {key} = {example}.")
        return Section(self.source, ", ".join(filter(None, (self.place, key))), self[key])

    def each(self, key: str, read: Callable[["Section", str], T]) -> list[T]:
        """`read` of each entry of a list. One value stands for a list of one."""
        values = self[key] if isinstance(self[key], list) else [self[key]]
        labels = (f"{key}[{i}]" for i in range(len(values)))
        return [
            read(Section(self.source, self.place, {label: value}), label)
            for label, value in zip(labels, values, strict=True)
        ]

    def build(self, constructor: Callable[..., T], **readers: Reader) -> T:
        """`constructor` called with this section's keys as its keywords.

        A key is read by its entry in `readers`, or else by `numbers`; `names` is read as text.
        """
        parameters = inspect.signature(constructor).parameters
        self.allow(*parameters)
        names = self.texts("names") if "names" in self else None
        keywords = {}
        for key, parameter in parameters.items():
            if key in readers and key in self:
                keywords[key] = readers[key](self, key)
            elif key in self or parameter.default is parameter.empty:
                keywords[key] = names if key == "names" else self.numbers(key, names)
        with self.blamed():
            return constructor(**keywords)

    def choice(self, key: str, known: Sequence[str]) -> str:
        """Which of `known` the key names, whatever its letter case and hyphens."""
        if key not in self:
            mistyped = [typed for typed in self.entries if did_you_mean(typed, [key], 0.7)]
            hint = f" ({quoted(mistyped[0])} is not a known key)" if mistyped else ""
            raise self.error(f"{key} is missing{hint}: add {key} = one of {listed(known, 20)}.")
        if isinstance(self[key], bool | list | dict):
            raise self.error(f"{key} is {_shown(self[key])}: give one of {listed(known, 20)}.")
        given = self.text(key)
        for name in known:
            if key_name(name).replace("_", "") == key_name(given).replace("_", ""):
                return name
        advice = did_you_mean(given, known) or f"Give one of {listed(known, 20)}."
        raise self.error(f"{key} is {quoted(given)}, which is not known. {advice}")


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return "a list" if isinstance(value, list) else "a table" if isinstance(value, dict) else quoted(value)
