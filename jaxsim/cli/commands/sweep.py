"""jaxsim sweep"""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from jaxsim.cli import options, plots, report
from jaxsim.cli.drawing import Run, open_checkpoint
from jaxsim.cli.options import Precision
from jaxsim.cli.output import print_json, print_results
from jaxsim.cli.summary import QUANTILES, Quantity, Summary, quantities, select
from jaxsim.cli.sweep import MOST_PANELS, Row, Setting, Sweep
from jaxsim.cli.target import Target
from jaxsim.cli.view import View, view_of
from jaxsim.core.errors import ModelError
from jaxsim.files.document import ModelFile
from jaxsim.files.fields import Fields
from jaxsim.files.settings import locate, read_settings, with_setting
from jaxsim.files.store import Checkpoint, as_text, replacing, write_csv
from jaxsim.files.text import plain

Parameter = Annotated[
    str,
    Argument(metavar="PARAMETER", help="Its path in the file, such as doctor.servers or desk.arrivals.rate."),
]
Values = Annotated[str, Argument(metavar="VALUES", help="A list 1,2,4, or a range 1:6 or 0.1:0.5:0.1.")]
Aim = Annotated[str | None, Option("--target", metavar="TEXT", help='Such as "95% wait under 2".')]
Out = Annotated[
    Path | None, Option(metavar="FILE.csv", help="Store the table. A sweep that is cut short resumes.")
]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Write the plot as .png, .svg or .pdf.")]


def command(
    path: options.ModelPath,
    parameter: Parameter,
    values: Values,
    aim: Aim = None,
    of: options.Of = None,
    n: options.Count = None,
    within: options.Within = None,
    seed: options.Seed = 0,
    out: Out = None,
    as_json: options.Json = False,
    plot: Plot = None,
    page: options.Report = None,
    precision: options.FloatType = Precision.double,
    level: options.Level = 0.95,
    tolerance: options.Tolerance = None,
    horizon: options.Horizon = None,
    window: options.Window = None,
    miss_bound: options.MissBound = None,
    alpha: options.Alpha = None,
    max_steps: options.MaxSteps = None,
    restart: options.Restart = False,
) -> None:
    """Vary one parameter, and find the smallest setting that meets a target."""
    with precision.in_force():
        file = options.open_model(path)
        target = None if aim is None else Target.read(aim, file.source.time_unit)
        run = Run(n, within, of or (target and target.quantity) or None, seed, precision, level, max_steps)
        outputs = {"--out": (out, (".csv",)), "--plot": (plot, (".png", ".svg", ".pdf"))}
        options.check_outputs(file, {**outputs, "--report": (page, report.SUFFIXES)})
        given = {"tolerance": tolerance, "horizon": horizon}
        given |= {"window": window, "miss_bound": miss_bound, "alpha": alpha}
        base = view_of(file, given)
        asked = {plain(name).split(" at ")[0] for name in (of, target and target.quantity) if name}
        views, refused = _views(file, parameter, read_settings(values), given, asked)
        identity = run.identity(*views.values()) | {"quantities": sorted(asked)}
        checkpoint = open_checkpoint(out, identity, restart)
        drawn = _draw(
            run, views, checkpoint, lambda view, fields: _rows(view, fields, parameter, of, target, level)
        )
        sweep = Sweep(parameter, sorted([*refused, *drawn], key=lambda setting: setting.value), target, level)
        if not sweep.labels:
            raise ModelError(f"{path}: no setting can be drawn. {sweep.conclusions()[0]}")
        count = None if within else n or base.default_draws
        heading = run.heading(file, base, count)
        panels = min(len(sweep.labels), MOST_PANELS)
        if plot:
            with replacing(plot) as picture:
                picture.write(plots.render(sweep.draw, panels, plot.suffix[1:].lower(), height=3.6))
        if page:
            body = ["<h2>Results</h2>", *report.paragraphs(sweep.conclusions()[::-1])]
            body += [
                report.figure_html("", sweep.draw, panels, 3.6),
                *map(report.table_html, sweep.tables(True)),
            ]
            words = [parameter, values, *(("--target", aim) if aim else ())]
            line = run.command_line("sweep", file, base.settings, count, *words)
            report.write_page(page, file, base, heading, body, line)
        if out and checkpoint:
            _write_table(out, sweep)
            checkpoint.discard()
    if as_json:
        facts = {"kind": file.kind, **identity, "time_unit": file.source.time_unit, "level": level}
        print_json(facts | sweep.as_json() | {"warnings": file.source.warnings})
    else:
        print_results(f"{file.title}: {heading}", sweep.tables(), sweep.conclusions())


