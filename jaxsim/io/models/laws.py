"""Laws in model files: by their keywords, or from a column of data."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxsim import laws
from jaxsim.core.numbers import positive
from jaxsim.io.models.arrivals import read_gaps, read_stamp_gaps
from jaxsim.io.models.section import Section
from jaxsim.io.models.selection import DATA_KEYS, SPAN_KEYS, Selection, select
from jaxsim.io.tables.cells import read_numbers
from jaxsim.io.tables.column import Spelling
from jaxsim.io.tables.spans import read_durations

_SCALINGS = ("scale", "mean", "rate")


def known_laws() -> dict[str, Callable[..., Any]]:
    exported = {name.lower(): getattr(laws, name) for name in laws.__all__ if name != "Law"}
    return {name: law for name, law in exported.items() if inspect.isclass(law)}


def read_law(section: Section, key: str) -> Any:
    """The law under `key`, of times or sizes."""
    return _read(section, key)


def read_time(section: Section, key: str) -> Any:
    """A law, or a number that is the same every time."""
    return read_law(section, key) if isinstance(section[key], dict) else section.number(key)


def read_step(section: Section, key: str) -> Any:
    """A law whose data may be negative."""
    return _read(section, key, signed=True)


def read_arrivals(section: Section, key: str) -> Any:
    """A law of the gaps between arrivals, which may also come from a column of time stamps."""
    return _read(section, key, arrivals=True)


def read_poisson_rate(section: Section, key: str) -> float:
    """The rate of the arrivals in a column of time stamps."""
    table = section.section(key)
    table.allow(*DATA_KEYS, "open")
    with table.blamed():
        return float(1 / read_stamp_gaps(select(table), poisson=True).mean())


def _read(section: Section, key: str, *, arrivals: bool = False, signed: bool = False) -> Any:
    if not isinstance(section[key], dict):
        raise section.error(f'{key} is not a law: write it like {{ law = "exponential", mean = 2.0 }}.')
    table, known = section.section(key), known_laws()
    name = table.choice("law", list(known))
    if name == "mixture":
        one_law = functools.partial(_read, arrivals=arrivals, signed=signed)
        return table.without("law").build(known[name], laws=lambda mixture, key: mixture.each(key, one_law))
    if name == "histogram":
        return _read_histogram(table)
    if name != "empirical":
        return table.without("law").build(known[name])
    data_keys = (*DATA_KEYS, *SPAN_KEYS, *("timestamps", "open") * arrivals)
    table.allow("law", *(["values"] if "values" in table else data_keys), "weights", *_SCALINGS)
    with table.blamed():
        if "values" in table:
            values = table.numbers("values")
            weights = table.numbers("weights") if "weights" in table else None
        else:
            data = select(table)
            values = _read_values(data, arrivals, signed)
            weights = _read_weights(data, len(values))
        law = known[name](values, weights=weights)
        return law._with(scale=np.float64(_scale(table, law.mean)))


def _read_histogram(table: Section) -> laws.Law:
    table.allow("law", *(["edges"] if "edges" in table else DATA_KEYS), "weights", *_SCALINGS)
    with table.blamed():
        if "edges" in table:
            edges, weights = table.numbers("edges"), table.numbers("weights")
        else:
            data = select(table)
            edges = read_durations(data.columns, data.spelling)
            if (listed := _read_weights(data, len(edges))) is None or listed[-1]:
                raise table.error(
                    "a histogram's file has a row for each edge, with the weight of the bin that begins "
                    'there: name that column in weights, and end it with 0. For raw data, use "empirical".'
                )
            weights = listed[:-1]
        law = laws.Histogram(edges, weights)
        return law._with(scale=np.float64(_scale(table, law.mean)))


def _read_weights(data: Selection, count: int) -> np.ndarray | None:
    if data.weights is None:
        return None
    if len(data.weights) != count:
        raise data.table.error("weights go with lengths of time, and these are time stamps: leave them out.")
    weights = read_numbers(data.weights, Spelling(data.spelling.decimal))
    data.weights.require(weights >= 0, "is negative: correct it")
    return weights


def _read_values(data: Selection, arrivals: bool, signed: bool) -> np.ndarray:
    if arrivals:
        return read_gaps(data)
    if len(data.columns) > 1 and not data.is_span:
        raise data.table.error(
            'two columns make a time stamp: for the time between them, give start = "…", end = "…".'
        )
    if signed and not data.is_span:
        return read_numbers(data.columns[0], data.spelling)
    return read_durations(data.columns, data.spelling)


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
