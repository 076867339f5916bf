"""`fit`, and the reading of its options."""

import datetime
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxsim.core.errors import ModelError
from jaxsim.core.progress import Stage
from jaxsim.core.words import plain, quoted
from jaxsim.io.tables.column import OPTIONS, Spelling
from jaxsim.io.tables.durations import seconds_in
from jaxsim.io.tables.hours import read_hours
from jaxsim.studies.fitting import calendar
from jaxsim.studies.fitting.exposure import Unwanted
from jaxsim.studies.fitting.fitting import fit_log
from jaxsim.studies.fitting.layout import Layout, Match
from jaxsim.studies.fitting.notes import Notes
from jaxsim.studies.fitting.reading import read_log
from jaxsim.studies.fitting.record import Fit

Columns = str | Sequence[str]
Rows = str | Sequence[str] | Mapping[str, Any] | None


def fit(
    log: Any,
    arrival: Columns,
    service: Columns,
    *,
    wait: Columns | None = None,
    served: Rows = None,
    abandoned: Rows = None,
    by: str | None = None,
    period: str = "day",
    step: str | datetime.timedelta = "1 h",
    open: str | Sequence[str] | None = None,
    where: Rows = None,
    ignore: Rows = None,
    days: str | Sequence[str] | None = None,
    skip_day: Any = None,
    skip_bad_rows: bool = False,
    drop_unqueued: bool = False,
    unit: str | None = None,
    arrival_unit: str | None = None,
    format: str | Sequence[str] | None = None,
    decimal: str | None = None,
    zone: Any = None,
    sheet: str | int | None = None,
    station: str = "agents",
    time_unit: str = "minutes",
) -> Fit:
    """A model of one station's demand, service and patience, from a log with a row for each call or visit.

    Read the record's `warnings`, `left_out` and `assumed`: they say where the model is not the log.

    Args:
        log: a pandas or Polars frame, or the path of a table.
        arrival: the column of time stamps, or those of a date and a time.
        service: the column of durations, or those of a start and an end; or a known mean, such as "4 min".
        wait: the column of durations, or those of a start and an end.
        served: the rows that were served, as "outcome=agent" or `{"outcome": ["agent", "bot"]}`.
        abandoned: likewise, those that gave up. Given only one of the two, the other rows are the other.
        by: a column, each of whose values becomes a class.
        period: "day" or "week", after which demand repeats. A week begins on Monday.
        step: the length of each part of the period.
        open: the hours that count, such as "07:00-24:00".
        where: keep only such rows.
        ignore: leave out such rows.
        days: keep only these weekdays, such as "mon-fri".
        skip_day: a date or dates to leave out.
        skip_bad_rows: whether to leave out the rows that cannot be read, which are otherwise an error.
        drop_unqueued: whether to leave out those who gave up with a wait of 0.
        unit: that of durations that are plain numbers. By default the heading's, or seconds.
        arrival_unit: that of time stamps that are plain numbers.
        format: such as "day-first" or "m:ss", where text could mean two things.
        decimal: the decimal mark, likewise.
        zone: count the hours by this zone's clocks, such as "Europe/Paris". Stamps with no zone are UTC.
        sheet: that of a workbook.
        station: the name of the model's station.
        time_unit: the model's unit of time.

    Returns:
        The `model`, the figures that it rests on, and `save` to write it.
    """
    if plain(period) not in ("day", "week"):
        raise ModelError(f"--period is {quoted(period)}: give day or week.")
    if not station.strip() or not station.isprintable():
        raise ModelError(f"--station is {quoted(station)}: give a name, in letters that can be printed.")
    time_unit = str(Spelling(time_unit=time_unit).time_unit)
    matches = {"served": served, "abandoned": abandoned, "where": where, "ignore": ignore}
    layout = Layout(
        _joined(arrival), _joined(service), None if wait is None else _joined(wait),
        **{name: _matches(name, given) for name, given in matches.items()},
        by=None if by is None else str(by), sheet=None if sheet is None else str(sheet), unit=unit,
        arrival_unit=arrival_unit, decimal=decimal, formats=_each(format),
        zone=None if zone is None else calendar.read_zone(str(zone)), skip_bad_rows=skip_bad_rows,
        hours=None if open is None else read_hours(map(str, _each(open)), OPTIONS),
    )  # fmt: skip
    others = () if days is None else set(range(7)) - set(calendar.read_weekdays(_joined(days)))
    skipped = [f"{day:%Y-%m-%d}" if isinstance(day, datetime.date) else str(day) for day in _each(skip_day)]
    unwanted, seconds, notes = (
        Unwanted(others, list(map(calendar.read_day, skipped))),
        _read_step(step),
        Notes(),
    )
    path = Path(log) if isinstance(log, str | os.PathLike) else None
    with Stage(f"Reading {path.name if path else 'the frame'}"):
        rows = read_log(path or log, layout, notes)
    with Stage("Fitting"):
        estimates = fit_log(rows, seconds, plain(period) == "week", unwanted, drop_unqueued, notes)
    return Fit(estimates, path, station.strip(), time_unit)


def _each(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple | set) else [] if given is None else [given]


def _joined(names: Any) -> str:
    return ",".join(map(str, _each(names)))


def _matches(option: str, given: Rows) -> list[Match]:
    if isinstance(given, Mapping):
        return [Match(str(column), str(x)) for column, values in given.items() for x in _each(values) or [""]]
    for text in _each(given):
        if not isinstance(text, str) or not text.partition("=")[0].strip() or "=" not in text:
            raise ModelError(f"--{option} is {quoted(text)}: give COLUMN=VALUE, as in outcome=answered.")
    return [Match(*(part.strip() for part in text.split("=", 1))) for text in _each(given)]


def _read_step(step: str | datetime.timedelta) -> int:
    seconds = step.total_seconds() if isinstance(step, datetime.timedelta) else seconds_in(str(step))
    if not seconds or seconds < 0 or seconds % 60 or calendar.DAY % seconds:
        raise ModelError(
            f'--step is {quoted(step)}: give whole minutes that divide a day, such as "15 min" or "2 h".'
        )
    return int(seconds)
