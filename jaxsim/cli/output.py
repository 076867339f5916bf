"""What the commands print: results on standard output, and everything else on standard error."""

import json
import math
import shutil
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

import jaxsim
from jaxsim.core.progress import open_stages
from jaxsim.io.results.store import STORED_FORMAT
from jaxsim.report.layout import Report
from jaxsim.report.text import as_text


def print_report(report: Report, title: str) -> None:
    _end_progress()
    print(as_text(report, title, shutil.get_terminal_size().columns if sys.stdout.isatty() else None))


def print_json(result: dict[str, Any]) -> None:
    """Strict JSON, with the versions on top. A number that is not finite is null."""
    _end_progress()
    versions = {"format_version": STORED_FORMAT, "version": jaxsim.__version__}
    print(json.dumps(_plain(versions | result), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = np.asarray(value).tolist()
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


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
