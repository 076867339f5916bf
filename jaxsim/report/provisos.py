"""What a log could not show, said beside the figures of any model that was fitted to it."""

from collections.abc import Sequence

from jaxsim.core.words import capitalised
from jaxsim.report.layout import Report, Table
from jaxsim.studies.findings import Findings

_GUESS = (
    "These figures rest on servers that are a guess by jaxsim fit, since the log does not show them. They "
    "are not the log's own service: put the real servers in the model, or find some with jaxsim staff."
)
_UTC = "The hours are those of UTC, as the log's were. For local ones, fit it again with --zone."


def with_provisos(report: Report, found: Findings) -> Report:
    guessed, utc = found.guessed_servers, found.in_utc

    def marked(title: str) -> str:
        marks = ", ".join(filter(None, ("with guessed servers" * guessed, "hours in UTC" * utc)))
        return ", ".join(filter(None, (title, marks))) if title else capitalised(marks)

    def tables(given: Sequence[Table]) -> list[Table]:
        return [table._replace(title=marked(table.title)) for table in given]

    return report._replace(
        answer=[*report.answer, *[_GUESS] * guessed],
        tables=tables(report.tables),
        appendix=tables(report.appendix),
        plots=[plot._replace(mark=marked("")) for plot in report.plots],
        notes=[*report.notes, *[_UTC] * utc],
        warnings=[*report.warnings, *(f"From the fit: {warning}" for warning in found.fit_warnings)],
    )
