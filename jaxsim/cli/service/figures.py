"""The report of `jaxsim measure`: its tables, and a plot of each quantity through the period."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxsim.cli import plots, report
from jaxsim.cli.service.tables import PERCENTAGES, Sheet, part_names, with_reach
from jaxsim.estimators.summary import POOL_UTILISATION

_MOST_SERIES = 10
_TITLES = {"arrivals": "Arrivals per unit time", "throughput": "Customers who finish per unit time"}
Series = tuple[str, tuple[int, int]]
"""A name, and its class and station in the summary's tables."""


def body(sheet: Sheet) -> list[str]:
    net, tables = sheet.net, list(sheet.tables(brief=False))
    parts = ["<h2>Results</h2>", *(report.table_html(table) for table in tables if not table.title)]
    parts += report.paragraphs(sheet.notes(brief=False))
    parts.append(f"<h2>{'Through the period' if net.parts > 1 else 'Plots'}</h2>")
    stations = [(name, (0, number)) for number, name in enumerate(net.names, 1)]
    classes = [("all", (0, 0)), *((kind.name, (number, 0)) for number, kind in enumerate(net.classes, 1))]
    plotted = dict.fromkeys(["arrivals", *sheet.at_stations], stations)
    plotted |= {POOL_UTILISATION: [(x.name, (0, i)) for i, x in enumerate(net.pools)]}
    plotted |= dict.fromkeys(["sojourn", "throughput"], classes)
    for quantity, series in plotted.items():
        title = _TITLES.get(quantity, quantity.replace("_", " ").capitalize())
        for first in range(0, min(len(series), report.MOST_PLOTTED), _MOST_SERIES):
            draw = functools.partial(_draw, sheet, quantity, series[first : first + _MOST_SERIES])
            parts.append(report.figure_html(title, draw, height=3))
    if len(stations) > report.MOST_PLOTTED:
        parts += report.paragraphs([f"Only the first {report.MOST_PLOTTED} stations are plotted."])
    return parts + [report.table_html(table) for table in tables if table.title]


def _draw(sheet: Sheet, quantity: str, series: Sequence[Series], axes: Any) -> None:
    scale, table = 100 if quantity in PERCENTAGES else 1, sheet.summary.tables[quantity]
    names = [name for name, _ in series]
    means, _, lows, highs = (scale * np.stack([field[:, *index] for _, index in series]) for field in table)
    unit = "%" if quantity in PERCENTAGES else sheet.unit if quantity in ("wait", "sojourn") else None
    if sheet.net.parts == 1:
        mean, low, high = (np.where(highs[:, 0] == np.inf, np.nan, x[:, 0]) for x in (means, lows, highs))
        reach = np.maximum([mean - low, high - mean], 0)
        axes.barh(range(len(names)), mean, xerr=reach, color=plots.ACCENT, height=0.5)
        for row in np.flatnonzero(highs[:, 0] == np.inf):
            axes.text(
                0,
                row,
                " " + with_reach(quantity, [x[row, 0] for x in (means, means, lows, highs)]),
                va="center",
            )
        axes.set(
            yticks=range(len(names)), yticklabels=names, ylim=(max(len(names), 3) - 0.5, -0.5), xlabel=unit
        )
        return
    by_series = enumerate(zip(means[:, 1:], lows[:, 1:], highs[:, 1:], strict=True))
    drawn = [plots.steps(axes, *found, colour=f"C{number}") for number, found in by_series]
    plots.label_parts(axes, part_names(sheet.net, sheet.unit))
    axes.set(ylim=(0, None), ylabel=unit)
    axes.legend(drawn, names, loc="upper left", bbox_to_anchor=(1, 1))
