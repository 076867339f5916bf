"""jaxsim calibrate"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxsim.cli import options
from jaxsim.cli.output import print_json, print_report, warn
from jaxsim.cli.session import check_outputs
from jaxsim.core.errors import ModelError
from jaxsim.core.progress import Stage
from jaxsim.core.words import some
from jaxsim.io.models.kinds.spread_diffusion import as_toml
from jaxsim.io.results.store import replacing
from jaxsim.io.tables.column import Spelling
from jaxsim.io.tables.quotes import QuoteSeries, read_quotes
from jaxsim.order_book import calibrate
from jaxsim.report import calibrations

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
    check_outputs([path], {"--out": (out, (".toml",))})
    with Stage(f"Reading {path.name}"):
        series = read_quotes(
            path, (time, bid, ask), Spelling(decimal, date_format, unit, time_unit), drop_crossed
        )
    with options.Precision.double.in_force():
        try:
            with Stage("Fitting"):
                fit = calibrate(*series[:3], every=every, max_gap=max_gap, cutoff=cutoff, level=level)
        except ModelError as error:
            raise error.within(f"{path}: ") from None
        warnings = _dropped(series) + fit.warnings
        warn(warnings)
        if out:
            with replacing(out) as file:
                file.write(as_toml(fit.model, series.time_unit).encode())
        if as_json:
            print_json(
                calibrations.as_json(fit)
                | {"time_unit": series.time_unit, "level": level, "warnings": warnings}
            )
        else:
            print_report(calibrations.report(fit, level, series.time_unit), path.name)


def _dropped(series: QuoteSeries) -> list[str]:
    rows = series.crossed_rows
    return [f"Crossed quotes are dropped, in rows: {some(list(map(str, rows)), 10)}."] * bool(len(rows))
