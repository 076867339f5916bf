"""What the commands print: tables and JSON on standard output, everything else on standard error."""

import json
import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from rich.cells import cell_len

import jaxsim
from jaxsim.core.progress import open_stages
from jaxsim.io.results.store import STORED_FORMAT


class Table(NamedTuple):
    """Cells that are already text. The first column names the rows."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


def number(value: Any, digits: int = 4) -> str:
    """`value` to `digits` significant digits, with no exponent in the everyday range."""
    if 10**digits <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"


def with_interval(value: float, low: float, high: float) -> tuple[str, str]:
    """An estimate and its interval, both to the digits that the interval's width supports."""
    if value == math.inf:
        return "infinite", "–"
    if high == math.inf:
        return f"over {number(low, 3)}" if low else number(value), f"{number(low, 3)} or more"
    width = high - low
    if not 1e-7 < width < 1e9:
        return number(value), f"{number(low)} to {number(high)}"
    decimals = max(0, 1 - math.floor(math.log10(width / 2)))
    return f"{value:.{decimals}f}", f"{low:.{decimals}f} to {high:.{decimals}f}"


def percent(share: float) -> str:
    return f"{100 * share:g}%"


def print_table(table: Table) -> None:
    """Aligned columns, never wrapped or cut, so that the same text suits a terminal and a file."""
    _end_progress()
    lines = [table.headings, *table.rows]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    if table.title:
        print(table.title)
    for line in lines:
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)]
        cells = (pad + cell for pad, cell in zip(pads[1:], line[1:], strict=True))
        print("  ".join((line[0] + pads[0], *cells)).rstrip())


def print_results(heading: str, tables: Iterable[Table], notes: Sequence[str]) -> None:
    _end_progress()
    print(heading)
    for table in tables:
        print()
        print_table(table)
    if notes:
        print("", *notes, sep="\n")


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
