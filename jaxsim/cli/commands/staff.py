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

Names = Annotated[
    list[str],
    Argument(metavar="STATION...", help="The station or pool to staff, or several.", show_default=False),
]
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
Shrinkage = Annotated[
    str | None, Option(metavar="SHARE", help="The share of paid time that is not on duty, such as 30%.")
]
Shifts = Annotated[
    list[str] | None,
    Option(metavar="T[,T...]", help="Cover the need with shifts of these lengths, such as 8h,4h."),
]
Runs = Annotated[
    int | None,
    Option("-n", "--runs", metavar="RUNS", help="The runs that confirm the plan. The search scales with it."),
]
Out = Annotated[Path | None, Option(metavar="MODEL2", help="Write the model with the plan's servers.")]
Csv = Annotated[Path | None, Option("--csv", metavar="FILE.csv", help="Write the table.")]


@groups.grouped
def command(
    path: options.ModelPath,
    names: Names,
    aims: Aims,
    least: Least = 1,
    shrinkage: Shrinkage = None,
    shifts: Shifts = None,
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
    """Find servers for each part of the period, so that a target holds in every part, and a rota."""
    given: dict[str, Any] = drawing.keywords() | {
        "least": least,
        "shrinkage": shrinkage,
        "shifts": ",".join(shifts) if shifts else None,
        "horizon": horizon,
        "warm_up": warm_up,
        "n": n,
    }
    files = {"--out": (out, MODEL_SUFFIXES), "--csv": (table, (".csv",)), "--plot": (plot, plots.SUFFIXES)}
    with opened(path, drawing.precision, output, files) as file:
        try:
            plan = studies.staff(model=file.model, station=names, targets=aims, **given)
        except TargetError as error:
            if error.plan is None:
                raise
            _deliver(error.plan, file, output, table, plot)
            raise error.within(after=f" {out} is not written." * bool(out)) from None
        if out:
            teams = [(team.kind, team.name) for team in plan.force.teams]
            write_staffed(file, dict(zip(teams, plan.outcome.levels, strict=True)), plan.parts, out)
        _deliver(plan, file, output, table, plot)


def _deliver(
    plan: studies.Staffing, file: ModelFile, output: groups.Output, table: Path | None, plot: Path | None
) -> None:
    if table:
        plan.save(table)
    show(plan, file, output, plot)
