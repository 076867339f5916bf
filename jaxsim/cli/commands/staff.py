"""jaxsim staff"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from jaxsim import studies
from jaxsim.cli import groups, options
from jaxsim.cli.session import opened, show
from jaxsim.core.errors import TargetError
from jaxsim.io.models.document import ModelFile
from jaxsim.io.models.writing import MODEL_SUFFIXES, write_staffed
from jaxsim.report import plots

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
    *,
    output: groups.Output,
    drawing: groups.Drawing,
) -> None:
    """Find servers for each part of the period, so that a target holds in every part."""
    given: dict[str, Any] = drawing.keywords() | {
        "least": least,
        "horizon": horizon,
        "warm_up": warm_up,
        "n": n,
    }
    files = {"--out": (out, MODEL_SUFFIXES), "--csv": (table, (".csv",)), "--plot": (plot, plots.SUFFIXES)}
    with opened(path, drawing.precision, output, files) as file:
        try:
            plan = studies.staff(model=file.model, station=name, targets=aims, **given)
        except TargetError as error:
            if error.plan is None:
                raise
            _deliver(error.plan, file, output, table, plot)
            raise error.within(after=f" {out} is not written." * bool(out)) from None
        if out:
            write_staffed(file, plan.team.kind, plan.team.name, plan.servers, plan.parts, out)
        _deliver(plan, file, output, table, plot)


def _deliver(
    plan: studies.Staffing, file: ModelFile, output: groups.Output, table: Path | None, plot: Path | None
) -> None:
    if table:
        plan.save(table)
    show(plan, file, output, plot)
