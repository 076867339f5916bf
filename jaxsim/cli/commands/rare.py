"""jaxsim rare"""

import functools
import math
import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from jaxsim.cli import groups, options, plots
from jaxsim.cli.narrator import counting, share_of
from jaxsim.cli.output import Table, number, percent, print_json, print_results, tell
from jaxsim.cli.view import view_of
from jaxsim.core.errors import ModelError
from jaxsim.core.progress import Stage
from jaxsim.estimators import rare_probability
from jaxsim.infinite_server import Overflow, Ruin, most_likely_path
from jaxsim.infinite_server.deviations import LikelyPath
from jaxsim.io.results.store import replacing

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
    seed, precision, level, max_steps = drawing
    with precision.in_force():
        run = drawing.run(n)
        file = options.open_model(path)
        if file.kind != "infinite-server":
            raise ModelError(
                f'{path} is of kind "{file.kind}": rare takes a model of kind "infinite-server".'
            )
        options.check_outputs(file, {"--plot": (plot, (".png", ".svg", ".pdf"))})
        view = view_of(file)
        count = n or view.default_draws
        with file.blamed(), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RuntimeWarning)
            with counting(count, "draws", view.seconds_per_step) as advance:
                found = rare_probability(
                    options.seed_key(seed), file.model, event, count,
                    level=level, max_steps=max_steps, progress=share_of(count, advance),
                )  # fmt: skip
            with Stage("Finding the most likely path"):
                likely = most_likely_path(file.model, event) if plot or found.decay_rate < math.inf else None
        if plot and likely:
            with replacing(plot) as picture:
                draw = functools.partial(draw_path, likely)
                picture.write(plots.render(draw, 2, plot.suffix[1:].lower(), height=3.2))
    doubts = [str(one.message) for one in caught if issubclass(one.category, RuntimeWarning)]
    for one in caught:
        if not issubclass(one.category, RuntimeWarning):
            warnings.showwarning(one.message, one.category, one.filename, one.lineno)
    for doubt in doubts:
        tell(f"Warning: {doubt}")
    name = type(event).__name__.lower()
    time = likely.time if likely and likely.decay_rate else None
    if as_json:
        facts = {"kind": file.kind, "n": count, "seed": seed, "precision": precision.value, "level": level}
        facts |= {"time_unit": file.source.time_unit, "event": {"name": name, **vars(event)}}
        print_json(
            facts | found._asdict() | {"most_likely_time": time, "warnings": [*file.source.warnings, *doubts]}
        )
        return
    title = f"The chance of {name} to {event.level:g} {'at' if at_horizon else 'by'} time {horizon:g}"
    headings = ["", "probability", f"{percent(level)} interval", "relative error", "decay rate"]
    row = [
        name, number(found.mean, 3), f"{number(found.low, 3)} to {number(found.high, 3)}",
        f"{found.relative_error:.1%}" if found.mean else "", number(found.decay_rate),
    ]  # fmt: skip
    notes = (
        [f"The most likely path reaches the level at time {number(time, 3)}."]
        if time and not at_horizon
        else []
    )
    print_results(f"{file.title}: {run.heading(file, view, count)}", [Table(title, headings, [row])], notes)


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


def draw_path(path: LikelyPath, counts: Any, arrivals: Any) -> None:
    """The count and the arrival rate on the most likely path, beside their usual values."""
    for one, label, colour in (
        (path, "most likely, given the event", plots.ALERT),
        (path.typical, "usual", plots.ACCENT),
    ):
        counts.plot(one.times, one.values, color=colour, label=label)
        arrivals.plot(one.times, one.arrival_rate(one.times), color=colour)
    counts.set(title="Customers present", xlabel="time", ylim=(0, None))
    arrivals.set(title="Arrivals per unit time", xlabel="time", ylim=(0, None))
    counts.legend()
