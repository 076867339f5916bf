"""jaxsim staff"""

import dataclasses
import functools
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxsim.cli import groups, options, plots, report
from jaxsim.cli.output import print_json, print_results, tell
from jaxsim.cli.staffing.planning import find_plan
from jaxsim.cli.staffing.plot import draw
from jaxsim.cli.staffing.records import plan_json, write_table
from jaxsim.cli.staffing.rota import Rota
from jaxsim.cli.staffing.table import plan_table
from jaxsim.cli.staffing.team import Team, read_duties
from jaxsim.cli.staffing.words import conclusions
from jaxsim.cli.target import NO, UNCLEAR
from jaxsim.cli.view import view_of
from jaxsim.core.errors import ModelError
from jaxsim.io.models.writing import MODEL_SUFFIXES, write_staffed
from jaxsim.service import ServiceNetwork

Name = Annotated[str, Argument(metavar="STATION", help="The station or pool to staff.", show_default=False)]
Aims = Annotated[
    list[str],
    Option(
        "--target",
        metavar="TEXT",
        help='Such as "80% wait under 20s" or "abandoned under 2%". Repeat it for several.',
        show_default=False,
    ),
]
Least = Annotated[int, Option(metavar="N", help="The fewest servers in any part in which someone comes.")]
Runs = Annotated[
    int | None,
    Option("-n", "--runs", metavar="RUNS", help="The runs that confirm the plan. The search scales with it."),
]
Out = Annotated[Path | None, Option(metavar="MODEL2", help="Write the model with the plan's servers.")]
Csv = Annotated[Path | None, Option("--csv", metavar="FILE.csv", help="Write the table.")]


@groups.grouped
def command(
    path: options.ModelPath,
    name: Name,
    aims: Aims,
    least: Least = 1,
    horizon: options.FromEmpty = None,
    warm_up: options.WarmUp = None,
    n: Runs = None,
    out: Out = None,
    table: Csv = None,
    plot: options.Plot = None,
    page: options.Report = None,
    as_json: options.Json = False,
    *,
    drawing: groups.Drawing,
) -> None:
    """Find servers for each part of the period, so that a target holds in every part."""
    with drawing.precision.in_force():
        run = drawing.run(n)
        if not 1 <= least <= 10**6:
            raise ModelError(f"--least is {least}: give from 1 to 1,000,000 servers.")
        file = options.open_queue(path, "staff")
        outputs = {"--out": (out, MODEL_SUFFIXES), "--csv": (table, (".csv",))}
        outputs |= {"--plot": (plot, plots.SUFFIXES), "--report": (page, report.SUFFIXES)}
        options.check_outputs(file, outputs)
        times, unit = options.read_times(file, horizon=horizon, warm_up=warm_up), file.source.time_unit
        if warm_up is not None and horizon is None:
            raise ModelError("--warm-up belongs to a run from empty: add --horizon, or leave it out.")
        with file.blamed():
            team = Team.named(ServiceNetwork.of(file.model), name)
            staffing = find_plan(team, read_duties(team, aims, unit), run, times, least, unit)
        rota, summary = Rota(staffing, unit), staffing.outcome.summary
        heading = f"servers for {team.name}, seed {run.seed}"
        verdict, picture = staffing.outcome.verdict, functools.partial(draw, rota)
        if out and verdict != NO:
            write_staffed(file, team.kind, team.name, staffing.outcome.levels, rota.parts, out)
        if table:
            write_table(rota, table)
        if plot:
            plots.save(plot, picture, rota.panels, abreast=1)
        if page:
            body = ["<h2>The plan</h2>", *report.paragraphs(conclusions(rota))]
            body += [
                report.figure_html("", picture, rota.panels, abreast=1),
                report.table_html(plan_table(rota)),
            ]
            words = [team.name, *(word for aim in aims for word in ("--target", aim))]
            line = run.command_line("staff", file, times | {"least": least}, n, *words)
            view = view_of(dataclasses.replace(file, model=rota.net))
            report.write_page(page, file, view, f"Servers for {team.name}. {summary.promise}", body, line)
        if as_json:
            facts = {
                "kind": file.kind,
                "seed": run.seed,
                "method": summary.method,
                "promise": summary.promise,
            }
            facts |= {"time_unit": unit, "level": run.level, **times}
            print_json(facts | plan_json(rota) | {"warnings": file.source.warnings})
        else:
            print_results(
                f"{file.title}: {heading}\n{summary.promise}", [plan_table(rota)], conclusions(rota)
            )
    if verdict == NO:
        unwritten = f", so {out} is not written" * bool(out)
        raise ModelError(
            f"{path}: No plan was found that meets the target{unwritten}. Try more runs (-n), or ease the "
            "target."
        )
    if verdict == UNCLEAR:
        tell("Warning: The plan is not shown to meet the target in every part.")
