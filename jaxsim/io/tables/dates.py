"""Dates as people write them, and which of the day, the month and the year comes first."""

import functools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import polars as pl

ORDERS = ("day-first", "month-first", "year-first")
NO_DAY = -(10**6)
"""Stands for the day of a text that is no date."""

_SURE = ("%Y-%m-%d", "%Y-%B-%d", "%d-%B-%Y", "%B-%d-%Y", "%B-%d-%y")
_FORMATS = {
    "day-first": (*_SURE, "%d-%m-%Y", "%d-%m-%y", "%d-%B-%y"),
    "month-first": (*_SURE, "%m-%d-%Y", "%m-%d-%y", "%d-%B-%y"),
    "year-first": (*_SURE, "%y-%m-%d", "%y-%B-%d"),
}
_TO_FIELDS = {
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|([0-9])(?:st|nd|rd|th)|(sep)t\b": "$1$2",
    # The fifth and sixth of eight digits are a month, or else a century.
    r"^([0-9]{4})(0[0-9]|1[0-2])([0-9]{2})$": "$1-$2-$3",
    r"^([0-9]{2})([0-9]{2})([0-9]{2}|[0-9]{4})$": "$1-$2-$3",
}
# Databases date a bare time of day at the end of 1899.
_FIRST_DAY, _LAST_DAY = np.array(["1899-01-01", "2149-12-31"], "datetime64[D]").astype(int)


class Dates(NamedTuple):
    """Distinct dates.

    Attributes:
        days: [order, date], since 1970. An order decides only what the date itself leaves open.
        dotted: which are written with points.
    """

    days: np.ndarray
    dotted: np.ndarray


def read_dates(texts: "pl.Series") -> Dates:
    fields = texts.str.to_lowercase()
    for pattern, replacement in _TO_FIELDS.items():
        fields = fields.str.replace_all(pattern, replacement)
    fields = fields.str.extract_all(r"[0-9]+|\p{L}+|:").list.join("-")
    short_year = {  # Polars would take one digit for a year.
        "%y": fields.str.contains("^[0-9]{2}-").to_numpy(),
        "-%y": fields.str.contains("-[0-9]{2}$").to_numpy(),
    }
    has_names = fields.str.contains("[a-z]").any()

    @functools.cache
    def read(format: str) -> np.ndarray:
        days = fields.str.to_date(format, strict=False).to_physical().fill_null(NO_DAY).to_numpy()
        fits = short_year.get(format[:2], True) & short_year.get(format[-3:], True)
        return np.where(fits & (days >= _FIRST_DAY) & (days <= _LAST_DAY), days, NO_DAY)

    days = np.full((len(ORDERS), len(texts)), NO_DAY)
    for row, formats in zip(days, _FORMATS.values(), strict=True):
        for format in formats:
            if has_names or "%B" not in format:
                np.copyto(row, read(format), where=row == NO_DAY)
    return Dates(days, texts.str.contains(".", literal=True).to_numpy())


def open_orders(dates: Dates, counts: np.ndarray) -> list[str]:
    """The orders that `dates` leave open. `counts` says how often each is written."""
    days = dict(zip(ORDERS, dates.days, strict=True))
    fits = {name: counts[found != NO_DAY].sum() for name, found in days.items()}
    best = max(fits["day-first"], fits["month-first"])
    if 2 * best < fits["year-first"]:
        return ["year-first"]
    left = [name for name in ORDERS[:2] if fits[name] == best]
    first, last = days[left[0]], days[left[-1]]
    # Points go with the day first, and one date alone gives the same gaps in any order.
    if len(set(first) - {NO_DAY}) < 2 or dates.dotted[first != NO_DAY].all() or np.array_equal(first, last):
        left = left[:1]
    # Most dates with a short year can be read from either end, but the wrong end scatters them over decades.
    if 2 * fits["year-first"] >= best and any(
        _is_closer(days["year-first"], days[name], counts) for name in left
    ):
        left.append("year-first")
    return left


def _is_closer(days: np.ndarray, others: np.ndarray, counts: np.ndarray) -> bool:
    """Whether the dates that fit both readings lie closer together in the first."""
    both = (days != NO_DAY) & (others != NO_DAY)
    if not both.any():
        return False
    first, second = (np.abs(x[both] - np.median(x[both])) @ counts[both] for x in (days, others))
    return bool(first < second)
