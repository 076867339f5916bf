"""jaxsim rare"""

from pathlib import Path
from typing import Annotated

from typer import Context, Option

from jaxsim import studies
from jaxsim.cli import groups, options
from jaxsim.cli.session import opened, show
from jaxsim.core.errors import ModelError
from jaxsim.infinite_server import Overflow, Ruin
from jaxsim.report import plots

Horizon = Annotated[float, Option(metavar="T", help="The event may happen at any time up to this one.")]
Count = Annotated[float | None, Option(metavar="COUNT", help="The event: the count reaches this.")]
Loss = Annotated[float | None, Option(metavar="LOSS", help="The event: an insurer's loss reaches this.")]
Benefit = Annotated[float | None, Option(metavar="B", help="For ruin: what is paid at each death.")]
Premium = Annotated[float | None, Option(metavar="P", help="For ruin: what each life pays per unit time.")]
Interest = Annotated[float | None, Option(metavar="RATE", help="For ruin: the continuous rate of discount.")]
AtHorizon = Annotated[bool, Option("--at-horizon", help="The event must hold at the horizon itself.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Plot the most likely path as .png, .svg or .pdf.")]


@groups.grouped
def command(
    context: Context,
    path: options.ModelPath,
    horizon: Horizon,
    overflow: Count = None,
    ruin: Loss = None,
    benefit: Benefit = None,
    premium: Premium = None,
    interest: Interest = None,
    at_horizon: AtHorizon = False,
    n: options.Count = None,
    as_json: options.Json = False,
    plot: Plot = None,
    *,
    drawing: groups.Drawing,
) -> None:
    """Estimate the chance of overflow or ruin in an infinite-server queue that starts empty."""
    policy = {"benefit": benefit, "premium": premium, "interest": interest}
    event = _event(overflow, ruin, horizon, at_horizon, {k: x for k, x in policy.items() if x is not None})
    output = groups.Output(context, as_json)
    with opened(path, drawing.precision, output, {"--plot": (plot, plots.SUFFIXES)}) as file:
        found = studies.rare(model=file.model, event=event, n=n, **drawing.keywords())
        if plot and not found.path:
            raise ModelError("There is nothing to plot, since the event cannot happen: leave out --plot.")
        show(found, file, output, plot)


def _event(
    overflow: float | None, ruin: float | None, horizon: float, at_horizon: bool, policy: dict[str, float]
) -> Overflow | Ruin:
    if (overflow is None) == (ruin is None):
        raise ModelError("rare takes one event: give --overflow COUNT or --ruin LOSS.")
    if ruin is None:
        if policy:
            raise ModelError(f"--{next(iter(policy))} applies to --ruin alone: leave it out.")
        return Overflow(overflow, horizon, at_horizon=at_horizon)
    if not policy.keys() >= {"benefit", "premium"}:
        raise ModelError("--ruin needs the policy: add --benefit and --premium.")
    return Ruin(ruin, horizon, **policy, at_horizon=at_horizon)
