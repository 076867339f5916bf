"""The figures of `measure` as tables and plots."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxsim.core.words import capitalised, percent
from jaxsim.estimators.performance import QUANTILES
from jaxsim.estimators.summary import (
    BROKEN,
    OVERWORK,
    POOL_BROKEN,
    POOL_OVERWORK,
    POOL_UTILISATION,
    Summary,
    quantile_name,
)
from jaxsim.report import plots
from jaxsim.report.cells import in_short, quantile_text, with_reach
from jaxsim.report.layout import MOST_PLOTTED, Plot, Report, Table
from jaxsim.service import ServiceNetwork
from jaxsim.service.model.loads import DIVERSIONS
from jaxsim.service.model.servers import interrupts
from jaxsim.studies import Measurement
from jaxsim.studies.subjects import Figure, passing
from jaxsim.studies.units import Scale, duration, part_names

WHOLE_NETWORK = ("customers", "sojourn", "throughput")
_MOST_PRINTED_ROWS, _MOST_REPORTED_ROWS, _MOST_SERIES = 60, 2000, 10
_TITLES = {"arrivals": "Arrivals per {}", "throughput": "Customers who finish per {}"}
Row = tuple[str, tuple[int, int, int]]
"""A row's name, and its index in the summary's tables."""


def report(found: Measurement, full: bool) -> Report:
    summary, net = found.summary, found.net
    quantities = station_quantities(net, summary)
    shows_parts = net.parts > 1 and net.parts * len(net.stations) <= (
        _MOST_REPORTED_ROWS if full else _MOST_PRINTED_ROWS
    )
    notes = [f"± gives a {percent(summary.level)} confidence interval. A wait is for one visit."]
    notes[0] += f" Rates are per {per(found.unit)}." * bool(found.unit)
    if net.blocking.any():
        notes.append("Those who are blocked are shown where they are held. They wait for their next station.")
    notes += [*on_service_level(found.facts), *on_rules(net)]
    if "overtime" in quantities or "pool_overtime" in _pool_quantities(net):
        notes.append(
            "Overtime is the mean number of servers who are finishing work past their shift, and overrun the "
            "share of the time for which there are any."
        )
    if found.warm_up_needed is not None:
        notes.append(
            f"A plain simulation would need a warm-up of about {span(found.warm_up_needed, found.unit, 3)}: "
            "by then 95% of runs from empty have forgotten their start."
        )
    notes += [f"For each part of the period, add --json{'' if full else ' or --report'}."] * (
        net.parts > 1 and not shows_parts
    )
    notes += [f"Only the first {MOST_PLOTTED} stations are plotted."] * (
        full and len(net.stations) > MOST_PLOTTED
    )
    return Report(
        runs_heading(summary.runs, summary.length, found.facts), summary.method, summary.promise,
        [_answer(found, quantities)], list(_tables(found, quantities, full)), notes + summary.cautions,
        list(_plots(found, quantities)), list(_by_part(found, quantities, full)) if shows_parts else [],
    )  # fmt: skip


def per(unit: str | None) -> str:
    return unit.removesuffix("s") if unit else "unit time"


def span(time: float, unit: str | None, digits: int = 4) -> str:
    return duration(time, unit, digits) + " units of time" * (unit is None)


def runs_heading(n: int, length: float, facts: Mapping[str, Any]) -> str:
    unit, warm_up = facts["time_unit"], facts.get("warm_up")
    after = f" after a warm-up of {duration(warm_up, unit)}" if warm_up else ""
    return f"{n:,} independent runs of {span(length, unit)}{after}, seed {facts['seed']}"


def on_service_level(facts: Mapping[str, Any]) -> list[str]:
    if "answer_within" not in facts:
        return []
    within = duration(facts["answer_within"], facts["time_unit"])
    return [f"The service level is the share of all who came that start within {within}."]


def on_rules(*nets: ServiceNetwork) -> list[str]:
    """What their rules do to the meaning of the figures."""
    sentences = {
        "A wait ends when the service first starts. The interrupted are in line again.": lambda net: (
            interrupts(net).any()
        ),
        "Those who share servers are in service, and not in line.": lambda net: net.uses("sharing").any(),
        "Those who do not join count as lost.": lambda net: net.uses("joins").any(),
        "Someone who is sent on when lost or giving up still counts so at that station, and arrives anew at "
        "the next.": lambda net: any(net.uses(key).any() for key in DIVERSIONS),
        "Broken is the mean number of servers under repair. They do not count as busy.": lambda net: (
            Figure(BROKEN).applies(net).any()
        ),
        "A population has no sojourn or throughput. Its arrivals are its rate of passing.": lambda net: (
            net.closed.any()
        ),
        "Sojourn and throughput go by the class at leaving.": lambda net: any(x.becomes for x in net.classes),
    }
    return [sentence for sentence, holds in sentences.items() if any(map(holds, nets))]


def station_quantities(net: ServiceNetwork, summary: Summary) -> list[str]:
    """Those that this model can make other than 0."""
    possible = {
        "abandoned": any(law is not None for row in net.laws("patience") for law in row),
        "lost": any(x.room is not None or x.joins is not None for x in net.stations),
        "service_level": "service_level" in summary.tables,
        BROKEN: net.uses("breakdown").any(),
        # These rules make it a result, which the model's rates do not show.
        "arrivals": net.closed.any() or any(net.uses(key).any() for key in ("send", *DIVERSIONS)),
    }
    possible |= dict.fromkeys(OVERWORK, any(Figure("overtime", place=x).can_happen(net) for x in net.names))
    usual = [
        "customers",
        "in_line",
        *["blocked"] * bool(net.blocking.any()),
        "utilisation",
        "wait",
        "delayed",
    ]
    return usual + [name for name, shown in possible.items() if shown and name in summary.tables]


def _pool_quantities(net: ServiceNetwork) -> list[str]:
    overwork = any(Figure("pool_overtime", place=pool.name).can_happen(net) for pool in net.pools)
    return [POOL_UTILISATION, *POOL_OVERWORK * overwork, *[POOL_BROKEN] * any(x.breakdown for x in net.pools)]


def _answer(found: Measurement, quantities: Sequence[str]) -> str:
    within = duration(found.facts.get("answer_within", 0), found.unit)
    wordings = {
        "wait": "the mean wait is {}",
        "service_level": f"{{}} start within {within}",
        "abandoned": "{} give up",
        "lost": f"{{}} {loss_words(found.net)}",
        "utilisation": "servers are busy {} of the time",
    }
    figures = {name: found.summary.get(name) for name in wordings if name in quantities}
    clauses = [
        wordings[name].format(in_short(one, Figure(name).scale(one.mean, found.unit)))
        for name, one in figures.items()
        if not np.isnan(one.mean)
    ]
    overall = "over all visits, " * (len(found.net.stations) > 1) + "; ".join(clauses or ["nobody came"])
    rates = (
        f"the population{f' of {one.kind}' * bool(one.kind)} passes {one.place} at a rate of "
        f"{in_short(one.read(found.summary), Scale())} per {per(found.unit)}"
        for one in passing(found.net)
    )
    return " ".join(f"{capitalised(sentence)}." for sentence in (overall, *rates))


def loss_words(*nets: ServiceNetwork) -> str:
    return "find no room" + " or do not join" * any(net.uses("joins").any() for net in nets)


def _tables(found: Measurement, quantities: Sequence[str], full: bool) -> Iterator[Table]:
    net = found.net
    stations, network = _rows(found, net.names, 1), _rows(found, ["all"], 0)
    yield _table(found, "", "station", stations, quantities)
    if net.pools:
        yield _table(found, "", "pool", _rows(found, [x.name for x in net.pools], 0), _pool_quantities(net))
    quantiles = list(_quantiles(found, "wait", stations, full))
    if net.open.any():
        yield _table(found, "", "whole network", network, WHOLE_NETWORK)
        quantiles += _quantiles(found, "sojourn", network, full)
    yield Table("", ["quantiles", *map(percent, QUANTILES)], quantiles)


def _by_part(found: Measurement, quantities: Sequence[str], full: bool) -> Iterator[Table]:
    names, of_pools = part_names(found.net, found.unit), _pool_quantities(found.net)
    for station, name in enumerate(found.net.names, 1):
        rows = [(label, (part, 0, station)) for part, label in enumerate(names, 1)]
        yield _table(found, f"Through the period at {name}", "part", rows, quantities)
    for pool, name in enumerate(x.name for x in found.net.pools):
        rows = [(label, (part, 0, pool)) for part, label in enumerate(names, 1)]
        if full and len(of_pools) > 1:
            yield _table(found, f"Through the period in the pool {name}", "part", rows, of_pools)
    if full and found.net.open.any():
        rows = [(label, (part, 0, 0)) for part, label in enumerate(names, 1)]
        yield _table(found, "Through the period in the whole network", "part", rows, WHOLE_NETWORK)


def _rows(found: Measurement, names: Sequence[str], first: int) -> list[Row]:
    """Each name, and under it each class that comes there."""
    rows, came, classes = [], found.summary.tables["arrivals"].mean[0] > 0, found.net.classes
    for column, name in enumerate(names, first):
        kinds = [(k, x.name) for k, x in enumerate(classes, 1) if not first or came[k, column]]
        rows += [(name, (0, 0, column))]
        rows += [(f"  {kind}", (0, k, column)) for k, kind in kinds if len(classes) > 1]
    return rows


def _table(
    found: Measurement, title: str, heading: str, rows: Sequence[Row], quantities: Sequence[str]
) -> Table:
    def column(quantity: str) -> list[str]:
        table = np.stack(found.summary.tables[quantity], axis=-1)
        # Work past a shift, and repairs, are not told apart by class.
        figures = np.array([table[index] if index[1] < table.shape[1] else [np.nan] * 4 for _, index in rows])
        scale = Figure(quantity).scale(figures[:, 0], found.unit)
        return [with_reach(one, scale) for one in figures]

    cells = zip((label for label, _ in rows), *map(column, quantities), strict=True)
    headings = [name.removeprefix("pool_").replace("_", " ") for name in quantities]
    return Table(title, [heading, *headings], [row for row in cells if set(row[1:]) != {"–"}])


def _quantiles(found: Measurement, quantity: str, rows: Sequence[Row], full: bool) -> Iterator[list[str]]:
    def text(one: Sequence[Any], scale: Scale) -> str:
        value, _, low, high = one
        unsure = 0 == low < value and high < np.inf and not full
        return f"under {scale.text(high, 3)}" if unsure else quantile_text(one, scale, full)

    for label, index in rows:
        figures = [
            [field[index] for field in found.summary.tables[quantile_name(quantity, q)]] for q in QUANTILES
        ]
        scale = Scale.of_times([one[0] for one in figures], found.unit)
        name = label if index[1] else f"wait at {label}" if index[2] else quantity
        yield [name, *(text(one, scale) for one in figures)]


def _plots(found: Measurement, quantities: Sequence[str]) -> Iterator[Plot]:
    net = found.net
    stations = [(name, (0, number)) for number, name in enumerate(net.names, 1)]
    classes = [("all", (0, 0)), *((kind.name, (number, 0)) for number, kind in enumerate(net.classes, 1))]
    plotted = dict.fromkeys(["arrivals", *quantities], stations)
    plotted |= {POOL_UTILISATION: [(x.name, (0, i)) for i, x in enumerate(net.pools)]}
    plotted |= {POOL_BROKEN: [(x.name, (0, i)) for i, x in enumerate(net.pools) if x.breakdown]}
    plotted |= {BROKEN: [one for one, x in zip(stations, net.stations, strict=True) if x.breakdown]}
    leaving = [one for one, leaves in zip(classes, [net.open.any(), *net.open], strict=False) if leaves]
    plotted |= dict.fromkeys(["sojourn", "throughput"], leaving)
    for quantity, series in plotted.items():
        title = _TITLES.get(quantity, capitalised(Figure(quantity).label)).format(per(found.unit))
        for first in range(0, min(len(series), MOST_PLOTTED), _MOST_SERIES):
            yield Plot(
                title,
                functools.partial(_draw, found, quantity, series[first : first + _MOST_SERIES]),
                height=3,
            )


def _draw(
    found: Measurement, quantity: str, series: Sequence[tuple[str, tuple[int, int]]], axes: Any
) -> None:
    """Each of `series` is a name, and its class and station in the summary's tables."""
    names = [name for name, _ in series]
    figures = np.array(
        [[field[:, *index] for _, index in series] for field in found.summary.tables[quantity]]
    )
    scale = Figure(quantity).scale(figures[0], found.unit)
    (means, _, lows, highs), unit = scale.factor * figures, scale.name or scale.sign
    if found.net.parts == 1:
        mean, low, high = (np.where(highs[:, 0] == np.inf, np.nan, x[:, 0]) for x in (means, lows, highs))
        axes.barh(
            range(len(names)),
            mean,
            xerr=np.maximum([mean - low, high - mean], 0),
            color=plots.ACCENT,
            height=0.5,
        )
        for row in np.flatnonzero(highs[:, 0] == np.inf):
            axes.text(0, row, " " + with_reach(figures[:, row, 0], scale), va="center")
        axes.set(
            yticks=range(len(names)), yticklabels=names, ylim=(max(len(names), 3) - 0.5, -0.5), xlabel=unit
        )
        return
    by_series = enumerate(zip(means[:, 1:], lows[:, 1:], highs[:, 1:], strict=True))
    drawn = [plots.steps(axes, *one, colour=f"C{number}") for number, one in by_series]
    plots.label_parts(axes, part_names(found.net, found.unit))
    axes.set(ylim=(0, None), ylabel=unit)
    axes.legend(drawn, names, loc="upper left", bbox_to_anchor=(1, 1))
