"""The figures of `jaxsim measure` as tables."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxsim.cli.output import Table, number, percent
from jaxsim.estimators.performance import QUANTILES
from jaxsim.estimators.summary import POOL_UTILISATION, SHARES, Summary, quantile_name
from jaxsim.io.tables.column import SECONDS
from jaxsim.service import ServiceNetwork

PERCENTAGES = (*SHARES, "utilisation", POOL_UTILISATION)
WHOLE_NETWORK = ("customers", "sojourn", "throughput")
MOST_PRINTED_ROWS, _MOST_REPORTED_ROWS = 60, 2000
Row = tuple[str, tuple[int, int, int]]
"""A row's name, and its index in the summary's tables."""


def part_names(net: ServiceNetwork, unit: str | None) -> list[str]:
    """When each part of the period begins: by the clock if the period is whole days, and else as a number."""
    starts = np.arange(net.parts) * float(net.period or 0) / net.parts
    days = float(net.period or 0) * SECONDS[unit] / SECONDS["days"] if unit else 0.5
    minutes = starts * SECONDS[unit or "seconds"] / 60
    if not np.allclose([days, *minutes], np.round([days, *minutes]), rtol=1e-9):
        return [f"from {number(start)}" for start in starts]
    times = (divmod(round(minute), 24 * 60) for minute in minutes)
    return [f"day {day + 1}, " * (days > 1.5) + f"{rest // 60:02}:{rest % 60:02}" for day, rest in times]


def with_reach(quantity: str, found: Sequence[Any]) -> str:
    """An estimate, ± the longer side of its interval; or a bound."""
    scale, sign = (100, "%") if quantity in PERCENTAGES else (1, "")
    mean, _, low, high = (scale * float(field) for field in found)
    reach = max(high - mean, mean - low)
    if math.isnan(mean):
        return "–"
    if mean == math.inf:
        return "infinite"
    if high == math.inf:
        return f"over {number(low, 3)}" if low else "unknown"
    if mean <= 0 < high:
        return f"under {number(high, 2)}{sign}"
    if not 1e-7 * mean < reach:
        return f"{number(mean)}{sign}"
    decimals = max(0, -math.floor(math.log10(reach / 3)))
    return f"{mean:.{decimals}f}{sign} ± {reach:.{decimals}f}"


class Sheet(NamedTuple):
    """A summary, with its model and unit of time, the command's times, and a warm-up to report."""

    summary: Summary
    net: ServiceNetwork
    unit: str | None
    times: dict[str, float]
    warm_up_needed: float | None = None

    @property
    def at_stations(self) -> list[str]:
        """The quantities of a station that this model can make other than 0."""
        possible = {
            "abandoned": any(law is not None for row in self.net.laws("patience") for law in row),
            "lost": any(station.room is not None for station in self.net.stations),
            "service_level": "service_level" in self.summary.tables,
        }
        blocked = ["blocked"] * bool(self.net.blocking.any())
        usual = ["customers", "in_line", *blocked, "utilisation", "wait", "delayed"]
        return usual + [name for name, shown in possible.items() if shown]

    def tables(self, *, brief: bool) -> Iterator[Table]:
        stations, network = self._rows(self.net.names, 1), self._rows(["all"], 0)
        yield self._table("", "station", stations, self.at_stations)
        if self.net.pools:
            yield self._table("", "pool", self._rows([x.name for x in self.net.pools], 0), [POOL_UTILISATION])
        yield self._table("", "whole network", network, WHOLE_NETWORK)
        quantiles = [self._quantiles("wait", stations, brief), self._quantiles("sojourn", network, brief)]
        yield Table("", ["quantiles", *map(percent, QUANTILES)], [row for rows in quantiles for row in rows])
        if self._shows_parts(brief):
            names = part_names(self.net, self.unit)
            for station, name in enumerate(self.net.names, 1):
                rows = [(label, (part, 0, station)) for part, label in enumerate(names, 1)]
                yield self._table(f"Through the period at {name}", "part", rows, self.at_stations)
            rows = [(label, (part, 0, 0)) for part, label in enumerate(names, 1)]
            if not brief:
                yield self._table("Through the period in the whole network", "part", rows, WHOLE_NETWORK)

    def notes(self, *, brief: bool) -> list[str]:
        unit = f" Times are in {self.unit}." if self.unit else ""
        notes = [
            f"± gives a {percent(self.summary.level)} confidence interval.{unit} A wait is for one visit."
        ]
        if self.net.blocking.any():
            notes.append(
                "Those who are blocked are shown where they are held. They wait for their next station."
            )
        if "answer_within" in self.times:
            within = number(self.times["answer_within"])
            notes.append(f"The service level is the share of all who came that start within {within}.")
        if self.warm_up_needed is not None:
            notes.append(
                f"A plain simulation would need a warm-up of about {number(self.warm_up_needed, 3)} "
                f"{self.unit or 'units of time'}: by then 95% of runs from empty have forgotten their start."
            )
        if self.net.parts > 1 and not self._shows_parts(brief):
            notes.append(f"For each part of the period, add --json{' or --report' * brief}.")
        return notes + self.summary.cautions

    def _shows_parts(self, brief: bool) -> bool:
        most = MOST_PRINTED_ROWS if brief else _MOST_REPORTED_ROWS
        return self.net.parts > 1 and self.net.parts * len(self.net.stations) <= most

    def _rows(self, names: Sequence[str], first: int) -> list[Row]:
        """Each name, and under it each class that comes there."""
        rows, came = [], self.summary.tables["arrivals"].mean[0] > 0
        for column, name in enumerate(names, first):
            kinds = [(k, x.name) for k, x in enumerate(self.net.classes, 1) if not first or came[k, column]]
            rows += [(name, (0, 0, column))]
            rows += [(f"  {kind}", (0, k, column)) for k, kind in kinds if len(self.net.classes) > 1]
        return rows

    def _table(self, title: str, heading: str, rows: Sequence[Row], quantities: Sequence[str]) -> Table:
        cells = [[label, *(self._cell(name, index) for name in quantities)] for label, index in rows]
        headings = [name.removeprefix("pool_").replace("_", " ") for name in quantities]
        return Table(title, [heading, *headings], [row for row in cells if set(row[1:]) != {"–"}])

    def _cell(self, quantity: str, index: tuple[int, int, int]) -> str:
        return with_reach(quantity, [field[index] for field in self.summary.tables[quantity]])

    def _quantiles(self, quantity: str, rows: Sequence[Row], brief: bool) -> Iterator[list[str]]:
        for label, index in rows:
            found = (
                [field[index] for field in self.summary.tables[quantile_name(quantity, q)]] for q in QUANTILES
            )
            cells = [_quantile_text(one, brief) for one in found]
            name = label if index[1] else f"wait at {label}" if index[2] else quantity
            yield [name, *cells]


def _quantile_text(found: Sequence[Any], brief: bool) -> str:
    value, _, low, high = map(float, found)
    if math.isnan(value):
        return "–"
    if value == math.inf:
        return f"over {number(low, 3)}"
    if value > 0 == low and high < math.inf and brief:
        return f"under {number(high, 3)}"
    return number(value, 3) + f" ({number(low, 3)} to {number(high, 3)})" * (not brief and high > 0)
