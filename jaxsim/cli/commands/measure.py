"""jaxsim measure"""

from pathlib import Path
from typing import Annotated

from typer import Option

from jaxsim import studies
from jaxsim.cli import groups, options
from jaxsim.cli.session import opened, show

Runs = Annotated[int | None, Option("-n", "--runs", metavar="RUNS", help="The number of independent runs.")]
Out = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        help="Store each run's tallies as .csv or .npz. If cut short, it resumes when repeated.",
    ),
]

Replay = Annotated[
    bool, Option("--replay", help="Run a fitted model's servers on its log's own arrivals and services.")
]


@groups.grouped
def command(
    path: options.ModelPath,
    n: Runs = None,
    *,
    aim: groups.Aim,
    horizon: options.FromEmpty = None,
    measuring: groups.Measuring,
    replay: Replay = False,
    out: Out = None,
    output: groups.Output,
    drawing: groups.Drawing,
) -> None:
    """Measure a queueing network's waits, lines, losses and use of servers, with intervals."""
    given = drawing.keywords() | aim._asdict() | measuring._asdict()
    with opened(path, drawing.precision, output, {"--out": (out, (".csv", ".npz"))}) as file:
        show(
            studies.measure(model=file.model, n=n, out=out, horizon=horizon, replay=replay, **given),
            file,
            output,
        )
