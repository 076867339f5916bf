"""Dates as people write them, and which of the day, the month and the year comes first."""

import datetime
import re

import numpy as np

ORDERS = ("day-first", "month-first", "year-first")
NO_DAY = -(10**6)
"""Stands for the day of a text that is no date."""

_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september", "october",
    "november", "december",
)  # fmt: skip
_NOISE = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)")
_EPOCH = datetime.date(1970, 1, 1)


def _fields(date: str) -> list[str]:
    fields = re.findall(r"[0-9]+|[^\W\d]+", _NOISE.sub("", date.lower()))
    if re.fullmatch(r"[0-9]{6}|[0-9]{8}", date):
        # The fifth and sixth of eight digits are a month, or else a century.
        cut = 4 if len(date) == 8 and date[4:6] <= "12" else 2
        return [date[:cut], date[cut : cut + 2], date[cut + 2 :]]
    return fields


def is_date_shaped(text: str) -> bool:
    """Whether `text` has three fields that could make a date, whatever its digits."""
    fields = _fields(text)
    numbers = [field for field in fields if field.isdigit()]
    is_named = all(_month(field) for field in fields if not field.isdigit())
    return (
        ":" not in text and len(fields) == 3 and len(numbers) > 1 and max(map(len, numbers)) <= 4 and is_named
    )


def _month(name: str) -> int:
    found = [number for number, month in enumerate(_MONTHS, 1) if month.startswith(name)]
    return found[0] if len(found) == 1 else 0


def day_of(date: str, order: str) -> int:
    """Days since 1970. `order` decides only what the date itself leaves open."""
    first, second, third = _fields(date)
    if first.isdigit() and (len(first) == 4 or order == "year-first" and len(first) == len(third) == 2):
        year, month, day = first, second, third
    elif not first.isdigit() or (second.isdigit() and order == "month-first"):
        month, day, year = first, second, third
    elif order == "year-first" and second.isdigit():
        year, month, day = first, second, third
    else:
        day, month, year = first, second, third
    try:
        whole_year = int(year) + (len(year) == 2) * (2000 if int(year) < 70 else 1900)
        found = datetime.date(whole_year, int(month) if month.isdigit() else _month(month), int(day))
    except ValueError:
        return NO_DAY
    # Databases date a bare time of day at the end of 1899.
    return (found - _EPOCH).days if 1899 <= whole_year < 2150 else NO_DAY


def readings(dates: list[str], counts: np.ndarray, order: str | None) -> dict[str, np.ndarray]:
    """The days of `dates` under each order that they leave open. `counts` says how often each is written."""
    orders = [order] if order in ORDERS else ORDERS
    days = {name: np.array([day_of(date, name) for date in dates], np.int64) for name in orders}
    if len(days) == 1:
        return days
    fits = {name: counts[found != NO_DAY].sum() for name, found in days.items()}
    best = max(fits["day-first"], fits["month-first"])
    if 2 * best < fits["year-first"]:
        return {"year-first": days["year-first"]}
    left = [name for name in ORDERS[:2] if fits[name] == best]
    read = [date for date, day in zip(dates, days[left[0]], strict=True) if day != NO_DAY]
    # Points go with the day first, and one date alone gives the same gaps in any order.
    if (
        len(set(days[left[0]]) - {NO_DAY}) < 2
        or all("." in date for date in read)
        or np.array_equal(days[left[0]], days[left[-1]])
    ):
        left = left[:1]
    # Most dates with a short year can be read from either end, but the wrong end scatters them over decades.
    if 2 * fits["year-first"] >= best and any(
        _is_closer(days["year-first"], days[name], counts) for name in left
    ):
        left.append("year-first")
    return {name: days[name] for name in left}


def _is_closer(days: np.ndarray, others: np.ndarray, counts: np.ndarray) -> bool:
    """Whether the dates that fit both readings lie closer together in the first."""
    both = (days != NO_DAY) & (others != NO_DAY)
    if not both.any():
        return False
    first, second = (np.abs(x[both] - np.median(x[both])) @ counts[both] for x in (days, others))
    return bool(first < second)
