"""Parting time stamps into a date, a time of day and a zone, a whole column at once."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxsim.io.tables.column import Column, numbered, tidied
from jaxsim.io.tables.dates import NO_DAY, Dates, read_dates

if TYPE_CHECKING:
    import polars as pl

SECOND = 10**9
MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86400 * SECOND

ZONE_NAME = r"(?-i:[A-Z]{1,4}[TKZ])|[a-z]+/[a-z_/]+"
_OFFSET = r"z|utc|gmt|(?:utc|gmt)?(?P<sign>[-+])(?P<zone_hour>##)(?::?(?P<zone_minute>##))?"
_ZONE = rf" ?(?P<zone>{_OFFSET})?(?: ?[\[(]?(?P<zone_name>{ZONE_NAME})[\])]?)?"
_FRACTION = r"(?:[.,](?P<fraction>#+))?"
_HALF = r"(?P<half>[ap])\.? ?m\.?"
_PACKED = rf"(?P<hour>##)(?P<minute>##)(?:(?P<second>##){_FRACTION})?{_ZONE}"
_WRITTEN = (
    rf"(?P<date>|.*?(?:[^0-9:+]|####:))(?P<hour>##?):(?P<minute>##)(?::(?P<second>##){_FRACTION})?"
    rf" ?(?:{_HALF})?{_ZONE}(?P<year> ####)?",
    rf"(?P<date>(?:.* )?)(?P<hour>##?) ?{_HALF}",
    rf"(?P<date>#{{8}}|#{{6}}|####-##-##)[t _-]{_PACKED}",
    r"(?P<date>[^:]*#[^:]*)",
)
LAYOUTS = {
    "written": _WRITTEN,
    "yyyymmdd": (
        rf"(?P<date>#{{8}}){_PACKED}",
        r"(?P<date>#{8})(?P<hour>##)(?P<minute>##)(?P<second>##)(?P<fraction>###)",
        *_WRITTEN,
    ),
    "yymmdd": (rf"(?P<date>#{{6}})(?P<hour>##)(?P<minute>##)(?P<second>##){_FRACTION}{_ZONE}",),
    # Kept as numbers, these lose their leading zeros.
    "hhmmss": (rf"(?P<hour>#{{0,2}}?)(?P<minute>#{{0,2}}?)(?P<second>##?){_FRACTION}",),
    "hhmm": (r"(?P<hour>#{0,2}?)(?P<minute>##?)",),
}
"""Patterns, with # for a digit. Digits that run together need to be told where the hour begins."""

_CELLS_AT_ONCE = 1 << 18
_PAST_THE_HOUR = r":[0-5][0-9]:[0-5][0-9](?:[.,][0-9]+)?"


class Parts(NamedTuple):
    """A column of stamps, taken apart.

    Attributes:
        dates: the distinct dates. The first is no date, and stands for a time of day alone.
        codes: each cell's place in `dates`, or -1 if it is no stamp.
        times: nanoseconds after midnight.
        offsets: the minutes by which each cell's zone is ahead of UTC.
        zoned, named: which cells have such an offset, and which only the name of a zone.
    """

    dates: Dates
    codes: np.ndarray
    times: np.ndarray
    offsets: np.ndarray
    zoned: np.ndarray
    named: np.ndarray


def take_apart(column: Column, layout: str = "written") -> Parts:
    import polars as pl

    starts = range(0, max(len(column), 1), _CELLS_AT_ONCE)
    found = pl.concat(_read_block(column.text.slice(start, _CELLS_AT_ONCE), layout) for start in starts)
    texts, codes = numbered(pl.concat([pl.Series([""]), found["date"]]))
    texts = texts.str.replace("(T| at )$", "").str.strip_chars(" ,:")
    dates = read_dates(texts)
    places = np.select(
        [(texts == "").to_numpy(), (dates.days != NO_DAY).any(axis=0)], [0, range(len(texts))], -1
    )
    valid, *rest = (found[name].to_numpy() for name in ("valid", *Parts._fields[2:]))
    return Parts(dates, np.where(valid, places.astype(np.int32)[codes[1:]], -1), *rest)


def _read_block(cells: "pl.Series", layout: str) -> "pl.DataFrame":
    """The patterns are slow. With the minutes and seconds read apart, they see each hour only once."""
    import polars as pl

    distinct, codes = numbered(cells.str.replace(_PAST_THE_HOUR, ":00:00"))
    # As in 31/Jan/2024:08:15, those two may have been other fields.
    if distinct.str.contains("[0-9]{3}:00:00|:00:00[:.,][0-9]").any():
        (distinct, codes), past = numbered(cells), 0
    else:
        written = cells.str.extract(_PAST_THE_HOUR, 0)
        past = _number(written.str.slice(1, 2)) * MINUTE + _number(written.str.slice(4, 2)) * SECOND
        past += _nanoseconds(written.str.slice(7))
    found = _read(_groups(tidied(distinct), layout), 99 if layout == "written" else 24)
    return found[codes].with_columns(pl.col("times") + past)


def _number(digits: Any) -> Any:
    return digits.cast(int, strict=False).fill_null(0)


def _nanoseconds(fraction: Any) -> Any:
    return _number(fraction.str.head(9).str.pad_end(9, "0"))


def _groups(cells: "pl.Series", layout: str) -> "pl.DataFrame":
    """The groups of the first pattern that each cell fits."""
    import polars as pl

    left, found = cells.to_frame("cell").with_row_index(), []
    for pattern in LAYOUTS[layout]:
        pattern = f"(?i)^{pattern.replace('#', '[0-9]')}$"
        groups = left["cell"].str.extract_groups(pattern).struct.unnest()
        fits = groups.to_series().is_not_null()
        found.append(left.hstack(groups).filter(fits).with_columns(fits=True))
        if (left := left.filter(~fits)).is_empty():
            break
    return pl.concat([*found, left.with_columns(fits=False)], how="diagonal").sort("index")


def _read(groups: "pl.DataFrame", most_hours: int) -> "pl.DataFrame":
    """With no date, a clock may run on past midnight to `most_hours`, as in a timetable."""
    import polars as pl

    def group(name: str) -> pl.Expr:
        return pl.col(name).fill_null("") if name in groups else pl.lit("")

    hour, minute, second, zone_hour, zone_minute = (
        _number(group(name)) for name in ("hour", "minute", "second", "zone_hour", "zone_minute")
    )
    half, date = group("half").str.to_lowercase(), group("date") + group("year")
    last_hour = pl.when(half != "").then(12).when(date != "").then(24).otherwise(most_hours)
    hours = pl.when(half == "").then(hour).otherwise(hour % 12 + 12 * (half == "p"))
    return groups.select(
        date=date,
        valid=pl.col("fits") & (hour <= last_hour) & (minute < 60) & (second <= 60),
        times=hours * HOUR + minute * MINUTE + second * SECOND + _nanoseconds(group("fraction")),
        offsets=((60 * zone_hour + zone_minute) * (1 - 2 * (group("sign") == "-"))).cast(pl.Int16),
        zoned=group("zone") != "",
        named=(group("zone") == "") & (group("zone_name") != ""),
    )
