"""jaxsim measure"""

from pathlib import Path
from typing import Annotated

from typer import Option

from jaxsim.cli import groups, options, report
from jaxsim.cli.drawing import open_checkpoint
from jaxsim.cli.output import print_json, print_results
from jaxsim.cli.service import figures, running, tables
from jaxsim.cli.view import view_of
from jaxsim.core.options import Options
from jaxsim.io.results.fields import run_columns
from jaxsim.io.results.store import write_columns, write_npz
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


@groups.grouped
def command(
    path: options.ModelPath,
    n: Runs = None,
    *,
    aim: groups.Aim,
    horizon: options.FromEmpty = None,
    measuring: groups.Measuring,
    out: Out = None,
    output: groups.Output,
    drawing: groups.Drawing,
) -> None:
    """Measure a queueing network's waits, lines, losses and use of servers, with intervals."""
    page, method = output.page, measuring.method
    with drawing.precision.in_force():
        run = drawing.run(n, *aim)
        run.require_aim()
        file = options.open_queue(path, "measure")
        options.check_outputs(file, {"--out": (out, (".csv", ".npz")), "--report": (page, report.SUFFIXES)})
        times = measuring.times(file, horizon)
        with file.blamed():
            study = prepare(file.model, Options.read({"max_steps": run.max_steps}), method=method, **times)
        view = view_of(file)
        identity = run.identity(view) | {"method": study.method} | times
        checkpoint = open_checkpoint(out, identity, output.restart)
        with file.blamed():
            summary, fields = running.make_runs(run, study, checkpoint)
        unit = file.source.time_unit
        needed = warm_up_needed(study.net) if study.method == EXACT_START else summary.warm_up_needed
        facts = {"kind": file.kind, "n": summary.runs, **identity, "length": summary.length}
        facts |= {"promise": summary.promise, "time_unit": unit, "cautions": summary.cautions}
        facts |= {"lag": None if study.lag is None else float(study.lag), "warm_up_needed": needed}
        heading = running.heading(summary.runs, summary.length, times.get("warm_up"), unit, run.seed)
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
    if output.as_json:
        print_json(facts | {"level": run.level, "results": list(summary), "warnings": file.source.warnings})
    else:
        print_results(
            f"{file.title}: {heading}\n{summary.promise}", sheet.tables(brief=True), sheet.notes(brief=True)
        )
