"""`fit`, and the reading of its options."""

import copy
import datetime
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxsim.core.errors import ModelError
from jaxsim.core.progress import Stage
from jaxsim.core.words import listed, plain, quoted
from jaxsim.io.tables.column import OPTIONS, SECONDS, Spelling
from jaxsim.io.tables.durations import seconds_in
from jaxsim.io.tables.hours import read_hours
from jaxsim.studies.fitting import calendar
from jaxsim.studies.fitting.estimates.doubts import half_open
from jaxsim.studies.fitting.estimates.exposure import Unwanted
from jaxsim.studies.fitting.estimates.fitting import fit_log
from jaxsim.studies.fitting.logs.layout import Layout, Match
from jaxsim.studies.fitting.logs.reading import read_log
from jaxsim.studies.fitting.notes import Notes
from jaxsim.studies.fitting.record import Fit
from jaxsim.studies.units import DAY

Columns = str | int | Sequence[str | int]
Rows = str | Sequence[str] | Mapping[Any, Any] | None
_STEPS = (3600, 1800, 900)


def fit(
    log: Any,
    arrival: Columns,
    service: Columns | datetime.timedelta,
    *,
    wait: Columns | None = None,
    left: Columns | None = None,
    served: Rows = None,
    abandoned: Rows = None,
    by: str | int | None = None,
    count: str | int | None = None,
    id: str | int | None = None,
    every_row: bool = False,
    period: str | None = None,
    step: str | datetime.timedelta | None = None,
    open: str | Sequence[str] | None = None,
    where: Rows = None,
    ignore: Rows = None,
    days: str | Sequence[str] | None = None,
    skip_day: Any = None,
    skip_bad_rows: bool = False,
    drop_unqueued: bool = False,
    unit: str | Sequence[str] | Mapping[Any, str] | None = None,
    arrival_unit: str | None = None,
    format: str | Sequence[str] | None = None,
    decimal: str | None = None,
    zone: Any = None,
    sheet: str | int | None = None,
    station: str = "agents",
    time_unit: str = "minutes",
) -> Fit:
    """A model of one station's demand, service and patience, from a log of calls or visits.

    Read the record's `warnings`, `left_out` and `assumed`: they say where the model is not the log.
    A column is given by its heading, or by its number from 1.

    Args:
        log: a pandas or Polars frame, or the path of a table.
        arrival: the column of time stamps, or those of a date and a time.
        service: the column of durations, or those of a start and an end; or a known mean, such as "4 min".
        wait: the column of durations, or those of a start and an end.
        left: the column in which the wait of someone who gave up ends.
        served: the rows that were served, as "outcome=agent" or `{"outcome": ["agent", "bot"]}`.
        abandoned: likewise, those that gave up. Given only one of the two, the other rows are the other.
        by: a column, each of whose values becomes a class.
        count: the column of arrivals, in a report with a row for each interval. `service` is their mean.
        id: a column whose rows with one value are one call.
        every_row: whether each row is a customer, though they look like intervals, legs of calls or copies.
        period: "day" or "week", after which demand repeats. By default it is a week, from Monday, if the
            weekdays differ.
        step: the length of each part of the period. By default an hour, or less if the doors open within one.
        open: the hours that count, such as "07:00-24:00".
        where: keep only such rows.
        ignore: leave out such rows.
        days: keep only these weekdays, such as "mon-fri".
        skip_day: a date or dates to leave out.
        skip_bad_rows: whether to leave out the rows that cannot be read, which are otherwise an error.
        drop_unqueued: whether to leave out those who gave up with a wait of 0.
        unit: that of plain numbers whose heading names none; or one column's, as "Talk=minutes" or
            `{"Talk": "minutes"}`.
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
    if period is not None and plain(period) not in ("day", "week"):
        raise ModelError(f"--period is {quoted(period)}: give day or week.")
    if not station.strip() or not station.isprintable():
        raise ModelError(f"--station is {quoted(station)}: give a name, in letters that can be printed.")
    time_unit = str(Spelling(time_unit=time_unit).time_unit)
    matches = {"served": served, "abandoned": abandoned, "where": where, "ignore": ignore}
    if count is not None:
        _refuse_for_a_report({"wait": wait, "left": left, "id": id}, served, abandoned)
    if isinstance(service, datetime.timedelta):
        service = f"{service.total_seconds():f} s"
    named = {"wait": wait, "left": left, "by": by, "count": count, "id": id, "sheet": sheet}
    given: dict[str, Any] = {name: _joined(value) for name, value in named.items() if value is not None}
    given |= {name: _matches(name, value) for name, value in matches.items()} | _units(unit)
    layout = Layout(
        _joined(arrival), _joined(service), **given, every_row=every_row, drop_unqueued=drop_unqueued,
        arrival_unit=arrival_unit and _unit("--arrival-unit", arrival_unit),
        decimal=decimal, formats=_each(format),
        zone=None if zone is None else calendar.read_zone(str(zone)), skip_bad_rows=skip_bad_rows,
        hours=None if open is None else read_hours(map(str, _each(open)), OPTIONS),
    )  # fmt: skip
    if left is not None and wait is None:
        raise ModelError("--left needs the waits of those who were served too: add --wait.")
    if id is not None and every_row:
        raise ModelError("--id joins rows into calls, and --every-row keeps them apart: leave one out.")
    others = () if days is None else set(range(7)) - set(calendar.read_weekdays(_joined(days)))
    skipped = [f"{day:%Y-%m-%d}" if isinstance(day, datetime.date) else str(day) for day in _each(skip_day)]
    unwanted, seconds, notes = (
        Unwanted(others, list(map(calendar.read_day, skipped))),
        None if step is None else _read_step(step),
        Notes(),
    )
    path = Path(log) if isinstance(log, str | os.PathLike) else None
    with Stage(f"Reading {path.name if path else 'the frame'}"):
        rows = read_log(path or log, layout, notes)
    if rows.known_service == 0:
        raise ModelError(f'--service is {quoted(service)}: give a mean above 0, such as "4 min".')
    with Stage("Fitting"):
        weekly = None if period is None else plain(period) == "week"
        for length in _steps(seconds, rows.interval):
            estimates = fit_log(rows, length, weekly, unwanted, drop_unqueued, copy.deepcopy(notes))
            if not half_open(estimates.demand, estimates.log).any():
                break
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


def _refuse_for_a_report(options: dict[str, Any], served: Rows, abandoned: Rows) -> None:
    """A bare name for --served or --abandoned would be a column of counts."""
    given = [name for name, value in options.items() if value is not None]
    for name, rows in (("served", served), ("abandoned", abandoned)):
        given += [name] * any(not isinstance(x, Mapping) and "=" not in str(x) for x in _each(rows))
    if given:
        raise ModelError(
            f"With --count a row is an interval, so leave out --{' and --'.join(given)}. Patience takes each "
            "customer's own wait, which no count or mean can stand for. If you know it, add it to the model "
            'file, as in patience = { law = "exponential", mean = "3 min" }.'
        )


def _unit(option: str, given: str) -> str:
    try:
        return str(Spelling(unit=given).unit)
    except ModelError:
        raise ModelError(f"{option} is {quoted(given)}: give one of {listed(SECONDS)}.") from None


def _units(given: Any) -> dict[str, Any]:
    texts = (
        [f"{column}={unit}" for column, unit in given.items()] if isinstance(given, Mapping) else _each(given)
    )
    units: dict[str, str] = {}
    for column, _, name in (str(text).rpartition("=") for text in texts):
        if units.setdefault(column.strip(), unit := _unit("--unit", name)) != unit:
            raise ModelError(
                f"--unit gives both {units[column.strip()]} and {unit}: give each column its own, as "
                "COLUMN=UNIT."
            )
    return {"unit": units.pop("", None), "units": units}


def _steps(step: int | None, interval: int) -> list[int]:
    """Those to try, until the doors open between parts. A report cannot tell an interval's parts apart."""
    if step is None:
        return [length for length in _STEPS if not interval or length % interval == 0] or [interval]
    if interval and step % interval:
        raise ModelError(
            f"--step is {step // 60} min, and the report's intervals are of {interval // 60}: give that or a "
            f'multiple of it, as in --step "{interval // 60} min".'
        )
    return [step]


def _read_step(step: str | datetime.timedelta) -> int:
    seconds = step.total_seconds() if isinstance(step, datetime.timedelta) else seconds_in(str(step))
    if not seconds or seconds < 0 or seconds % 60 or DAY % seconds:
        raise ModelError(
            f'--step is {quoted(step)}: give whole minutes that divide a day, such as "15 min" or "2 h".'
        )
    return int(seconds)
