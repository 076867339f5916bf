"""A comparison as tables, sentences and plots."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxsim.core.words import capitalised, number, percent, some
from jaxsim.estimators.summary import BROKEN, OVERWORK, POOL_BROKEN, POOL_UTILISATION, quantile_name
from jaxsim.report import plots
from jaxsim.report.cells import in_short, with_interval, with_reach
from jaxsim.report.layout import Plot, Report, Table
from jaxsim.report.measurements import (
    WHOLE_NETWORK,
    loss_words,
    on_rules,
    on_service_level,
    runs_heading,
    station_quantities,
)
from jaxsim.report.samples import draws_heading
from jaxsim.service import ServiceNetwork
from jaxsim.studies import Comparison
from jaxsim.studies.parameters import Parameter
from jaxsim.studies.subjects import Figure, passing
from jaxsim.studies.units import PERCENT, Scale, duration, part_names
from jaxsim.studies.views import view_of

_HEADLINES, _MOST_HEADLINES = ("service_level", "wait", "abandoned", "lost"), 3
_POINTS, _TAIL = Scale(100, " points"), 0.95


class _Shown(NamedTuple):
    """The figures for each station's table and for the whole model's, and those that make the answer."""

    at_stations: list[Figure]
    whole: list[Figure]
    headlines: list[Figure]


def report(found: Comparison, full: bool) -> Report:
    difference, facts = found.difference, found.facts
    if facts["kind"] == "queue":
        heading, shown = runs_heading(difference.runs, difference.length, facts), _of_networks(found)
        notes = ["Both had the same customers. A wait is for one visit.", *on_rules(*_nets(found))]
    else:
        heading, shown = draws_heading(difference.runs, facts), _of_draws(found)
        notes = ["Both had the same seed."]
    notes = [f"A difference is the other less the first. {notes[0]}", *notes[1:], *_changes(found)]
    notes += [*on_service_level(facts), *found.cautions]
    headings = ["", "first", "other", "difference", f"{percent(difference.level)} interval"]
    tables = [
        Table(title, headings, rows)
        for title, figures in _groups(found, shown, full)
        if (rows := [_row(found, one, full) for one in figures if _has(found, one)])
    ]
    headlines = [one for one in shown.headlines if _has(found, one)]
    plotted = headlines * (difference.labels.parts > 1)
    figures = [Plot(capitalised(x.label), functools.partial(_draw, found, x), 2, 3) for x in plotted]
    answer = [_sentence(found, one) for one in headlines[:_MOST_HEADLINES]]
    return Report(heading, difference.method, difference.promise, answer, tables, notes, figures)


def _nets(found: Comparison) -> list[ServiceNetwork]:
    return list(map(ServiceNetwork.of, found.models)) if found.facts["kind"] == "queue" else []


def _of_networks(found: Comparison) -> _Shown:
    nets, labels = _nets(found), found.difference.labels
    possible = dict.fromkeys(name for net in nets for name in station_quantities(net, found.difference))
    headlines = [Figure(name) for name in _HEADLINES if name in possible]
    whole = [*headlines * (len(labels.stations) > 1), *map(Figure, WHOLE_NETWORK)]
    at_stations = [*map(Figure, possible), Figure("wait", _TAIL)]
    rates = [x for x in passing(nets[0]) if x.place in labels.stations and x.kind in (None, *labels.classes)]
    return _Shown(at_stations, [*whole, Figure("sojourn", _TAIL)], [*rates, *headlines, Figure("sojourn")])


def _of_draws(found: Comparison) -> _Shown:
    """A median stands in for a mean that would mean nothing."""
    tables = found.difference.tables
    measures = [name for name in tables if quantile_name(name, _TAIL) in tables]
    chances = [name for name in tables if not name.startswith(tuple(measures))]
    middles = [Figure(name, 0.5 if np.isnan(tables[name].mean).all() else None) for name in measures]
    shown = [*middles, *(Figure(name, _TAIL) for name in measures), *map(Figure, chances)]
    places = found.difference.labels.along("station")
    return _Shown(shown, shown, [one._replace(place=place) for place in places for one in middles])


def _groups(found: Comparison, shown: _Shown, full: bool) -> Iterator[tuple[str, list[Figure]]]:
    """Each table's title and figures. A page has each class's too."""
    labels, row = found.difference.labels, view_of(found.models[0]).row
    at = "At" if row == "station" else f"At {row}"
    for kind in (None, *labels.classes * (full and len(labels.classes) > 1)):
        whose = f", for {kind}" * (kind is not None)
        for station in labels.stations:
            yield f"{at} {station}{whose}", [x._replace(place=station, kind=kind) for x in shown.at_stations]
        for pool in labels.pools:
            yield (
                f"In the pool {pool}{whose}",
                [Figure(x, None, pool, kind) for x in (POOL_UTILISATION, POOL_BROKEN)],
            )
        yield f"In the whole model{whose}", [x._replace(kind=kind) for x in shown.whole]


def _has(found: Comparison, figure: Figure) -> bool:
    """Whether both models have a value of it, and either might have one other than 0."""
    if (
        figure.name not in found.difference.tables
        or figure.kind
        and figure.quantity in (*OVERWORK, BROKEN, POOL_BROKEN)
    ):
        return False
    both = np.array([figure.read(one) for one in (found.first, found.other)])
    return not np.isnan(both[:, 0]).any() and bool(both.any())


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
    return [figure.name.removeprefix("pool_").replace("_", " "), *_texts(found, figure, full)]


def _sentence(found: Comparison, figure: Figure) -> str:
    (first, other, _, interval), (_, _, low, high) = _texts(found, figure), figure.read(found.difference)
    names = {"abandoned": "the share who give up", "lost": f"the share who {loss_words(*_nets(found))}"}
    name = (names | {"arrivals": f"the rate of {figure.label}"}).get(figure.quantity, figure.label)
    if low > 0 or high < 0:
        return f"{capitalised(name)} {'rises' if low > 0 else 'falls'} from {first} to {other} ({interval})."
    return f"{capitalised(name)} is {first} and {other}, with no difference shown ({interval})."


def _changes(found: Comparison) -> Iterator[str]:
    def text(one: Parameter) -> str:
        if one.word:
            return one.word
        if one.mean is None:
            return f"[{some(list(map(number, one.value.ravel())))}]"
        return duration(one.mean, found.facts["time_unit"] if one.is_time else None)

    for before, after in found.changes:
        averaged = after.mean is not None and after.value.size > 1
        yield f"{after.path} goes from {text(before)} to {text(after)}{', on average' * averaged}."


def _draw(found: Comparison, figure: Figure, left: Any, right: Any) -> None:
    first, other, difference = (
        np.array(figure.by_part(x)) for x in (found.first, found.other, found.difference)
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
