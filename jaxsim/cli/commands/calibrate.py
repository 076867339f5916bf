"""jaxsim calibrate"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from jaxsim import studies
from jaxsim.cli import options
from jaxsim.cli.output import print_json, print_report, warn
from jaxsim.cli.session import check_outputs
from jaxsim.report import report_of

Quotes = Annotated[Path, Argument(metavar="QUOTES", help="A table of times, bids and asks.")]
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
    given: dict[str, Any] = {
        "every": every,
        "max_gap": max_gap,
        "cutoff": cutoff,
        "level": level,
        "drop_crossed": drop_crossed,
    }
    given |= {"time_unit": time_unit, "unit": unit, "decimal": decimal, "format": date_format}
    with options.Precision.double.in_force():
        found = studies.calibrate(path, time, bid, ask, **given)
        warn(found.warnings)
        if out:
            found.save(out)
        if as_json:
            print_json(found.as_json())
        else:
            print_report(report_of(found), path.name)
