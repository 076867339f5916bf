"""A column of cells, still as text, and the options that settle how it is spelled."""

import collections
import dataclasses
import functools
import itertools
import re
from array import array
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.words import likewise, listed, plain, quoted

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
    "format": ("day-first", "month-first", "year-first", "h:mm", "m:ss", "hhmmss", "duration"),
    "unit": tuple(SECONDS),
    "time_unit": tuple(SECONDS),
}
_MISSING = frozenset(
    ("", "na", "n/a", "n.a.", "#n/a", "<na>", "null", "(null)", "\\n", "nan", "nat", "none", "nil", "(blank)",
     "-", "--", "---", "–", "—", ".", "?")
)  # fmt: skip
_NUMERAL = re.compile(r"[-+]?\d+(\.\d*|,\d\d?)?", re.ASCII)
_MOST_MESSAGES = 20
_SAMPLE = 300


class Doubt(ModelError):
    """A question that one cell raises about its whole column. Leaving out the row would not settle it."""


@dataclasses.dataclass(frozen=True)
class Spelling:
    """What a file cannot always say for itself. None leaves it to the cells, and ambiguity is an error.

    Attributes:
        decimal: the decimal mark, "." or ",".
        format: "day-first", "month-first" or "year-first" for 01/02/03; "h:mm" or "m:ss" for 4:30; "hhmmss"
            for times of day in digits alone; "duration" for lengths of time that look like times of day.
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
            raise Doubt('is a time, but the model has no unit: put time_unit = "minutes", say, on top')
        return seconds / SECONDS[self.time_unit]


class Faults:
    """The bad rows of a file, for a reader that goes on past them."""

    def __init__(self) -> None:
        self._rows = array("q")
        self._messages: dict[int, str] = {}

    @property
    def rows(self) -> np.ndarray:
        """Each bad row's number in the file, once and in rising order."""
        return np.unique(np.array(self._rows, np.int64))

    @property
    def messages(self) -> list[str]:
        """What was first found wrong with each of the 20 lowest rows."""
        return [self._messages[row] for row in sorted(self._messages)]

    def add(self, row: int, message: str) -> None:
        self._rows.append(row)
        self._messages.setdefault(int(row), message)
        if len(self._messages) > _MOST_MESSAGES:
            del self._messages[max(self._messages)]

    def add_all(self, rows: np.ndarray, describe: Callable[[int], str]) -> None:
        """Add `rows`, which rise. `describe(i)` is the message of `rows[i]`, and is asked for only a few."""
        for i, row in enumerate(rows[:_MOST_MESSAGES]):
            self.add(row, describe(i))
        self._rows.frombytes(rows[_MOST_MESSAGES:].astype(np.int64).tobytes())


