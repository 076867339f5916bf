"""jaxsim check"""

from jaxsim import studies
from jaxsim.cli import options
from jaxsim.cli.output import print_json, print_report, warn
from jaxsim.cli.session import open_model
from jaxsim.core.errors import ModelError
from jaxsim.report import report_of


def command(path: options.ModelPath, as_json: options.Json = False) -> None:
    """Show each station's load, the rules in force, and whether the model is stable."""
    with options.Precision.double.in_force():
        file = open_model(path, {})
        check = studies.check(file.model)
    verdict = check.verdict if check.ok else f"{path}: {check.verdict}"
    warn((report := report_of(check)).warnings)
    if as_json:
        print_json(
            check.as_json() | {"verdict": verdict, "warnings": [*file.source.warnings, *report.warnings]}
        )
    else:
        print_report(report._replace(answer=report.answer if check.ok else []), file.title)
    if not check.ok:
        raise ModelError(verdict)
