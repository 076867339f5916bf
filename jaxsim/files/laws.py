"""Laws in model files: by their keywords, or from a column of data."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxsim import laws
from jaxsim.core.numbers import positive
from jaxsim.files.cells import read_numbers
from jaxsim.files.column import SECONDS, Column, Spelling
from jaxsim.files.fit import misfits
from jaxsim.files.section import Section
from jaxsim.files.stamps import has_dates, read_stamps
from jaxsim.files.text import quoted

DATA_KEYS = ("file", "column", "decimal", "format", "unit")
_SCALINGS = ("scale", "mean", "rate")
_LEAST_IN_ORDER = 12


def known_laws() -> dict[str, Callable[..., Any]]:
    exported = {name.lower(): getattr(laws, name) for name in laws.__all__ if name != "Law"}
    return {name: law for name, law in exported.items() if inspect.isclass(law)}


def read_law(section: Section, key: str) -> Any:
    """The law under `key`, of times or sizes."""
    return _read(section, key)


def read_step(section: Section, key: str) -> Any:
    """A law whose data may be negative."""
    return _read(section, key, signed=True)


def read_arrivals(section: Section, key: str) -> Any:
    """A law of the gaps between arrivals, which may also come from a column of time stamps."""
    return _read(section, key, arrivals=True)


def read_poisson_rate(section: Section, key: str) -> float:
    """The rate of the arrivals in a column of time stamps."""
    table = section.section(key)
    table.allow(*DATA_KEYS)
    with table.blamed():
        return float(1 / _gaps(table, _column(table), poisson=True).mean())


def _read(section: Section, key: str, *, arrivals: bool = False, signed: bool = False) -> Any:
    if not isinstance(section[key], dict):
        raise section.error(f'{key} is not a law: write it like {{ law = "exponential", mean = 2.0 }}.')
    table, known = section.section(key), known_laws()
    name = table.choice("law", list(known))
    if name == "mixture":
        one_law = functools.partial(_read, arrivals=arrivals, signed=signed)
        return table.without("law").build(known[name], laws=lambda mixture, key: mixture.each(key, one_law))
    if name != "empirical":
        return table.without("law").build(known[name])
    source = ("values", "weights") if "values" in table else (*DATA_KEYS, *["timestamps"] * arrivals)
    table.allow("law", *source, *_SCALINGS)
    with table.blamed():
        values = table.numbers("values") if "values" in table else _read_data(table, arrivals, signed)
        law = known[name](values, weights=table.numbers("weights") if "weights" in table else None)
        return law._with(scale=np.float64(_scale(table, law.mean)))


def _scale(table: Section, mean: float) -> float:
    given = [key for key in _SCALINGS if key in table]
    if len(given) > 1:
        raise table.error(f"{' and '.join(given)} each rescale the data: keep one.")
    if not given:
        return 1.0
    wanted = float(positive(given[0], table.number(given[0])))
    if given == ["scale"]:
        return wanted
    mean = float(positive("The data's mean", mean))
    return (wanted if given == ["mean"] else 1 / wanted) / mean


def _column(table: Section) -> Column:
    column = table.source.column(table.path("file"), table.text("column") if "column" in table else None)
    # In a file of one column, an empty row cannot be told from a missing value.
    if not column.separator and (before := column.rows[:-1][np.diff(column.rows) > 1]).size:
        table.source.warn(
            f"{column.path}: Empty rows, from row {before[0] + 1} on, hold no value and are passed over."
        )
    return column


def _spelling(table: Section) -> Spelling:
    given = {key: table.text(key) for key in ("decimal", "format", "unit") if key in table}
    return dataclasses.replace(Spelling(**given), time_unit=table.source.time_unit)


def _read_data(table: Section, arrivals: bool, signed: bool) -> np.ndarray:
    column = _column(table)
    undeclared = arrivals and "timestamps" not in table
    if has_dates(column) if undeclared else arrivals and table.flag("timestamps"):
        return _gaps(table, column, poisson=False)
    values = read_numbers(column, _spelling(table))
    if not signed:
        column.require(values >= 0, "is negative: correct it")
    if undeclared and _may_be_stamps(column, values, table.source.time_unit):
        raise table.error(
            f"{column.path}, column {quoted(column.name)} may hold the times of arrivals and not the gaps "
            "between them: add timestamps = true if so, or timestamps = false."
        )
    return values


def _may_be_stamps(column: Column, values: np.ndarray, time_unit: str | None) -> bool:
    """Whether the values are in order, or look like times of day, serial dates or Unix times."""
    steps = np.diff(values)
    if not steps.any():
        return False
    if len(values) >= _LEAST_IN_ORDER and ((steps >= 0).all() or (steps <= 0).all()):
        return True
    if time_unit and ":" in column.blocks[0]:
        return bool(np.median(values) * SECONDS[time_unit] > 4 * SECONDS["hours"])
    return bool(values.min() > max(30_000, 10 * np.ptp(values)))


def _gaps(table: Section, column: Column, poisson: bool) -> np.ndarray:
    times = read_stamps(column, _spelling(table))
    where = f"{column.path}, column {quoted(column.name)}"
    steps = np.diff(times)
    if not steps.any():
        raise table.error(f"{where} has no two different time stamps: give at least two.")
    if (steps < 0).any() and (steps > 0).any():
        if not has_dates(column) and ":" in column.blocks[0]:
            in_order = np.append(True, steps >= 0)
            column.require(in_order, "is earlier than the time above it: add the dates, or sort the rows")
        row = column.rows[1 + np.argmax(steps < 0)]
        table.source.warn(f"{where}: The stamps are out of order, first in row {row}, and were sorted.")
    gaps = np.diff(np.sort(times))
    for sentence in misfits(gaps, poisson):
        table.source.warn(f"{where}: {sentence}")
    return gaps
