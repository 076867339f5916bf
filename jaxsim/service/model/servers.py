"""Which servers may serve where, and how much each of them gets done."""

from typing import Any

import numpy as np

from jaxsim.core.numbers import Numbers, namespace
from jaxsim.service.model.network import ServiceNetwork

PLENTY = 1e9
"""Stands for unlimited servers in arithmetic."""


def owners(net: ServiceNetwork) -> list[Any]:
    """For each team, the pool or station that states it."""
    return [*net.pools, *(station for station in net.stations if not station.pools)]


def sharing(net: ServiceNetwork) -> np.ndarray:
    """[station, station], 1 where some team may serve both."""
    teams = net.serving.astype(float)
    return np.minimum(teams @ teams.T, 1)


def per_pool(net: ServiceNetwork, key: str) -> Numbers:
    """[station, team]: its "needs" or "speeds" of that team. They are 1 unless stated, and 0 for others'."""
    table, given = net.serving * 1.0, [getattr(station, key) for station in net.stations]
    xp, names = namespace(given), [pool.name for pool in net.pools]
    own = [0.0] * (len(net.teams) - len(names))
    return xp.stack(
        [
            xp.asarray([one.get(name, 0.0) for name in names] + own) if one else row
            for one, row in zip(given, table, strict=True)
        ]
    )


def at_stations(net: ServiceNetwork, levels: Numbers) -> Numbers:
    """[part, station], the services that can go on there at once, from `[part, team]`."""
    xp, found = namespace(levels, [station.needs for station in net.stations]), []
    for station, teams in zip(net.stations, net.preferences, strict=True):
        own = levels[:, np.array(teams)]
        if station.needs:
            found.append(xp.floor(own / xp.asarray([[station.needs[x] for x in station.pools]])).min(axis=1))
        else:
            found.append(own.sum(axis=1))
    return xp.stack(found, axis=1)


def competing(net: ServiceNetwork, work: Numbers) -> Numbers:
    """[part, station], the work there and wherever else its servers serve, from that of each station.

    With `needs` it is that of the busiest pool, counted in this station's services.
    """
    if not net.uses("needs").any():
        return work @ sharing(net)
    xp, needs = namespace(net, work), per_pool(net, "needs")
    levels = xp.minimum(net.by_part(net.teams).mean(axis=0, keepdims=True), PLENTY)
    busiest = ((work @ needs / levels)[:, None, :] * net.serving[None]).max(axis=2)
    others = (work * needs.max(axis=1)[None]) @ sharing(net)
    return xp.where(net.uses("needs")[None], busiest * at_stations(net, levels), others)


def availability(net: ServiceNetwork) -> Numbers:
    """[team], the share of its time that a server who is always wanted spends working."""
    faults = [owner.breakdown for owner in owners(net)]
    return namespace(faults).asarray([x.up.mean / (x.up.mean + x.repair.mean) if x else 1.0 for x in faults])


def group_sizes(net: ServiceNetwork, end: str = "most") -> Numbers:
    """[station], the "most" or the "least" that one service takes."""
    sizes = [getattr(station.together, end) if station.together else 1.0 for station in net.stations]
    return namespace(sizes).asarray(sizes, float)


def paces(net: ServiceNetwork) -> Numbers:
    """[station], the services' time that one of its servers gets through in a unit of time, on average."""
    xp = namespace(net)
    levels = net.serving * xp.minimum(net.by_part(net.teams).mean(axis=0, keepdims=True), PLENTY)
    done = levels * per_pool(net, "speeds") * availability(net)[None]
    return done.sum(axis=1) / levels.sum(axis=1) * group_sizes(net)


def failure_rates(net: ServiceNetwork, work: Numbers) -> Numbers:
    """[team], about its breakdowns per unit time, given the `work` at each station."""
    xp = namespace(net, work)
    levels = xp.minimum(net.by_part(net.teams).mean(axis=0), PLENTY)
    busy = xp.minimum(work @ net.serving, levels)
    return xp.asarray(
        [
            (busy if x.clock == "busy" else levels)[team] / (x.up.mean + x.repair.mean) if x else 0.0
            for team, x in enumerate(owner.breakdown for owner in owners(net))
        ]
    )


def interrupts(net: ServiceNetwork, *ways: str) -> Numbers:
    """[station, team], whether a service there can be interrupted: in one of these `ways`, if given."""
    table = np.zeros((len(net.stations), len(net.teams)), bool)
    for index, (station, teams) in enumerate(zip(net.stations, net.preferences, strict=True)):
        words = [station.preempt or (net.pools[team].preempt if station.pools else None) for team in teams]
        table[index, teams] = [word in ways if ways else word is not None for word in words]
    return table


def has_own_scores(net: ServiceNetwork) -> bool:
    """Whether a policy says who is served, and so may leave servers idle."""
    return net.policy is not None and net.policy.serve is not None
