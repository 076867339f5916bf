"""jaxsim fit"""

import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from jaxsim import studies
from jaxsim.cli import options
from jaxsim.cli.output import print_json, print_report, warn
from jaxsim.cli.session import check_outputs, command_line
from jaxsim.io.models.document import read_model_file
from jaxsim.io.tables.durations import seconds_in
from jaxsim.report import report_of
from jaxsim.report.page import SUFFIXES, write_page
from jaxsim.studies.fitting.record import require_free


def _text(metavar: str, about: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=about, show_default=False)


_WAITS = ("20s", "5 min", "30 min", "4 h", "24 h")
_PAIR, _MATCH = "COLUMN[,COLUMN]", "COLUMN=VALUE"
LogPath = Annotated[
    Path,
    Argument(metavar="LOG", help="A table with a row for each call, visit or interval.", show_default=False),
]
Arrival = Annotated[str, _text(_PAIR, "When each came: a time stamp, or a date and a time.")]
Service = Annotated[
    str, _text(_PAIR, 'How long each service took, or its start and end; or a mean, as "4 min".')
]
Wait = Annotated[str | None, _text(_PAIR, "How long each waited, or the wait's start and end.")]
Left = Annotated[str | None, _text("COLUMN", "When the wait of someone who gave up ended.")]
Count = Annotated[
    str | None, _text("COLUMN", "A row is an interval with so many arrivals. --service is their mean.")
]
Id = Annotated[str | None, _text("COLUMN", "Rows with one value here are one call.", "--id")]
EveryRow = Annotated[
    bool,
    Option("--every-row", help="Each row is a customer, though they look like intervals, legs or copies."),
]
Out = Annotated[Path, _text("MODEL", "The .toml file to write. Its data go beside it.")]
Served = Annotated[list[str] | None, _text(_MATCH, "The rows that were served. May be repeated.")]
Abandoned = Annotated[list[str] | None, _text(_MATCH, "The rows that gave up waiting. May be repeated.")]
Where = Annotated[list[str] | None, _text(_MATCH, "Use only such rows. May be repeated.")]
Ignore = Annotated[list[str] | None, _text(_MATCH, "Leave out such rows. May be repeated.")]
By = Annotated[str | None, _text("COLUMN", "Make a class of each value in this column.")]
Period = Annotated[str | None, _text("day|week", "When demand repeats. By default a week, if days differ.")]
Step = Annotated[str | None, _text("T", 'The length of each part, such as "30 min". By default an hour.')]
Open = Annotated[str | None, _text("HOURS", "Use only these hours, such as 07:00-24:00.", "--open")]
Days = Annotated[str | None, _text("WEEKDAYS", "Use only these, such as mon-fri.")]
SkipDay = Annotated[list[str] | None, _text("DATE", "Leave out a day, such as 2024-12-25. May be repeated.")]
SkipBadRows = Annotated[bool, Option("--skip-bad-rows", help="Leave out the rows that cannot be read.")]
DropUnqueued = Annotated[
    bool, Option("--drop-unqueued", help="Leave out those who gave up with a wait of 0.")
]
Unit = Annotated[
    list[str] | None,
    _text(
        "[COLUMN=]UNIT",
        "Of a column of plain numbers, or of all whose heading names none. May be repeated.",
        "--unit",
    ),
]
ArrivalUnit = Annotated[str | None, _text("UNIT", "Of time stamps that are plain numbers.")]
Formats = Annotated[
    list[str] | None,
    _text("FORM", "Such as day-first for 01/02/2024, or m:ss for 4:30. May be repeated.", "--format"),
]
Zone = Annotated[
    str | None,
    _text("NAME", "Count hours by this zone's clocks, such as Europe/Paris. Stamps with no zone are UTC."),
]
Sheet = Annotated[str | None, _text("NAME", "The sheet of a workbook. By default the first.")]
Station = Annotated[str, Option(metavar="NAME", help="The name of the model's station.")]
TimeUnit = Annotated[str, Option(metavar="UNIT", help="The model's unit of time.")]
Force = Annotated[bool, Option("--force", help="Replace the model and its data if they exist.")]


def command(
    context: Context,
    path: LogPath,
    arrival: Arrival,
    service: Service,
    out: Out,
    wait: Wait = None,
    left: Left = None,
    served: Served = None,
    abandoned: Abandoned = None,
    by: By = None,
    count: Count = None,
    ids: Id = None,
    every_row: EveryRow = False,
    period: Period = None,
    step: Step = None,
    hours: Open = None,
    where: Where = None,
    ignore: Ignore = None,
    days: Days = None,
    skip_day: SkipDay = None,
    skip_bad_rows: SkipBadRows = False,
    drop_unqueued: DropUnqueued = False,
    unit: Unit = None,
    arrival_unit: ArrivalUnit = None,
    formats: Formats = None,
    decimal: options.Decimal = None,
    zone: Zone = None,
    sheet: Sheet = None,
    station: Station = "agents",
    time_unit: TimeUnit = "minutes",
    page: options.Report = None,
    as_json: options.Json = False,
    force: Force = False,
) -> None:
    """Write a model of demand, service and patience from a log of calls or visits.

    A COLUMN is a heading, or a number from 1.
    """
    require_free(out, path, force)
    check_outputs([path], {"--report": (page, SUFFIXES)})
    found = studies.fit(
        path, arrival, service, wait=wait, served=served, abandoned=abandoned, by=by, period=period,
        step=step, where=where, ignore=ignore, days=days, skip_day=skip_day, skip_bad_rows=skip_bad_rows,
        drop_unqueued=drop_unqueued, unit=unit, arrival_unit=arrival_unit, format=formats, decimal=decimal,
        zone=zone, sheet=sheet, station=station, time_unit=time_unit, open=hours, left=left, count=count,
        id=ids, every_row=every_row,
    )  # fmt: skip
    files = found.save(out, force=force)
    warn(found.warnings)
    if page:
        write_page(page, report_of(found, full=True), command_line(context, "out"), read_model_file(out))
    if as_json:
        print_json(found.as_json() | {"files": list(map(str, files))})
        return
    print_report(report_of(found), path.name)
    print(f"Wrote {', '.join(map(str, files[::-1]))}. The model's servers are a first guess. For a plan:")
    print(" ", shlex.join(["jaxsim", "staff", str(out), found.station, "--target", _target(found)]))


def _target(found: studies.Fit) -> str:
    """An example whose wait is in scale with the services, which may take days."""
    service = found.estimates.service_of(found.estimates.everyone).mean
    waits = [wait for wait in _WAITS if (seconds_in(wait) or 0) <= service / 3]
    return f"80% wait under {waits[-1] if waits else _WAITS[0]}"