@dataclasses.dataclass(frozen=True)
class Column:
    """The cells under one heading.

    Attributes:
        blocks: the stripped cells, joined by line ends into long strings, which keeps them small.
        rows: each cell's row in the file, counted from 1 as a spreadsheet does.
        separator: what separates the file's columns; empty if it has only one.
        faults: where bad cells are recorded, their values being placeholders. With None they are errors.
        sheet: the name of its sheet, in a workbook that has several.
    """

    path: Path
    name: str
    blocks: list[str]
    rows: np.ndarray
    separator: str
    faults: Faults | None = None
    sheet: str = ""

    def __len__(self) -> int:
        return len(self.rows)

    def cells(self) -> Iterator[str]:
        for block in self.blocks:
            yield from block.split("\n")

    def cell(self, index: int) -> str:
        for block in self.blocks:
            if index < (size := block.count("\n") + 1):
                return block.split("\n")[index]
            index -= size
        raise IndexError(index)

    def sample(self) -> list[str]:
        """A few hundred cells that hold something, from all over the column, by which to judge its form."""
        return self._sample

    @functools.cached_property
    def _sample(self) -> list[str]:
        filled = ~self.missing
        chosen = np.zeros(len(self), bool)
        chosen[np.flatnonzero(filled)[:: filled.sum() // _SAMPLE + 1]] = True
        return list(self.kept(chosen).cells())

    def kept(self, mask: np.ndarray) -> "Column":
        """The cells at which `mask` is true."""
        blocks, start = [], 0
        for block in self.blocks:
            cells = block.split("\n")
            if chosen := list(itertools.compress(cells, mask[start : start + len(cells)].tolist())):
                blocks.append("\n".join(chosen))
            start += len(cells)
        return dataclasses.replace(self, blocks=blocks, rows=self.rows[mask])

    def labels(self) -> tuple[list[str], np.ndarray]:
        """The distinct texts in order of first appearance, and each cell's place among them."""
        return numbered(self.cells())

    def equals(self, value: object) -> np.ndarray:
        """Which cells hold `value`, whatever their letter case and spaces. 1 equals 1.0."""
        wanted = _meaning(str(value))
        labels, codes = self.labels()
        return np.array([_meaning(label) == wanted for label in labels], bool)[codes]

    @property
    def missing(self) -> np.ndarray:
        """Which cells are blank, or hold NA, NULL, a dash or the like."""
        return self._missing.copy()

    @functools.cached_property
    def _missing(self) -> np.ndarray:
        cells = itertools.chain.from_iterable(block.lower().split("\n") for block in self.blocks)
        return np.fromiter(map(_MISSING.__contains__, cells), bool, len(self))

    @property
    def first_filled(self) -> int:
        """The index of the first cell that holds something, which a question about them all may quote."""
        return int(np.argmin(self.missing)) if len(self) else 0

    @property
    def sound(self) -> np.ndarray:
        """Which cells are in rows with no fault so far."""
        return np.ones(len(self), bool) if self.faults is None else ~np.isin(self.rows, self.faults.rows)

    @property
    def place(self) -> str:
        return f"{table_name(self.path, self.sheet)}{self._heading}"

    @property
    def _heading(self) -> str:
        return f", column {quoted(self.name)}" if self.name else ""

    def error(self, index: int, problem: str) -> ModelError:
        """An error that names the file, row, column and text of cell `index`, followed by `problem`."""
        return ModelError(self._message(index, self.cell(index), problem))

    def _message(self, index: int, cell: str, problem: str) -> str:
        subject = quoted(cell) if cell else "the empty cell"
        row = f"{table_name(self.path, self.sheet)}, row {self.rows[index]}"
        return f"{row}{self._heading}: {subject} {problem}."

    def require(self, holds: np.ndarray, problem: str) -> None:
        """Raise for the first cell at which `holds` is false, or record all such cells as faults."""
        failures = np.flatnonzero(~holds)
        if self.faults is not None:
            self.faults.add_all(self.rows[failures], lambda i: str(self.error(failures[i], problem)))
        elif failures.size:
            raise self.error(int(failures[0]), problem + likewise(failures.size))

    def convert(
        self, read_cell: Callable[[str], Any], read_block: Callable[[str], np.ndarray | None], dtype: type
    ) -> np.ndarray:
        """The cells' values: by `read_block` where it can, otherwise by `read_cell`.

        A `ModelError` from `read_cell` says what is wrong with the cell, and gains its place here.
        """
        values: np.ndarray = np.empty(len(self), dtype)
        start = 0
        for block in self.blocks:
            found = read_block(block)
            if found is None:
                found = self._convert_cells(block, start, read_cell, dtype)
            values[start : start + len(found)] = found
            start += len(found)
        return values

    def _convert_cells(
        self, block: str, start: int, read_cell: Callable[[str], Any], dtype: type
    ) -> np.ndarray:
        cells, codes = numbered(block.split("\n"))
        values: np.ndarray = np.zeros(len(cells), dtype)
        problems = {}
        for code, cell in enumerate(cells):
            try:
                values[code] = read_cell(cell)
            except ModelError as problem:
                if self.faults is None or isinstance(problem, Doubt):
                    raise self.error(start + int(np.argmax(codes == code)), str(problem)) from None
                problems[code] = str(problem)
        if self.faults is not None:
            bad = np.flatnonzero(np.isin(codes, list(problems)))
            self.faults.add_all(
                self.rows[start + bad],
                lambda i: self._message(start + bad[i], cells[codes[bad[i]]], problems[codes[bad[i]]]),
            )
        return values[codes]


def table_name(path: Path, sheet: str) -> str:
    return f"{path}, sheet {quoted(sheet)}" if sheet else str(path)


def numbered(texts: Iterable[str]) -> tuple[list[str], np.ndarray]:
    """The distinct texts in order of first appearance, and each text's place among them."""
    places: dict[str, int] = collections.defaultdict(itertools.count().__next__)
    codes = np.fromiter(map(places.__getitem__, texts), np.intp)
    return list(places), codes


def _meaning(text: str) -> str | Decimal:
    text = plain(text)
    return Decimal(text.replace(",", ".")) if _NUMERAL.fullmatch(text) else text
