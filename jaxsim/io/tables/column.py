"""A column of cells, still as text, and the options that settle how it is spelled."""

import dataclasses
import functools
import re
from array import array
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.words import did_you_mean, likewise, listed, plain, quoted

if TYPE_CHECKING:
    import polars as pl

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
MISSING = [
    "", "na", "n/a", "n.a.", "#n/a", "<na>", "null", "(null)", "\\n", "nan", "nat", "none", "nil", "(blank)",
    "-", "--", "---", "–", "—", ".", "?",
]  # fmt: skip
_NUMERAL = re.compile(r"[-+]?\d+(\.\d*|,\d\d?)?", re.ASCII)
_MOST_MESSAGES = 20
_SAMPLE = 300
MOST_LABELS = 1000


class Doubt(ModelError):
    """A question that one cell raises about its whole column. Leaving out the row would not settle it."""


class Wording(NamedTuple):
    """How a remedy writes each setting that it asks for. The defaults are the keys of a model file."""

    decimal: str = "decimal ="
    format: str = "format ="
    unit: str = "unit ="
    sheet: str = "sheet ="
    hours: str = "open"
    span: str = 'start = "…", end = "…"'
    date_and_time: str = 'column = ["{}", "{}"]'
    where: str = 'where = {{ "{}" = "…" }}'


KEYS = Wording()
OPTIONS = Wording(
    "--decimal", "--format", "--unit", "--sheet", "--open", "START,END", '--arrival "{},{}"', '--where "{}=…"'
)


@dataclasses.dataclass(frozen=True)
class Spelling:
    """What a file cannot always say for itself. None leaves it to the cells, and ambiguity is an error.

    Attributes:
        decimal: the decimal mark, "." or ",".
        format: "day-first", "month-first" or "year-first" for 01/02/03; "h:mm" or "m:ss" for 4:30; "hhmmss"
            for times of day in digits alone; "duration" for lengths of time that look like times of day.
        unit: the unit of times that are written as plain numbers, such as "seconds".
        time_unit: the unit to which durations, time stamps and numbers with a `unit` are converted.
        wording: how errors write these settings.
    """

    decimal: str | None = None
    format: str | None = None
    unit: str | None = None
    time_unit: str | None = None
    wording: Wording = KEYS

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
    """The bad rows of a file, for a reader that goes on past them, and the `summaries` that end it."""

    def __init__(self) -> None:
        self.summaries: list[int] = []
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


