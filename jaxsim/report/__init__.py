"""The records of the studies as tables, plots and pages. Each kind has a module that lays it out."""

from collections.abc import Callable
from typing import Any

from jaxsim import studies
from jaxsim.report import (
    calibrations,
    checks,
    comparisons,
    fits,
    measurements,
    page,
    plans,
    rarities,
    replays,
    samples,
    sweeps,
)
from jaxsim.report.layout import Report
from jaxsim.report.provisos import with_provisos
from jaxsim.report.text import as_text

_LAYOUTS: dict[type, Callable[[Any, bool], Report]] = {
    studies.Check: checks.report,
    studies.Comparison: comparisons.report,
    studies.Fit: fits.report,
    studies.Measurement: measurements.report,
    studies.QuoteFit: calibrations.report,
    studies.Rarity: rarities.report,
    studies.Replay: replays.report,
    studies.Sample: samples.report,
    studies.Staffing: plans.report,
    studies.Sweep: sweeps.report,
}


def report_of(record: Any, full: bool = False) -> Report:
    """A `full` one, for a page, has every interval and table. The other is for a terminal or a notebook."""
    return with_provisos(_LAYOUTS[type(record)](record, full), record)


def text_of(record: Any) -> str:
    report = report_of(record)
    return "\n".join([as_text(report), *(f"Warning: {warning}" for warning in report.warnings)])


def html_of(record: Any) -> str:
    report = report_of(record)
    return "\n".join(["<div>", *page.opening(report), *page.results(report), "</div>"])