def _views(
    file: ModelFile, parameter: str, values: Sequence[int | float], given: dict[str, Any], asked: set[str]
) -> tuple[dict[int | float, View], list[Setting]]:
    """The settings that can be drawn, and those that cannot."""
    locate(file.document, parameter)
    views, refused = {}, []
    for value in values:
        status = "invalid"
        try:
            view = view_of(with_setting(file, parameter, value), given, asked)
            status = "unstable"
            view.check()
            views[value] = view
        except ModelError as error:
            refused.append(Setting(value, status, str(error).removeprefix(f"{file.source.path}: ")))
    if not views:
        raise ModelError(
            f"{file.source.path}: no setting can be drawn. At {refused[-1].value}: {refused[-1].message}"
        )
    return views, refused


def _draw(
    run: Run,
    views: dict[int | float, View],
    checkpoint: Checkpoint | None,
    summarise: Callable[[View, Fields], dict[str, Row]],
) -> Iterator[Setting]:
    for done, (value, view) in enumerate(views.items()):
        run.forecast.runs = len(views) - done
        try:
            fields = run.draw(view, checkpoint, str(value))
        except ModelError as error:
            if "hopeless" not in str(error):
                raise
            yield Setting(value, "hopeless", str(error))
        else:
            yield Setting(value, "ok", n=len(fields["steps"]), rows=summarise(view, fields))


def _rows(
    view: View, fields: Fields, parameter: str, of: str | None, target: Target | None, level: float
) -> dict[str, Row]:
    found = list(quantities(view, fields))
    aimed = {one.label: one for one in select(found, target.quantity)} if target else {}
    shown = select(found, of) if of else [] if target else _concerned(found, parameter)
    shares = sorted({*QUANTILES, target.share}) if target and target.share else QUANTILES
    rows = {}
    for label, one in (aimed | {one.label: one for one in shown}).items():
        achieved = target.achieved(one, level) if target and label in aimed else None
        verdict = target.verdict(achieved) if target and achieved else None
        rows[label] = Row(Summary.of(one, level, shares), achieved, verdict)
    return rows


def _concerned(found: list[Quantity], parameter: str) -> list[Quantity]:
    """The quantities of the whole model and of the parameter's station; all of them if it has none."""
    path = f".{plain(parameter)}."
    local = [one for one in found if one.station is not None and f".{plain(one.station)}." in path]
    return local + [one for one in found if one.station is None] if local else found


def _write_table(path: Path, sweep: Sweep) -> None:
    records = []
    for setting in sweep.settings:
        head = {sweep.parameter: setting.value, "status": setting.status, "n": setting.n}
        rows = [{"quantity": as_text(label)} | _numbers(row) for label, row in setting.rows.items()]
        records += [head | row for row in rows or [{}]]
    headings = list(dict.fromkeys(key for record in sorted(records, key=len, reverse=True) for key in record))
    write_csv(path, headings, ([record.get(key, "") for key in headings] for record in records))


def _numbers(row: Row) -> dict[str, Any]:
    summary = row.summary
    numbers = summary.facts | (summary.mean._asdict() if summary.mean else {})
    numbers |= {f"quantile {share:g}": found.mean for share, found in summary.quantiles.items()}
    numbers |= {name: chance.mean for name, chance in summary.chances.items()}
    return numbers | ({"achieved": row.achieved.mean, "meets": row.verdict} if row.achieved else {})