class Origin(NamedTuple):
    """The table that a column is from.

    Attributes:
        source, sheet: what it was read from.
        name: what messages call it.
        separator: what separates its columns; empty if it has only one.
        by_position: whether its rows count from 0 as a frame's do, and not from 1 as a spreadsheet's.
        is_1904: whether it is a workbook that counts its days from 1904.
    """

    source: Any
    name: str
    separator: str = ","
    sheet: str | None = None
    by_position: bool = False
    is_1904: bool = False

    def row(self, number: int) -> str:
        return f"{self.name}, row {number}" + " (by position, from 0)" * self.by_position


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    """The cells under one heading.

    Attributes:
        text: the cells, stripped. None is null.
        rows: each cell's row in the table.
        faults: where bad cells are recorded, their values being placeholders. With None they are errors.
        decimal, is_duration: what the type of a frame's column settles.
    """

    origin: Origin
    name: str
    text: "pl.Series"
    rows: np.ndarray
    faults: Faults | None = None
    decimal: str | None = None
    is_duration: bool = False

    def __len__(self) -> int:
        return len(self.rows)

    @functools.cached_property
    def sample(self) -> "Column":
        """A few hundred cells that hold something, from all over the column, by which to judge its form."""
        filled = np.flatnonzero(~self.missing)
        chosen = filled[:: len(filled) // _SAMPLE + 1]
        return dataclasses.replace(self, text=self.text[chosen], rows=self.rows[chosen], faults=None)

    def kept(self, mask: np.ndarray) -> "Column":
        """The cells at which `mask` is true."""
        return dataclasses.replace(self, text=self.text.filter(mask), rows=self.rows[mask])

    def labels(self) -> tuple[list[str], np.ndarray]:
        """The distinct texts in order of first appearance, and each cell's place among them."""
        labels, codes = numbered(self.text)
        return labels.to_list(), codes

    def equals(self, value: object) -> np.ndarray:
        """Which cells hold `value`, whatever their letter case and spaces. 1 equals 1.0."""
        wanted = _meaning(str(value))
        return self.text.is_in([cell for cell in self.text.unique() if _meaning(cell) == wanted]).to_numpy()

    @functools.cached_property
    def missing(self) -> np.ndarray:
        """Which cells are blank, or hold NA, NULL, a dash or the like."""
        return self.text.str.head(1 + max(map(len, MISSING))).str.to_lowercase().is_in(MISSING).to_numpy()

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
        return f"{self.origin.name}{self._heading}"

    @property
    def _heading(self) -> str:
        return f", column {quoted(self.name)}" if self.name else ""

    def error(self, index: Any, problem: str) -> ModelError:
        """An error that names the file, row, column and text of cell `index`, followed by `problem`."""
        subject = quoted(cell) if (cell := self.text[int(index)]) else "the empty cell"
        return ModelError(f"{self.origin.row(self.rows[index])}{self._heading}: {subject} {problem}.")

    def never_holds(self, value: object, asker: str, labels: list[str]) -> str:
        """A complaint that offers the nearest of `labels`."""
        labels = labels[:MOST_LABELS]
        advice = did_you_mean(str(value), labels) or f"It holds {listed(labels)}." * bool(labels)
        return f"{self.place} never holds {quoted(value)}, which {asker} asks for. {advice}".strip()

    def require(self, holds: np.ndarray, problem: str) -> None:
        """Raise for the first cell at which `holds` is false, or record all such cells as faults."""
        failures = np.flatnonzero(~holds)
        if self.faults is not None:
            self.faults.add_all(self.rows[failures], lambda i: str(self.error(failures[i], problem)))
        elif failures.size:
            raise self.error(failures[0], problem + likewise(failures.size))

    def convert(self, read_cell: Callable[[str], float]) -> np.ndarray:
        """The cells' values. A `ModelError` from `read_cell` says what is wrong, and gains its place here."""
        cells, codes = numbered(self.text)
        values, problems = np.zeros(len(cells)), {}
        for code, cell in enumerate(cells):
            try:
                values[code] = read_cell(cell)
            except ModelError as problem:
                if self.faults is None or isinstance(problem, Doubt):
                    raise self.error(np.argmax(codes == code), str(problem)) from None
                problems[code] = str(problem)
        if self.faults is not None:
            bad = np.flatnonzero(np.isin(codes, list(problems)))
            self.faults.add_all(self.rows[bad], lambda i: str(self.error(bad[i], problems[codes[bad[i]]])))
        return values[codes]


def as_cells(texts: "Iterable[str] | pl.Series") -> "pl.Series":
    """Texts as a column holds them."""
    import polars as pl

    cells = pl.Series(values=texts, dtype=pl.String).fill_null("")
    return cells.str.strip_chars().str.strip_chars("\0").str.replace_all("\n", " ", literal=True)


def numbered(texts: "pl.Series") -> tuple["pl.Series", np.ndarray]:
    """The distinct texts in order of first appearance, and each text's place among them."""
    import polars as pl

    distinct = texts.unique(maintain_order=True)
    return distinct, texts.cast(pl.Enum(distinct)).to_physical().to_numpy().astype(np.intp)


def tidied(texts: "pl.Series") -> "pl.Series":
    """With plain digits and spaces for wide and narrow ones."""
    return texts if (texts.str.len_bytes() == texts.str.len_chars()).all() else texts.str.normalize("NFKC")


def _meaning(text: str) -> str | Decimal:
    text = plain(text)
    return Decimal(text.replace(",", ".")) if _NUMERAL.fullmatch(text) else text
