"""What the commands print: results on standard output, and everything else on standard error."""

import json
import shutil
import sys
from collections.abc import Iterable
from typing import Any

from jaxsim.core.progress import open_stages
from jaxsim.report.layout import Report
from jaxsim.report.text import as_text


def print_report(report: Report, title: str) -> None:
    _end_progress()
    print(as_text(report, title, shutil.get_terminal_size().columns if sys.stdout.isatty() else None))


def print_json(result: dict[str, Any]) -> None:
    """A record's `as_json()`, with any keys that the command adds."""
    _end_progress()
    print(json.dumps(result, indent=2, allow_nan=False))


def _end_progress() -> None:
    """No line of progress may fall among the results, or on the screen of a pager that holds them up."""
    open_stages.get([]).clear()


def tell(message: str) -> None:
    sys.stdout.flush()
    # In one write, so that no line of progress can split it.
    sys.stderr.write(f"{message}\n")


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        tell(f"Warning: {warning}")
