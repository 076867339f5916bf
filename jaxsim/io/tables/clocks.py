"""Parting time stamps into a date and a time of day, a whole column at once.

Cells that differ only in their digits have the same shape. A column has few shapes, so each is parsed once,
and its cells' digits are then read as arrays.
"""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from jaxsim.io.tables.column import Column, numbered
from jaxsim.io.tables.dates import is_date_shaped

SECOND = 10**9
MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86400 * SECOND

_ZONE = r" ?(?P<zone>z|utc|gmt|(?:utc|gmt)?(?P<sign>[-+])(?P<zone_hour>00)(?::?(?P<zone_minute>00))?)?"
_FRACTION = r"(?:[.,](?P<fraction>0+))?"
_HALF = r"(?P<half>[ap])\.? ?m\.?"
_PACKED = rf"(?P<hour>00)(?P<minute>00)(?:(?P<second>00){_FRACTION})?{_ZONE}"
_WRITTEN = (
    rf"(?P<date>.*?)(?:(?<![0:+])|(?<=0000:))(?P<hour>00?):(?P<minute>00)(?::(?P<second>00){_FRACTION})?"
    rf" ?(?:{_HALF})?{_ZONE}(?P<year> 0000)?",
    rf"(?P<date>(?:.* )?)(?P<hour>00?) ?{_HALF}",
    rf"(?P<date>0{{8}}|0{{6}}|0000-00-00)[t _-]{_PACKED}",
    r"(?P<date>[^:]+)",
)
LAYOUTS = {
    "written": _WRITTEN,
    "yyyymmdd": (
        rf"(?P<date>0{{8}}){_PACKED}",
        r"(?P<date>0{8})(?P<hour>00)(?P<minute>00)(?P<second>00)(?P<fraction>000)",
        *_WRITTEN,
    ),
    "yymmdd": (rf"(?P<date>0{{6}})(?=0{{6}}){_PACKED}",),
    # Kept as numbers, these lose their leading zeros.
    "hhmmss": (rf"(?P<hour>00?(?=0000))?(?P<minute>00?(?=00))?(?P<second>00?){_FRACTION}",),
    "hhmm": (r"(?P<hour>00?(?=00))?(?P<minute>00?)",),
}
"""Patterns of shapes. Digits that run together need to be told where the date ends and the hour begins."""

_TO_SHAPE = str.maketrans("123456789", "0" * 9)
_LONGEST = 80


class Parts(NamedTuple):
    """A column of stamps, taken apart.

    Attributes:
        dates: the distinct dates as they are written. The first is empty, for a time of day alone.
        codes: each cell's place in `dates`, or -1 if it is no stamp.
        times: nanoseconds after midnight.
        offsets: the minutes by which each cell's zone is ahead of UTC.
        zoned: which cells have a zone.
    """

    dates: list[str]
    codes: np.ndarray
    times: np.ndarray
    offsets: np.ndarray
    zoned: np.ndarray


def take_apart(column: Column, layout: str = "written") -> Parts:
    size = len(column)
    parts = Parts([], np.full(size, -1, np.int32), *(np.zeros(size, t) for t in (np.int64, np.int16, bool)))
    patterns = [re.compile(pattern, re.IGNORECASE) for pattern in LAYOUTS[layout]]
    dates, start = {"": 0}, 0
    for block in column.blocks:
        block = block if block.isascii() else unicodedata.normalize("NFKC", block)
        letters = np.frombuffer(block.encode("utf-32-le"), "<i4")
        begins = np.append(0, np.flatnonzero(letters == ord("\n")) + 1)
        shapes, kinds = numbered(block.translate(_TO_SHAPE).split("\n"))
        order, ends = np.argsort(kinds, kind="stable"), np.append(0, np.cumsum(np.bincount(kinds)))
        for kind, shape in enumerate(shapes):
            if match := _parse(shape, patterns):
                members = order[ends[kind] : ends[kind + 1]]
                cells = _Cells(match, letters[begins[members, None] + np.arange(len(shape))])
                at = start + members
                parts.times[at], parts.offsets[at], valid = cells.clock(
                    most_hours=99 if layout == "written" else 24
                )
                parts.codes[at] = np.where(valid, cells.date_codes(dates), -1)
                parts.zoned[at] = cells.has("zone")
        start += len(kinds)
    return parts._replace(dates=list(dates))


def _parse(shape: str, patterns: list[re.Pattern[str]]) -> re.Match[str] | None:
    if len(shape) < _LONGEST and "0" in shape:
        for pattern in patterns:
            if match := pattern.fullmatch(shape):
                date = _date(match, shape)
                return match if not date or is_date_shaped(date) else None
    return None


def _date(match: re.Match[str], cell: str) -> str:
    date = "".join(cell[slice(*match.span(name))] for name in ("date", "year") if name in match.re.groupindex)
    return date.removesuffix("T").removesuffix(" at ").strip(" ,:")


class _Cells(NamedTuple):
    """Cells of one shape, with a row of code points for each."""

    match: re.Match[str]
    letters: np.ndarray

    def has(self, name: str) -> str:
        return (self.match.groupdict().get(name) or "").lower()

    def places(self, name: str) -> list[int]:
        span = self.match.span(name) if self.has(name) else (0, 0)
        return [place for place in range(*span) if self.match.string[place] == "0"]

    def number(self, places: list[int]) -> np.ndarray:
        return (self.letters[:, places] - ord("0")) @ 10 ** np.arange(len(places), dtype=np.int64)[::-1]

    def clock(self, most_hours: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The times of day, their zones' offsets, and whether a clock could show them."""
        hour, minute, second, zone_hour, zone_minute = (
            self.number(self.places(name))
            for name in ("hour", "minute", "second", "zone_hour", "zone_minute")
        )
        half, fraction = self.has("half"), self.places("fraction")[:9]
        # With no date, a clock may run on past midnight, as in a timetable.
        valid = (
            (hour <= (12 if half else 24 if self.has("date") else most_hours))
            & (minute < 60)
            & (second <= 60)
        )
        if half:
            hour = hour % 12 + 12 * (half == "p")
        times = ((hour * 60 + minute) * 60 + second) * SECOND + self.number(fraction) * 10 ** (
            9 - len(fraction)
        )
        return times, (60 * zone_hour + zone_minute) * (-1 if self.has("sign") == "-" else 1), valid

    def date_codes(self, dates: dict[str, int]) -> np.ndarray:
        """Each cell's place among `dates`, which gains those that are new."""
        keys = self.number(self.places("date") + self.places("year"))
        _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
        texts = (_date(self.match, self.letters[first].tobytes().decode("utf-32-le")) for first in firsts)
        return np.array([dates.setdefault(text, len(dates)) for text in texts])[which]
