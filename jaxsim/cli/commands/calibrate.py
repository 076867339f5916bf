"""jaxsim calibrate"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxsim.cli import options
from jaxsim.cli.output import Table, number, percent, print_json, print_results, tell
from jaxsim.core.errors import ModelError
from jaxsim.core.progress import Stage
from jaxsim.core.words import some
from jaxsim.io.models.kinds.spread_diffusion import as_toml
from jaxsim.io.results.store import replacing
from jaxsim.io.tables.column import Spelling
from jaxsim.io.tables.quotes import QuoteSeries, read_quotes
from jaxsim.io.text import advising_options
from jaxsim.order_book import Calibration, calibrate

Quotes = Annotated[Path, Argument(metavar="QUOTES", help="A CSV file of times, bids and asks.")]
Heading = Annotated[str, Option(metavar="HEADING", help="The heading of this column.")]
Out = Annotated[Path | None, Option(metavar="FILE.toml", help="Write the fitted model as a model file.")]
Every = Annotated[int | None, Option(metavar="K", help="Use one quote in K. By default K is chosen.")]
MaxGap = Annotated[float | None, Option(metavar="T", help="Leave out longer intervals, such as nights.")]
Cutoff = Annotated[float | None, Option(metavar="C", help="Fix the largest jump instead of fitting it.")]
DropCrossed = Annotated[bool, Option("--drop-crossed", help="Drop rows whose bid is above their ask.")]
TimeUnit = Annotated[
    str | None,
    Option("--time-unit", metavar="UNIT", help="The model's unit of time. The default is seconds."),
]
Unit = Annotated[
    str | None, Option("--unit", metavar="UNIT", help="The unit of times that are plain numbers.")
]
Format = Annotated[
    str | None,
    Option("--format", metavar="ORDER", help="day-first or month-first, for dates like 01/02/2024."),
]


def command(
    path: Quotes,
    time: Heading = "time",
    bid: Heading = "bid",
    ask: Heading = "ask",
    out: Out = None,
    as_json: options.Json = False,
    level: options.Level = 0.95,
    every: Every = None,
    max_gap: MaxGap = None,
    cutoff: Cutoff = None,
    drop_crossed: DropCrossed = False,
    time_unit: TimeUnit = None,
    unit: Unit = None,
    decimal: options.Decimal = None,
    date_format: Format = None,
) -> None:
    """Fit the diffusion of the bid-ask spread to a series of quotes."""
    options.check_outputs(path, {"--out": (out, (".toml",))})
    with (
        Stage(f"Reading {path.name}"),
        advising_options(unit="--unit", decimal="--decimal", format="--format"),
    ):
        series = read_quotes(
            path, (time, bid, ask), Spelling(decimal, date_format, unit, time_unit), drop_crossed
        )
    with options.Precision.double.in_force():
        try:
            with Stage("Fitting"):
                fit = calibrate(*series[:3], every=every, max_gap=max_gap, cutoff=cutoff, level=level)
        except ModelError as error:
            raise ModelError(f"{path}: {error}") from None
        warnings = _dropped(series) + fit.warnings
        for warning in warnings:
            tell(f"Warning: {warning}")
        if out:
            with replacing(out) as file:
                file.write(as_toml(fit.model, series.time_unit).encode())
        if as_json:
            print_json(_as_json(fit) | {"time_unit": series.time_unit, "level": level, "warnings": warnings})
        else:
            heading = (
                f"{path.name}: {fit.intervals:,} intervals, times in {series.time_unit or 'its own unit'}"
            )
            print_results(heading, [_table(fit, level)], _verdicts(fit))


def _dropped(series: QuoteSeries) -> list[str]:
    rows = series.crossed_rows
    return [f"Crossed quotes are dropped, in rows: {some(list(map(str, rows)), 10)}."] * bool(len(rows))


def _table(fit: Calibration, level: float) -> Table:
    rows = [
        [name, number(found.mean), number(found.stderr, 2), f"{number(found.low)} to {number(found.high)}"]
        for name, found in fit.estimates.items()
    ]
    return Table("", ["", "estimate", "standard error", f"{percent(level)} interval"], rows)


def _verdicts(fit: Calibration) -> list[str]:
    model = fit.model
    if not model.is_stable:
        lines = ["The fitted spread has no stationary law."]
    elif model.jump_rate == 0:
        lines = ["The fitted spread is exponential: its tail exponent is infinite."]
    else:
        lines = [f"The fitted spread is stationary: E log(1 + V/2) is {model.jump.log_growth:.3g}."]
    moments = (
        ("mean", model.has_finite_mean, fit.chance_of_finite_mean),
        ("variance", model.has_finite_variance, fit.chance_of_finite_variance),
    )
    return lines + [
        f"Its {name} is {'finite' if finite else 'infinite'}. Given the errors, the chance that it is finite "
        f"is {'over 99%' if chance > 0.99 else 'under 1%' if chance < 0.01 else format(chance, '.0%')}."
        for name, finite, chance in moments
    ]


def _as_json(fit: Calibration) -> dict[str, object]:
    return {
        "intervals": fit.intervals,
        "estimates": {name: found._asdict() for name, found in fit.estimates.items()},
        "stable": fit.model.is_stable,
        "tail_exponent": fit.model.tail_exponent,
        "finite_mean": fit.model.has_finite_mean,
        "finite_variance": fit.model.has_finite_variance,
        "chance_of_finite_mean": fit.chance_of_finite_mean,
        "chance_of_finite_variance": fit.chance_of_finite_variance,
    }
