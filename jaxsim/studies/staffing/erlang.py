"""The plan of Erlang's C formula, which most planners use: each part alone, as an M/M/c queue for ever."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsim.core.words import joined
from jaxsim.studies.staffing.duties import Duty
from jaxsim.studies.staffing.team import Workforce

_KNOWN = ("service_level", "wait", "delayed", "in_line", "customers", "utilisation", "sojourn")


class ErlangPlan(NamedTuple):
    """The levels, and what the formula predicts of each duty in each part. That is NaN where it is silent."""

    levels: np.ndarray
    predicted: list[np.ndarray]


def erlang_plan(force: Workforce, duties: Sequence[Duty], least: np.ndarray) -> ErlangPlan | str:
    """The fewest servers that meet those duties of which the formula can speak; or why there is no plan."""
    # It imports all of SciPy's statistics, which takes a second.
    from jaxsim.queues.theory import erlang_c

    if titles := [rule.title for rule in force.net.rules]:
        return f"Erlang C has no plan to compare, since it knows nothing of {joined(titles)}."
    if force.serves.sum(axis=1).max() > 1 or force.serves.sum(axis=0).max() > 1 or force.helpers.any():
        return "Erlang C has no plan to compare, since it knows one line with servers of its own."
    names, (flows, works) = force.net.names, map(force.at_stations, force.demand())
    known = np.array(
        [[_is_known(x, names[team.stations[0]], len(names)) for x in duties] for team in force.teams]
    )
    if not known.any(axis=1).all():
        return (
            "Erlang C has no plan to compare, since it gives only means and service levels of one line in "
            "which nobody gives up or is lost."
        )
    levels, predicted = np.array(least), np.full((len(duties), least.shape[1]), np.nan)
    for team, part in np.argwhere(flows):
        own, rate, work = list(itertools.compress(duties, known[team])), flows[team, part], works[team, part]
        for servers in itertools.count(max(math.floor(work) + 1, least[team, part])):
            delayed = erlang_c(servers, work)
            figures = [_figure(duty, delayed, servers, rate, work) for duty in own]
            if not any(x.sign * y > x.sign * x.target.limit for x, y in zip(own, figures, strict=True)):
                levels[team, part], predicted[known[team], part] = servers, figures
                break
            if delayed == 0:
                return "Erlang C has no plan to compare, since it finds the target out of reach."
    return ErlangPlan(levels, list(predicted))


def _is_known(duty: Duty, station: str, stations: int) -> bool:
    quantity, share, place, _ = duty.figure
    return quantity in _KNOWN and share is None and (place == station or stations == 1)


def _figure(duty: Duty, delayed: float, servers: int, rate: float, work: float) -> float:
    # Those who wait do so for an exponential time of this rate.
    draining = (servers - work) * rate / work if work else math.inf
    wait = delayed / draining
    return {
        "service_level": 1 - delayed * math.exp(-min(draining, 1e300) * (duty.target.answer_within or 0)),
        "wait": wait,
        "delayed": delayed,
        "in_line": rate * wait,
        "customers": rate * wait + work,
        "utilisation": work / servers,
        "sojourn": wait + work / rate,
    }[duty.figure.quantity]
