"""The least load that any choices could leave on the busiest servers: Harrison's static planning problem.

Each *activity* serves, sends or turns away one class at one station, at a rate that a linear program chooses.
Every true steady state is a solution, so a least load of 1 or more rules one out.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxsim.core.routing import ROUNDING
from jaxsim.laws import Exponential, Law
from jaxsim.service.model.bounds import (
    least_joining,
    least_services,
    patient,
    restart_rates,
    sure_holding,
    turns_away,
)
from jaxsim.service.model.loads import Loads
from jaxsim.service.model.network import ServiceNetwork
from jaxsim.service.model.schedules import each_law
from jaxsim.service.model.servers import per_pool
from jaxsim.service.model.traffic import onward_shares, sends, visited

# A row balances those who come to a visit, or those who go on from one; or it bounds something from above.
_COMING, _GOING, _TEAM, _LOST, _SENT = range(5)
_HUGE = 1e12
_MOST_SECONDS = 10.0

Activity = list[tuple[tuple[Any, ...], float]]
"""What it adds to each row."""


class Bottleneck(NamedTuple):
    """The least load, the teams that cannot have less, and the stations whose work they do."""

    load: float
    teams: np.ndarray
    stations: np.ndarray


@np.errstate(all="ignore")
def restarted_services(net: ServiceNetwork, loads: Loads) -> np.ndarray:
    """`least_services`, with the time that is surely lost to starting again. That may be infinite."""
    least, rates, laws = np.array(least_services(net, loads)), restart_rates(net), net.laws("service")

    def until_unbroken(law: Law, rate: float, way: str) -> float:
        if way == "redraw":
            return law.mean if type(law) is Exponential else np.expm1(rate * law.low) / rate
        return np.inf if rate > law.tilt_limit else np.expm1(float(law.log_mgf(rate))) / rate

    for k, j in np.argwhere((rates > 0) & visited(net)):
        least[k, j] = min(
            until_unbroken(x, rates[k, j], net.stations[j].preempt) for x in each_law([laws[k][j]])
        )
    return least


def bottleneck(net: ServiceNetwork, loads: Loads, services: np.ndarray, capacities: np.ndarray) -> Bottleneck:
    """For these `services` [class, station], and the servers' time that each team has."""
    from scipy import optimize, sparse  # noqa: PLC0415

    entering = loads.entering.mean(axis=0)
    nothing = Bottleneck(0.0, np.zeros(len(capacities), bool), np.zeros(len(net.stations), bool))
    if not (total := entering.sum()):
        return nothing
    services = np.minimum(services, _HUGE / total)
    # In these units the rates and the loads are near 1, as the solver's tolerances need.
    stations, activities = zip(*_activities(net, services, total / capacities), strict=True)
    load: Activity = [((_TEAM, team), -1.0) for team in range(len(capacities))]
    rows: dict[tuple[Any, ...], int] = defaultdict(lambda: len(rows))
    entries = [(x, rows[row], column) for column, one in enumerate((*activities, load)) for row, x in one]
    values, *places = zip(*entries, strict=True)
    matrix = sparse.csr_array((np.minimum(values, _HUGE), places))
    kinds = np.array([row[0] for row in rows])

    # Someone from outside who finds no room is lost, even where others would block.
    may_be_lost = np.where(net.uses("room"), least_joining(net), 0)
    ends = np.array(
        [
            entering[cell[0], cell[1]] / total * (1 if kind == _COMING else may_be_lost[cell[1]])
            if kind in (_COMING, _LOST)
            else 0.0
            for kind, *cell in rows
        ]
    )
    bounds, cost = kinds >= _TEAM, np.append(np.zeros(len(activities)), 1)
    found = optimize.linprog(
        cost,
        matrix[bounds],
        ends[bounds],
        matrix[~bounds],
        ends[~bounds],
        options={"time_limit": _MOST_SECONDS},
    )
    if not found.success:
        return nothing
    of_teams = [rows[_TEAM, team] for team in range(len(capacities))]
    prices = np.zeros(len(rows))
    prices[bounds] = -found.ineqlin.marginals
    teams = prices[of_teams] > ROUNDING * prices[of_teams].max()
    work = (teams @ matrix[of_teams] * found.x)[:-1]
    return Bottleneck(
        found.fun, teams, np.bincount(stations, work, len(net.stations)) > ROUNDING * work.sum()
    )


def _activities(
    net: ServiceNetwork, services: np.ndarray, weights: np.ndarray
) -> Iterator[tuple[int, Activity]]:
    """Each with its station. A unit of a team's time adds its weight to that team's load."""
    traffic, _, holding = sure_holding(net, services)
    speeds, needs, sent, never_leaves = (
        per_pool(net, "speeds"),
        per_pool(net, "needs"),
        sends(net),
        patient(net),
    )
    later = np.maximum(holding - services / speeds.max(axis=1)[None], 0)
    if_lost, if_abandoned = onward_shares(net, "if_lost"), onward_shares(net, "if_abandoned")
    joining, preferences = least_joining(net) * ~turns_away(net), net.preferences
    circled = (visited(net) & net.closed[:, None]).any(axis=0)
    going = set()

    def onward(kind: int, shares: np.ndarray) -> Activity:
        shares = shares / shares.sum() if shares.sum() > 1 - ROUNDING else shares
        return [((_COMING, kind, int(j)), -shares[j]) for j in np.flatnonzero(shares)]

    for k, j in np.argwhere(visited(net) & ~net.closed[:, None]).tolist():
        station, joins = net.stations[j], [((_COMING, k, j), 1.0), ((_LOST, k, j), joining[j] - 1)]
        after = np.eye(len(services))[k] if traffic.changes is None else traffic.changes[j, k]
        ends: Activity = [((_GOING, int(kind), j), -after[kind]) for kind in np.flatnonzero(after)]
        going |= {row for row, _ in ends}
        for teams in [preferences[j]] if station.needs else [[team] for team in preferences[j]]:
            times = [(services[k, j] / speeds[j, t] + later[k, j]) * needs[j, t] * weights[t] for t in teams]
            yield j, joins + ends + [((_TEAM, t), time) for t, time in zip(teams, times, strict=True)]
        if not never_leaves[k, j]:
            yield j, joins + onward(k, if_abandoned[j])
        yield j, [((_COMING, k, j), 1.0), ((_LOST, k, j), joining[j]), *onward(k, if_lost[j])]

    for row in sorted(going):
        _, k, j = row
        if not sent[k, j]:
            yield j, [(row, 1.0), *onward(k, traffic.routing[k][j])]
            continue
        send: Any = net.stations[j].send
        # No line gets more than those who look at it, or than its turns, unless a closed class takes others.
        looks = 1 if send.rule == "in-turn" and not circled[j] else send.of or len(send.to)
        share, targets = looks / len(send.to), [net.names.index(name) for name in send.to]
        for target in targets:
            turns = [((_SENT, j, other), (other == target) - share) for other in targets * int(share < 1)]
            yield j, [(row, 1.0), ((_COMING, k, target), -1.0), *turns]
