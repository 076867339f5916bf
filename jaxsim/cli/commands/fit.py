"""jaxsim fit"""

import os
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from jaxsim.cli import options, report
from jaxsim.cli.fitting import figures, tables
from jaxsim.cli.output import print_json, print_results, tell
from jaxsim.cli.view import view_of
from jaxsim.core.errors import ModelError
from jaxsim.core.progress import Stage
from jaxsim.core.words import plain, quoted
from jaxsim.io.models.document import read_model_file
from jaxsim.io.results.store import write_together
from jaxsim.io.tables.column import Spelling
from jaxsim.io.tables.durations import seconds_in
from jaxsim.studies.fitting import calendar
from jaxsim.studies.fitting.exposure import Unwanted
from jaxsim.studies.fitting.fitting import Fit, fit_log
from jaxsim.studies.fitting.layout import Layout, Match
from jaxsim.studies.fitting.model_file import data_files, model_files
from jaxsim.studies.fitting.notes import Notes
from jaxsim.studies.fitting.reading import read_log


def _text(metavar: str, about: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=about, show_default=False)


_PAIR, _MATCH = "COLUMN[,COLUMN]", "COLUMN=VALUE"
LogPath = Annotated[
    Path,
    Argument(
        metavar="LOG", help="A CSV file or workbook with a row for each call or visit.", show_default=False
    ),
]
Arrival = Annotated[str, _text(_PAIR, "When each came: a time stamp, or a date and a time.")]
Service = Annotated[str, _text(_PAIR, "How long each service took, or its start and end.")]
Wait = Annotated[str | None, _text(_PAIR, "How long each waited, or the wait's start and end.")]
Out = Annotated[Path, _text("MODEL", "The .toml file to write. Its data go beside it.")]
Served = Annotated[list[str] | None, _text(_MATCH, "The rows that were served. May be repeated.")]
Abandoned = Annotated[list[str] | None, _text(_MATCH, "The rows that gave up waiting. May be repeated.")]
Where = Annotated[list[str] | None, _text(_MATCH, "Use only such rows. May be repeated.")]
Ignore = Annotated[list[str] | None, _text(_MATCH, "Leave out such rows. May be repeated.")]
By = Annotated[str | None, _text("COLUMN", "Make a class of each value in this column.")]
Period = Annotated[str, Option(metavar="day|week", help="The time after which demand repeats.")]
Step = Annotated[str, Option(metavar="T", help='The length of each part of the period, such as "30 min".')]
Days = Annotated[str | None, _text("WEEKDAYS", "Use only these, such as mon-fri.")]
SkipDay = Annotated[list[str] | None, _text("DATE", "Leave out a day, such as 2024-12-25. May be repeated.")]
SkipBadRows = Annotated[bool, Option("--skip-bad-rows", help="Leave out the rows that cannot be read.")]
DropUnqueued = Annotated[
    bool, Option("--drop-unqueued", help="Leave out those who gave up with a wait of 0.")
]
Unit = Annotated[
    str | None,
    _text("UNIT", "Of durations that are plain numbers. By default the heading's, or seconds.", "--unit"),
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
Force = Annotated[
    bool, Option("--force", "--overwrite", help="Replace the model and its data if they exist.")
]


def command(
    context: Context,
    path: LogPath,
    arrival: Arrival,
    service: Service,
    out: Out,
    wait: Wait = None,
    served: Served = None,
    abandoned: Abandoned = None,
    by: By = None,
    period: Period = "day",
    step: Step = "1 h",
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
    """Write a model of demand, service and patience from a log of calls or visits."""
    _check_destinations(path, out, page, force)
    if plain(period) not in ("day", "week"):
        raise ModelError(f"--period is {quoted(period)}: give day or week.")
    if not station.strip() or not station.isprintable():
        raise ModelError(f"--station is {quoted(station)}: give a name, in letters that can be printed.")
    time_unit = str(Spelling(time_unit=time_unit).time_unit)
    matches = {"served": served, "abandoned": abandoned, "where": where, "ignore": ignore}
    layout = Layout(
        arrival, service, wait, **{name: _matches(name, given) for name, given in matches.items()},
        by=by, sheet=sheet, unit=unit, arrival_unit=arrival_unit, decimal=decimal, formats=formats or (),
        zone=None if zone is None else calendar.read_zone(zone), skip_bad_rows=skip_bad_rows,
    )  # fmt: skip
    others = () if days is None else set(range(7)) - set(calendar.read_weekdays(days))
    unwanted = Unwanted(others, [calendar.read_day(day) for day in skip_day or ()])
    seconds, notes = _read_step(step), Notes()
    with Stage(f"Reading {path.name}"):
        log = read_log(path, layout, notes)
    with Stage("Fitting"):
        fit = fit_log(log, seconds, plain(period) == "week", unwanted, drop_unqueued, notes)
    files = model_files(fit, path, out, station.strip(), time_unit)
    write_together(files)
    for warning in notes.warnings:
        tell(f"Warning: {warning}")
    heading = f"{path.name}: {tables.heading(fit)}"
    if page:
        with options.Precision.double.in_force():
            file = read_model_file(out)
            file.source.warnings[:0] = notes.warnings
            report.write_page(page, file, view_of(file), heading, figures.body(fit), _command_line(context))
    if as_json:
        print_json({"files": list(map(str, files)), "station": station.strip()} | tables.as_json(fit))
    else:
        print_results(heading, tables.tables(fit), _sentences(fit, list(files), station.strip()))


def _check_destinations(log: Path, out: Path, page: Path | None, force: bool) -> None:
    options.check_outputs(log, {"--out": (out, (".toml",)), "--report": (page, report.SUFFIXES)})
    if not out.name.isprintable() or "\\" in out.name or out.name != out.name.strip():
        raise ModelError(
            f"--out is {quoted(out.name)}, a name that a model file cannot hold: give a plainer one."
        )
    for data in data_files(out).values():
        options.check_outputs(log, {"The data file of --out": (data, (".csv",))})
    if not force and (present := [str(x) for x in (out, *data_files(out).values()) if os.path.lexists(x)]):
        raise ModelError(
            f"{', '.join(present)} already exist{'s' * (len(present) == 1)}: choose another --out, or add "
            "--force to overwrite."
        )


def _matches(option: str, given: Sequence[str] | None) -> list[Match]:
    for text in given or ():
        if not text.partition("=")[0].strip() or "=" not in text:
            raise ModelError(f"--{option} is {quoted(text)}: give COLUMN=VALUE, as in outcome=answered.")
    return [Match(*(part.strip() for part in text.split("=", 1))) for text in given or ()]


def _read_step(text: str) -> int:
    seconds = seconds_in(text)
    if not seconds or seconds % 60 or calendar.DAY % seconds:
        raise ModelError(
            f'--step is {quoted(text)}: give whole minutes that divide a day, such as "15 min" or "2 h".'
        )
    return int(seconds)


def _sentences(fit: Fit, written: Sequence[Path], station: str) -> list[str]:
    lines = tables.on_days(fit) + tables.on_patience(fit)
    for title, sentences in (("Left out", fit.notes.left_out), ("Assumed", fit.notes.assumed)):
        lines += ["", f"{title}:", *(f"- {sentence}" for sentence in sentences or ["Nothing."])]
    next_step = shlex.join(["jaxsim", "staff", str(written[-1]), station, "--target", "80% wait under 20s"])
    data = " and ".join(map(str, written[:-1]))
    return [
        *lines,
        "",
        f"Wrote {written[-1]}, with {data}. Its servers are a first guess. For a plan:",
        f"  {next_step}",
    ]


def _command_line(context: Context) -> str:
    """The command as it was given, from the folder of its files."""
    words = ["jaxsim", "fit", Path(context.params["path"]).name]
    for option in context.command.params[1:]:
        value = context.params[str(option.name)]
        if value and value != option.default:
            for one in value if isinstance(value, list | tuple) else [value]:
                shown = Path(one).name if option.name in ("out", "page") else one
                words += option.opts[:1] + [shown] * (one is not True)
    return shlex.join(words)
