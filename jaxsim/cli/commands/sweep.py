"""jaxsim sweep"""

import functools
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from jaxsim.cli import groups, options, plots, report
from jaxsim.cli.drawing import open_checkpoint
from jaxsim.cli.output import print_json, print_results
from jaxsim.cli.sampled_sweep import sample_settings
from jaxsim.cli.service.sweeping import measure_settings, needs_measure
from jaxsim.cli.sweep import MOST_PANELS, Outcome, Request, Setting
from jaxsim.cli.target import Target
from jaxsim.cli.view import view_of
from jaxsim.core.errors import ModelError
from jaxsim.core.progress import one_by_one
from jaxsim.io.models.document import ModelFile
from jaxsim.io.models.settings import locate, read_settings, with_setting

Parameter = Annotated[
    str,
    Argument(metavar="PARAMETER", help="Its path in the file, such as doctor.servers or desk.arrivals.rate."),
]
Values = Annotated[str, Argument(metavar="VALUES", help="A list 1,2,4, or a range 1:6 or 0.1:0.5:0.1.")]
Goal = Annotated[
    str | None, Option("--target", metavar="TEXT", help='Such as "95% wait under 2" or "abandoned under 2%".')
]
Count = Annotated[
    int | None,
    Option("-n", "--draws", "--runs", metavar="N", help="The number of draws or runs at each setting."),
]
Horizon = Annotated[
    str | None,
    options.time_option(
        'Run a queueing network from empty until this time, such as "8 h"; or a path\'s length.'
    ),
]
Out = Annotated[
    Path | None, Option(metavar="FILE.csv", help="Store the table. A sweep that is cut short resumes.")
]


@groups.grouped
def command(
    path: options.ModelPath,
    parameter: Parameter,
    values: Values,
    goal: Goal = None,
    n: Count = None,
    *,
    aim: groups.Aim,
    out: Out = None,
    plot: options.Plot = None,
    output: groups.Output,
    drawing: groups.Drawing,
    horizon: Horizon = None,
    measuring: groups.Measuring,
    of_kind: groups.OfKind,
) -> None:
    """Vary one parameter, and find the smallest setting that meets a target."""
    page = output.page
    with drawing.precision.in_force():
        file = options.open_model(path)
        target = None if goal is None else Target.read(goal, file.source.time_unit)
        run = drawing.run(n, aim.within, aim.of or (target and target.quantity) or None)
        outputs = {"--out": (out, (".csv",)), "--plot": (plot, plots.SUFFIXES)}
        options.check_outputs(file, {**outputs, "--report": (page, report.SUFFIXES)})
        times = measuring.times(file, horizon)
        times |= {} if measuring.method is None else {"method": measuring.method}
        checkpoint_of = functools.partial(open_checkpoint, out, restart=output.restart)
        request = Request(
            file, parameter, *_models(file, parameter, values), target, aim.of, run, checkpoint_of
        )
        sweep, heading, facts, repeating, count, checkpoint = _carry_out(request, of_kind._asdict(), times)
        panels = min(len(sweep.labels), MOST_PANELS)
        if plot:
            plots.save(plot, sweep.draw, panels, height=3.6)
        if page:
            body = ["<h2>Results</h2>", *report.paragraphs(sweep.conclusions()[::-1])]
            body += [
                report.figure_html("", sweep.draw, panels, 3.6),
                *map(report.table_html, sweep.tables(True)),
            ]
            words = [parameter, values, *(("--target", goal) if goal else ())]
            line = run.command_line("sweep", file, repeating, count, *words)
            report.write_page(page, file, view_of(file), heading, body, line)
        if out and checkpoint:
            sweep.write_table(out)
            checkpoint.discard()
    if output.as_json:
        facts = {"kind": file.kind, **facts, "time_unit": file.source.time_unit, "level": run.level}
        print_json(facts | sweep.as_json() | {"warnings": file.source.warnings})
    else:
        print_results(f"{file.title}: {heading}", sweep.tables(), sweep.conclusions())


def _models(
    file: ModelFile, parameter: str, values: str
) -> tuple[dict[int | float, ModelFile], list[Setting]]:
    """The model at each value that makes one, and the settings that make none."""
    numbers = read_settings(values, file.source.time_unit)
    locate(file.document, parameter)
    files, invalid = {}, []
    for value in one_by_one("Making the models", numbers, "settings"):
        try:
            files[value] = with_setting(file, parameter, value)
        except ModelError as error:
            invalid.append(Setting.refused(value, "invalid", error, file))
    if not files:
        raise ModelError(
            f"{file.source.path}: no setting can be drawn. At {invalid[-1].value}: {invalid[-1].message}"
        )
    return files, invalid


def _carry_out(request: Request, of_sample: dict[str, Any], of_measure: dict[str, Any]) -> Outcome:
    """Each dict holds the options of that command."""
    if request.file.kind != "queue" or not (of_measure or needs_measure(request)):
        return sample_settings(request, of_sample | of_measure)
    # This refuses the options of other kinds of model.
    view_of(request.file, of_sample)
    return measure_settings(request, of_measure)
