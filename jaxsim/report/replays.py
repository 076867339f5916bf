"""A replay: the tables and plots of `measure`, and the log's days."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxsim.core.words import capitalised, counted
from jaxsim.report import measurements, plots
from jaxsim.report.cells import with_reach
from jaxsim.report.layout import Plot, Report, Table
from jaxsim.studies import Replay
from jaxsim.studies.subjects import Figure

_WORST_DAYS, _MOST_REPORTED_DAYS, _LABELS = 5, 2000, 6
_OF_A_DAY = ("utilisation", "wait", "abandoned", "lost", "service_level")


def report(found: Replay, full: bool) -> Report:
    plain, facts = measurements.report(found, full), found.facts
    possible = measurements.station_quantities(found.net, found.by_day)
    figures = [Figure(name, place=facts["station"]) for name in _OF_A_DAY if name in possible]
    appendix, days = list(plain.appendix), range(len(found.days))
    if "answer_within" in facts and len(days) > 1:
        worst = np.argsort(_daily(found, figures[-1])[0], kind="stable")[:_WORST_DAYS].tolist()
        appendix.append(_table(found, f"The worst days at {facts['station']}", worst, figures))
    if full and len(days) <= _MOST_REPORTED_DAYS:
        appendix.append(_table(found, f"Each day at {facts['station']}", days, figures))
    heading = (
        f"{facts['n']:,} replays of the log's {counted(facts['arrivals'], 'arrival')} on "
        f"{counted(len(days), 'day')}, seed {facts['seed']}"
    )
    notes = [*plain.notes, *(one for one in facts["cautions"] if one not in plain.notes)]
    notes += ["For each day, add --json or --report."] * (not full)
    by_day = [
        Plot(f"{capitalised(one.label)}, by day", functools.partial(_draw, found, one)) for one in figures[1:]
    ]
    return plain._replace(heading=heading, notes=notes, plots=[*plain.plots, *by_day], appendix=appendix)


def _daily(found: Replay, figure: Figure) -> np.ndarray:
    """[field of an `Estimate`, day]"""
    return np.array(figure.by_part(found.by_day))


def _table(found: Replay, title: str, days: Sequence[int], figures: Sequence[Figure]) -> Table:
    def column(figure: Figure) -> list[str]:
        values = _daily(found, figure)[:, days]
        scale = figure.scale(values[0], found.unit)
        return [with_reach(one, scale) for one in values.T]

    arrivals = (
        _daily(found, figures[0]._replace(quantity="arrivals"))[0] * found.by_day.length / len(found.days)
    )
    rows = zip(
        (found.days[day] for day in days),
        (f"{x:,.0f}" for x in arrivals[days]),
        *map(column, figures),
        strict=True,
    )
    return Table(title, ["day", "arrivals", *(one.name.replace("_", " ") for one in figures)], list(rows))


def _draw(found: Replay, figure: Figure, axes: Any) -> None:
    values = _daily(found, figure)
    scale = figure.scale(values[0], found.unit)
    plots.steps(axes, *scale.factor * values[[0, 2, 3]], colour=plots.ACCENT)
    labelled = np.arange(0, len(found.days), -(-len(found.days) // _LABELS))
    axes.set(xticks=labelled + 0.5, xticklabels=[found.days[day] for day in labelled])
    axes.set(ylim=(0, None), ylabel=scale.name or scale.sign)
