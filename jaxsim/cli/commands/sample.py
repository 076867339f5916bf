"""jaxsim sample"""

from pathlib import Path
from typing import Annotated

from typer import Option

from jaxsim.cli import groups, options, report, summary
from jaxsim.cli.drawing import open_checkpoint
from jaxsim.cli.output import print_json, print_results
from jaxsim.cli.view import view_of
from jaxsim.io.results.store import write_draws

Out = Annotated[
    Path | None,
    Option(
        metavar="FILE", help="Store the draws as .csv or .npz. A run that is cut short resumes when repeated."
    ),
]
Time = Annotated[
    str | None, options.time_option('For a call centre: when in its period to draw, such as 600 or "10 h".')
]


@groups.grouped
def command(
    path: options.ModelPath,
    n: options.Count = None,
    *,
    aim: groups.Aim,
    out: Out = None,
    output: groups.Output,
    drawing: groups.Drawing,
    of_kind: groups.OfKind,
    horizon: options.Horizon = None,
    time: Time = None,
) -> None:
    """Draw from a model, and show means with intervals, and quantiles."""
    page, level = output.page, drawing.level
    with drawing.precision.in_force():
        run = drawing.run(n, *aim)
        run.require_aim()
        file = options.open_model(path)
        options.check_outputs(file, {"--out": (out, (".csv", ".npz")), "--report": (page, report.SUFFIXES)})
        given = of_kind._asdict() | {"horizon": horizon} | options.read_times(file, time=time)
        view = view_of(file, given)
        view.stored = out is not None
        identity = run.identity(view)
        checkpoint = open_checkpoint(out, identity, output.restart)
        with file.blamed():
            view.check()
            fields = run.draw(view, checkpoint)
        count = len(fields["steps"])
        summaries = [summary.Summary.of(one, level) for one in summary.quantities(view, fields)]
        notes = summary.notes(view, fields, summaries)
        heading = run.heading(file, view, count)
        facts = {"kind": file.kind, "n": count, **identity, "time_unit": file.source.time_unit}
        if page:
            tables = summary.tables(view, summaries, level, every_interval=True)
            line = run.command_line("sample", file, view.settings, count)
            report.write_sample(page, file, view, fields, heading, tables, notes, line)
        if out and checkpoint:
            write_draws(out, fields, facts | {"names": view.names}, view.names, view.padded)
            checkpoint.discard()
    if output.as_json:
        results = {
            "error_bound": fields["error_bound"].max(),
            "results": [one.as_json() for one in summaries],
        }
        print_json(facts | {"level": level} | results | {"notes": notes, "warnings": file.source.warnings})
    else:
        print_results(f"{file.title}: {heading}", summary.tables(view, summaries, level), notes)
