"""A comparison as tables, sentences and plots."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxsim.core.words import capitalised, percent
from jaxsim.estimators.summary import POOL_UTILISATION
from jaxsim.report import plots
from jaxsim.report.cells import in_short, with_interval, with_reach
from jaxsim.report.layout import Plot, Report, Table
from jaxsim.report.measurements import WHOLE_NETWORK, on_service_level, runs_heading, station_quantities
from jaxsim.report.samples import draws_heading
from jaxsim.service import ServiceNetwork
from jaxsim.studies import Comparison
from jaxsim.studies.subjects import Figure
from jaxsim.studies.units import PERCENT, Scale, duration, part_names

_HEADLINES, _MOST_HEADLINES = ("service_level", "wait", "abandoned", "lost"), 3
_POINTS = Scale(100, " points")


def report(found: Comparison, full: bool) -> Report:
    difference, facts, is_queue = found.difference, found.facts, found.facts["kind"] == "queue"
    heading = (
        runs_heading(difference.runs, difference.length, facts)
        if is_queue
        else draws_heading(difference.runs, facts)
    )
    notes = [
        f"A difference is the other less the first. Both had the same {'customers' if is_queue else 'key'}."
    ]
    notes += [*_changes(found), *on_service_level(facts), *found.cautions]
    groups = {
        title: shown
        for title, figures in _groups(found, full)
        if (shown := [x for x in figures if _has(found, x)])
    }
    headings = ["", "first", "other", "difference", f"{percent(difference.level)} interval"]
    tables = [
        Table(title, headings, [_row(found, one, full) for one in shown]) for title, shown in groups.items()
    ]
    headlines = [
        x for shown in groups.values() for x in shown if x._replace(share=0.5).name in difference.tables
    ]
    if is_queue:
        headlines = [
            one for one in map(Figure, _HEADLINES) if one.quantity in _quantities(found) and _has(found, one)
        ]
    figures = [
        Plot(capitalised(x.label), functools.partial(_draw, found, x), 2, 3)
        for x in headlines
        if difference.labels.parts > 1
    ]
    answer = [_sentence(found, one) for one in headlines[:_MOST_HEADLINES]]
    return Report(heading, difference.method, difference.promise, answer, tables, notes, figures)


def _quantities(found: Comparison) -> list[str]:
    """Those of a station that either network can make other than 0."""
    nets = map(ServiceNetwork.of, found.models)
    return list(dict.fromkeys(name for net in nets for name in station_quantities(net, found.difference)))


def _groups(found: Comparison, full: bool) -> Iterator[tuple[str, Sequence[Figure]]]:
    labels, is_queue = found.difference.labels, found.facts["kind"] == "queue"
    plain = [name for name in found.difference.tables if not name.rpartition("_p")[2][:1].isdigit()]
    for kind in (None, *labels.classes * (full and len(labels.classes) > 1)):
        whose = f", for {kind}" * (kind is not None)
        for station in labels.stations:
            yield (
                f"At {station}{whose}",
                [Figure(x, None, station, kind) for x in (_quantities(found) if is_queue else plain)],
            )
        yield from (
            (f"In the pool {pool}{whose}", [Figure(POOL_UTILISATION, None, pool, kind)])
            for pool in labels.pools
        )
        whole = (
            [*WHOLE_NETWORK, *(x for x in _HEADLINES if x in _quantities(found) and len(labels.stations) > 1)]
            if is_queue
            else plain
        )
        yield (
            f"In the whole {'network' if is_queue else 'model'}{whose}",
            [Figure(x, None, None, kind) for x in whole],
        )


def _has(found: Comparison, figure: Figure) -> bool:
    """Whether both models have a value of it."""
    return (
        figure.name in found.difference.tables
        and not np.isnan([figure.read(x).mean for x in (found.first, found.other)]).any()
    )


def _texts(found: Comparison, figure: Figure, full: bool = False) -> tuple[str, str, str, str]:
    """Each model's figure, their difference and its interval."""
    first, other, difference = (figure.read(x) for x in (found.first, found.other, found.difference))
    scale, text = (
        figure.scale([first.mean, other.mean], found.facts["time_unit"]),
        with_reach if full else in_short,
    )
    return (
        text(first, scale),
        text(other, scale),
        *with_interval(difference, _POINTS if scale is PERCENT else scale, "+"),
    )


def _row(found: Comparison, figure: Figure, full: bool) -> list[str]:
    return [figure.quantity.removeprefix("pool_").replace("_", " "), *_texts(found, figure, full)]


def _sentence(found: Comparison, figure: Figure) -> str:
    (first, other, _, interval), (_, _, low, high) = _texts(found, figure), figure.read(found.difference)
    name = {"abandoned": "the share who give up", "lost": "the share who find no room"}.get(
        figure.quantity, figure.label
    )
    if low > 0 or high < 0:
        return f"{capitalised(name)} {'rises' if low > 0 else 'falls'} from {first} to {other} ({interval})."
    return f"{capitalised(name)} is {first} and {other}, with no difference shown ({interval})."


def _changes(found: Comparison) -> Iterator[str]:
    for before, after in found.changes:
        old, new = (
            duration(x.value.mean(), found.facts["time_unit"] if x.is_time else None) for x in (before, after)
        )
        yield f"{after.path} goes from {old} to {new}{', on average' * (after.value.size > 1)}."


def _draw(found: Comparison, figure: Figure, left: Any, right: Any) -> None:
    first, other, difference = (
        np.array(x.tables[figure.name])[:, 1:, 0, 0] for x in (found.first, found.other, found.difference)
    )
    scale = figure.scale([first[0], other[0]], found.facts["time_unit"])
    for axes, one, colour, label in (
        (left, first, plots.INK, "first"),
        (left, other, plots.ACCENT, "other"),
        (right, difference, plots.ALERT, "the other less the first"),
    ):
        plots.steps(axes, *scale.factor * one[[0, 2, 3]], colour=colour, label=label)
        plots.label_parts(axes, part_names(found.models[0], found.facts["time_unit"]))
        axes.set(ylabel=scale.name or scale.sign)
        axes.tick_params("x", labelrotation=45)
        axes.legend()
    right.axhline(0, color=plots.INK, linewidth=0.8)
