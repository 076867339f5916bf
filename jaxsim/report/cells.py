"""Estimates as text, to the digits that their intervals support."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxsim.core.words import number, percent
from jaxsim.studies.results import Result
from jaxsim.studies.units import PERCENT, Scale, duration


def with_reach(found: Any, scale: Scale) -> str:
    """An estimate, ± the longer side of its interval; or a bound."""
    (mean, _, low, high), sign = (scale.factor * float(field) for field in found), scale.sign
    reach = max(high - mean, mean - low)
    if math.isnan(mean):
        return "–"
    if mean == math.inf:
        return "infinite"
    if high == math.inf:
        return f"over {number(low, 3)}{sign}" if low else "unknown"
    if mean <= 0 < high:
        return f"under {number(high, 2)}{sign}"
    if not 1e-7 * mean < reach:
        return f"{number(mean)}{sign}"
    decimals = max(0, -math.floor(math.log10(reach / 3)))
    return f"{mean:.{decimals}f}{sign} ± {reach:.{decimals}f}"


def in_short(found: Any, scale: Scale) -> str:
    """The same without the ±, for a sentence."""
    return with_reach(found, scale).partition(" ±")[0]


def with_interval(found: Any, scale: Scale, plus: str = "") -> tuple[str, str]:
    """An estimate and its interval. `plus` is "+" for a difference."""
    (mean, _, low, high), sign = (scale.factor * float(field) for field in found), scale.sign
    if math.isnan(mean):
        return "–", "–"
    if math.isinf(mean):
        return "infinite" if mean > 0 else "−infinite", "–"
    if low == -math.inf:
        return (
            ("unknown", "–")
            if high == math.inf
            else (f"under {number(high, 3)}{sign}", f"{number(high, 3)}{sign} or less")
        )
    if high == math.inf:
        return (f"over {number(low, 3)}" if low else number(mean)) + sign, f"{number(low, 3)}{sign} or more"
    if not 1e-7 < high - low < 1e9:
        return number(mean) + sign, f"{number(low)} to {number(high)}{sign}"
    form = f"{plus}z.{max(0, 1 - math.floor(math.log10((high - low) / 2)))}f"
    value = number(mean) if mean == 0 or (mean, sign) == (100, "%") else f"{mean:{form}}"
    return value + sign, f"{low:{form}} to {high:{form}}{sign}"


def quantile_text(found: Any, scale: Scale, full: bool) -> str:
    """With its interval if `full`."""
    (value, _, low, high), sign = (scale.factor * float(field) for field in found), scale.sign
    if math.isnan(value):
        return "–"
    if value == math.inf:
        return f"over {number(low, 3)}{sign}"
    return number(value, 3) + sign + f" ({number(low, 3)} to {number(high, 3)})" * (full and high != 0)


def fact_text(fact: Any) -> str:
    kind = np.asarray(fact).dtype.kind
    return ("no", "yes")[bool(fact)] if kind == "b" else number(fact) if kind == "f" else str(fact)


def scale_of(results: Sequence[Result], unit: str | None) -> Scale:
    """One for all of a table's. Its title names a unit of time, so its cells do not."""
    sizes = [(one.mean or one.quantiles[0.9]).mean for one in results]
    scale = results[0].figure.scale(sizes, unit)
    return scale._replace(sign="") if scale.name else scale


def titled(title: str, scale: Scale) -> str:
    return title + f", in {scale.name}" * bool(scale.name)


def result_cells(result: Result, scale: Scale, level: float, full: bool, unit: str | None) -> dict[str, str]:
    """A table's cells by heading."""
    cells = {name: fact_text(known) for name, known in result.facts.items()}
    if result.mean is not None:
        statistic = "mean" if result.figure.share is None else "quantile"
        cells[statistic], cells[f"{percent(level)} interval"] = with_interval(result.mean, scale)
    for share, found in result.quantiles.items():
        cells["median" if share == 0.5 else percent(share)] = quantile_text(found, scale, full)
    cells |= {name: quantile_text(chance, Scale(), full) for name, chance in result.chances.items()}
    if (worst := result.worst) and (there := result.parts[worst].mean):
        cells["worst part"], (cells["there"], cells["its interval"]) = worst, with_interval(there, scale)
    if (target := result.target) and target.share is not None and result.achieved:
        met, interval = with_interval(result.achieved, PERCENT)
        limit = duration(target.limit, unit) if scale.name else f"{target.limit:g}"
        cells[f"{'under' if target.strict else 'at most'} {limit}"] = met + f" ({interval})" * full
    return cells | ({"meets": result.verdict} if result.verdict else {})
