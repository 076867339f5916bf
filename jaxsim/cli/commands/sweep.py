"""jaxsim sweep"""

from typing import Annotated

from typer import Argument, Option

from jaxsim import studies
from jaxsim.cli import groups, options
from jaxsim.cli.session import opened, show
from jaxsim.report import plots

Parameter = Annotated[
    str,
    Argument(metavar="PARAMETER", help="Its path in the file, such as doctor.servers or desk.arrivals.rate."),
]
Values = Annotated[str, Argument(metavar="VALUES", help="A list 1,2,4, or a range 1:6 or 0.1:0.5:0.1.")]
Targets = Annotated[
    list[str] | None,
    Option(
        "--target",
        metavar="TEXT",
        help='Such as "95% wait under 2" or "abandoned under 2%". May be repeated.',
    ),
]


@groups.grouped
def command(
    path: options.ModelPath,
    parameter: Parameter,
    values: Values,
    targets: Targets = None,
    n: options.Size = None,
    *,
    aim: groups.Aim,
    out: options.Table = None,
    plot: options.Plot = None,
    output: groups.Output,
    drawing: groups.Drawing,
    horizon: options.AnyHorizon = None,
    measuring: groups.Measuring,
    of_kind: groups.OfKind,
) -> None:
    """Vary one parameter, and find the smallest setting that meets a target."""
    given = drawing.keywords() | aim._asdict() | measuring._asdict() | of_kind._asdict()
    given |= {"parameter": parameter, "values": values, "targets": targets, "n": n, "horizon": horizon}
    with opened(
        path, drawing.precision, output, {"--out": (out, (".csv",)), "--plot": (plot, plots.SUFFIXES)}
    ) as file:
        show(studies.sweep(model=file.model, out=out, **given), file, output, plot)
