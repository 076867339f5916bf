"""jaxsim measure"""

from pathlib import Path
from typing import Annotated

from typer import Option

from jaxsim.cli import options, report
from jaxsim.cli.drawing import Run, open_checkpoint
from jaxsim.cli.forecast import watching_pilots
from jaxsim.cli.options import Precision
from jaxsim.cli.output import print_json, print_results
from jaxsim.cli.service import figures, running, tables
from jaxsim.cli.view import view_of
from jaxsim.core.options import Options
from jaxsim.files.fields import run_columns
from jaxsim.files.store import write_columns, write_npz
from jaxsim.service.measuring import prepare, warm_up_needed
from jaxsim.service.results import EXACT_START

Runs = Annotated[int | None, Option("-n", "--runs", metavar="RUNS", help="The number of independent runs.")]
Out = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        help="Store each run's tallies as .csv or .npz. If cut short, it resumes when repeated.",
    ),
]


def command(
    path: options.ModelPath,
    n: Runs = None,
    length: options.Length = None,
    within: options.Within = None,
    of: options.Of = None,
    horizon: options.FromEmpty = None,
    warm_up: options.WarmUp = None,
    answer_within: options.AnswerWithin = None,
    method: options.Method = None,
    lag: options.Lag = None,
    seed: options.Seed = 0,
    out: Out = None,
    as_json: options.Json = False,
    page: options.Report = None,
    precision: options.FloatType = Precision.double,
    level: options.Level = 0.95,
    max_steps: options.MaxSteps = None,
    restart: options.Restart = False,
) -> None:
    """Measure a queueing network's waits, lines, losses and use of servers, with intervals."""
    with precision.in_force():
        run = Run(n, within, of, seed, precision, level, max_steps)
        run.require_aim()
        file = options.open_queue(path, "measure")
        options.check_outputs(file, {"--out": (out, (".csv", ".npz")), "--report": (page, report.SUFFIXES)})
        times = options.read_times(
            file, length=length, horizon=horizon, warm_up=warm_up, answer_within=answer_within, lag=lag
        )
        with file.blamed(), watching_pilots():
            study = prepare(file.model, Options.read({"max_steps": max_steps}), method=method, **times)
        view = view_of(file)
        identity = run.identity(view) | {"method": study.method} | times
        checkpoint = open_checkpoint(out, identity, restart)
        with file.blamed():
            summary, fields = running.make_runs(run, study, checkpoint)
        unit = file.source.time_unit
        needed = warm_up_needed(study.net) if study.method == EXACT_START else summary.warm_up_needed
        facts = {"kind": file.kind, "n": summary.runs, **identity, "length": summary.length}
        facts |= {"promise": summary.promise, "time_unit": unit, "cautions": summary.cautions}
        facts |= {"lag": None if study.lag is None else float(study.lag), "warm_up_needed": needed}
        heading = running.heading(summary.runs, summary.length, times.get("warm_up"), unit, seed)
        sheet = tables.Sheet(summary, study.net, unit, times, needed)
        if page:
            line = run.command_line("measure", file, times | {"method": method}, summary.runs)
            report.write_page(page, file, view, f"{heading}. {summary.promise}", figures.body(sheet), line)
        if out and checkpoint:
            if out.suffix.lower() == ".npz":
                write_npz(
                    out, fields, facts | {"names": view.names, "classes": [x.name for x in study.net.kinds]}
                )
            else:
                write_columns(out, run_columns(fields, study.net, study.method))
            checkpoint.discard()
    if as_json:
        print_json(facts | {"level": level, "results": list(summary), "warnings": file.source.warnings})
    else:
        print_results(
            f"{file.title}: {heading}\n{summary.promise}", sheet.tables(brief=True), sheet.notes(brief=True)
        )
