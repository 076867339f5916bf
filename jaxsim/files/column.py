"""A column of cells, still as text, and the options that settle how it is spelled."""

import dataclasses
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.files.text import listed, plain, quoted

SECONDS = {
    "nanoseconds": 1e-9, "microseconds": 1e-6, "milliseconds": 1e-3, "seconds": 1.0, "minutes": 60.0,
    "hours": 3600.0, "days": 86400.0, "weeks": 604800.0,
}  # fmt: skip
SHORT_UNITS = {
    "ns": "nanoseconds", "us": "microseconds", "ms": "milliseconds", "s": "seconds", "sec": "seconds",
    "min": "minutes", "h": "hours", "d": "days",
}  # fmt: skip
_CHOICES = {
    "decimal": (".", ","),
    "format": ("day-first", "month-first", "h:mm", "m:ss"),
    "unit": tuple(SECONDS),
    "time_unit": tuple(SECONDS),
}


@dataclasses.dataclass(frozen=True)
class Spelling:
    """What a file cannot always say for itself. None leaves it to the cells, and ambiguity is an error.

    Attributes:
        decimal: the decimal mark, "." or ",".
        format: "day-first" or "month-first" for 01/02/2024; "h:mm" or "m:ss" for 4:30.
        unit: the unit of times that are written as plain numbers, such as "seconds".
        time_unit: the unit to which durations, time stamps and numbers with a `unit` are converted.
    """

    decimal: str | None = None
    format: str | None = None
    unit: str | None = None
    time_unit: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (given := getattr(self, name)) is not None:
                word = plain(str(given))
                found = [choice for choice in choices if choice in (word, word + "s", SHORT_UNITS.get(word))]
                if not found:
                    raise ModelError(f"{name} is {quoted(given)}: give one of {listed(choices)}.")
                object.__setattr__(self, name, found[0])

    def from_seconds(self, seconds: Any) -> Any:
        if self.time_unit is None:
            raise ModelError('is a time, but the model has no unit: put time_unit = "minutes", say, on top')
        return seconds / SECONDS[self.time_unit]


@dataclasses.dataclass(frozen=True)
class Column:
    """The cells under one heading.

    Attributes:
        blocks: the stripped cells, joined by line ends into long strings, which keeps them small.
        rows: each cell's row in the file, counted from 1 as a spreadsheet does.
        separator: what separates the file's columns; empty if it has only one.
    """

    path: Path
    name: str
    blocks: list[str]
    rows: np.ndarray
    separator: str

    def __len__(self) -> int:
        return len(self.rows)

    def cells(self) -> Iterator[str]:
        for block in self.blocks:
            yield from block.split("\n")

    def error(self, index: int, problem: str) -> ModelError:
        """An error that names the file, row, column and text of cell `index`, followed by `problem`."""
        cell = next(cell for i, cell in enumerate(self.cells()) if i == index)
        column = f", column {quoted(self.name)}" if self.name else ""
        subject = quoted(cell) if cell else "the empty cell"
        return ModelError(f"{self.path}, row {self.rows[index]}{column}: {subject} {problem}.")

    def require(self, holds: np.ndarray, problem: str) -> None:
        """Raise for the first cell at which `holds` is false."""
        failures = np.flatnonzero(~holds)
        if failures.size:
            others = f" (and likewise in {failures.size - 1:,} more)" * (failures.size > 1)
            raise self.error(int(failures[0]), problem + others)

    def convert(
        self, read_cell: Callable[[str], Any], read_block: Callable[[str], np.ndarray | None], dtype: type
    ) -> np.ndarray:
        """The cells' values: by `read_block` where it can, otherwise by `read_cell`.

        A `ModelError` from `read_cell` says what is wrong with the cell, and gains its place here.
        """
        values: np.ndarray = np.empty(len(self), dtype)
        index = 0
        for block in self.blocks:
            if (quick := read_block(block)) is not None:
                values[index : index + len(quick)] = quick
                index += len(quick)
                continue
            for cell in block.split("\n"):
                try:
                    values[index] = read_cell(cell)
                except ModelError as problem:
                    raise self.error(index, str(problem)) from None
                index += 1
        return values
