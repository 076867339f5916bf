"""Bounds that hold whatever the lines do: on the work that customers bring, and on the servers' time."""

from typing import Any

import numpy as np

from jaxsim.core.numbers import Numbers, namespace
from jaxsim.core.routing import ROUNDING, reachable
from jaxsim.laws import Exponential, Law, Poisson
from jaxsim.service.model.loads import DIVERSIONS, Loads
from jaxsim.service.model.network import ServiceNetwork
from jaxsim.service.model.parts import Station
from jaxsim.service.model.schedules import each_law
from jaxsim.service.model.servers import (
    group_sizes,
    has_own_scores,
    interrupts,
    per_pool,
    sharing,
)
from jaxsim.service.model.traffic import Traffic, chooses, onward_shares, visited


def patient(net: ServiceNetwork) -> np.ndarray:
    """[class, station], whether it never gives up there."""
    return np.array([[law is None for law in row] for row in net.laws("patience")])


def turns_away(net: ServiceNetwork) -> Numbers:
    """[station], whether someone from another station may be lost for want of room."""
    leave = np.array([station.when_full == "leave" for station in net.stations])
    # Someone who comes unserved has no server to block.
    unserved = [onward_shares(net, key).any(axis=0) for key in DIVERSIONS if net.uses(key).any()]
    return net.uses("room") & (sum(unserved, leave * 1) > 0)


def least_joining(net: ServiceNetwork) -> Numbers:
    """[station], the least chance of `joins`."""
    chances = [1.0 if station.joins is None else station.joins.min() for station in net.stations]
    return namespace(chances).asarray(chances)


def last_joining(net: ServiceNetwork) -> Numbers:
    """[station], the share who join a long line, at once or by trying again."""
    chances = [1.0 if station.joins is None else station.joins[-1] for station in net.stations]
    xp = namespace(net)
    return xp.where(all_try_again(net, "if_lost"), 1, xp.asarray(chances))


def longest_lines(net: ServiceNetwork) -> Numbers:
    """[station], a bound on its line: its room, the first 0 of `joins`, or a population that alone comes."""
    xp = namespace(net)

    def bound(station: Station) -> Numbers:
        room, joins = np.inf if station.room is None else station.room, station.joins
        return (
            room
            if joins is None
            else xp.where(joins == 0, xp.minimum(np.arange(len(joins)), room), room).min()
        )

    lines = xp.asarray([bound(station) for station in net.stations], float)
    if not net.closed.any():
        return lines
    only_closed = ~visited(net)[~net.closed].any(axis=0)
    return xp.where(only_closed, xp.minimum(lines, net.populations.sum()), lines)


def all_try_again(net: ServiceNetwork, key: str) -> Numbers:
    """[station], whether "if_lost" or "if_abandoned" sends everyone where they may come back from."""
    if not net.uses(key).any():
        return net.uses(key)
    leads = reachable(sum(net.steps(kind) for kind in range(len(net.kinds))))
    return (onward_shares(net, key) * leads.T).sum(axis=1) >= 1 - ROUNDING


def interruptible(net: ServiceNetwork) -> Numbers:
    """[class, station], whether anything could interrupt its service there, given a `preempt`."""
    xp, levels = namespace(net), net.by_part(net.teams)
    best = xp.where(visited(net), net.priorities, np.inf).min(axis=0, keepdims=True)
    rival = xp.where(sharing(net) > 0, best, np.inf).min(axis=1)
    falls = net.serving @ (levels.min(axis=0) < levels.max(axis=0))
    anyone = np.array([x.order in ("lifo", "shortest") for x in net.stations]) | has_own_scores(net)
    # Stations that share servers interrupt one another's customers.
    return (net.priorities > rival[None]) | (falls | (sharing(net) @ anyone > 0))[None]


def redrawn(net: ServiceNetwork) -> Numbers:
    """[class, station], whether a service may be cut short by drawing a new one."""
    redraws = interrupts(net, "redraw").any(axis=1)[None]
    return redraws & interruptible(net) if redraws.any() else redraws.repeat(len(net.kinds), axis=0)


def restart_rates(net: ServiceNetwork) -> Numbers:
    """[class, station], the least rate at which a service is surely sent back to its beginning.

    That is at a lone server, by the Poisson arrivals from outside of better priorities.
    """
    xp, priorities = namespace(net), net.priorities
    found = xp.zeros((len(net.kinds), len(net.stations)))
    for kind, index, law, batch in net.sources:
        station = net.stations[index]
        open_to_all = station.room is None and station.joins is None and not station.pools
        if station.preempt not in ("restart", "redraw") or not open_to_all or has_own_scores(net):
            continue
        if isinstance(law, Poisson):
            rate = law.rates.min() * (1.0 if law.by_state is None else law.by_state.min()) * (not net.factors)
        else:
            rate = 1 / law.mean if type(law) is Exponential else 0.0
        rate = rate * xp.all(station.servers == 1) * (batch is None or batch.low >= 1)
        here = np.arange(len(net.stations)) == index
        found = found + rate * (priorities > priorities[kind, index]) * here[None]
    return found


def least_services(net: ServiceNetwork, loads: Loads) -> Numbers:
    """[class, station], the least mean time that a server of speed 1 gives to each customer who is served.

    A line can put a service off to any part, so each is taken at its quickest.
    """
    xp, least = namespace(net), loads.services.min(axis=0)
    if interrupts(net, "redraw").any():
        floors = xp.asarray([[_floor(given) for given in row] for row in net.laws("service")])
        least = xp.where(redrawn(net), floors, least)
    if (grouped := net.uses("together")[None]).any():
        quickest = xp.where(visited(net), least, least.max()).min(axis=0, keepdims=True)
        least = xp.where(grouped, quickest / group_sizes(net)[None], least)
    return least


def _floor(given: Any) -> Numbers:
    """The least mean time in service that drawing again at the best moments could leave."""
    floors = [law.mean if type(law) is Exponential else law.low for law in each_law([given])]
    return namespace(floors).asarray(floors or [0.0]).min()


def sure_holding(net: ServiceNetwork, services: Numbers) -> tuple[Traffic, Numbers, Numbers]:
    """The moves that nobody chooses; and [class, station] the share who surely stay, and the time they hold.

    That is a server's time, at the quickest speed, for these `services`.
    """
    traffic = Traffic.of(net).scaled(~chooses(net))
    stays = patient(net) * (~turns_away(net) * least_joining(net))[None]
    quickest = services / per_pool(net, "speeds").max(axis=1)[None]
    return traffic, stays, traffic.holding(quickest[None], stays)[0]


def sure_work(net: ServiceNetwork, loads: Loads) -> Numbers:
    """[class, station], the mean work from customers who cannot have been lost or given up by then."""
    traffic, stays, holding = sure_holding(net, least_services(net, loads))
    entering = loads.entering.mean(axis=0) * stays * ~net.uses("room")[None]
    return traffic.flows(entering[None], stays)[0] * holding


def left_over(net: ServiceNetwork) -> np.ndarray:
    """[station], a bound on the mean rest of a service that spans a part's end: Lorden's E S²/E S."""

    def rest(laws: list[Law]) -> float:
        return max((law.mean + law.variance / law.mean for law in laws if law.mean), default=0.0)

    left = [
        np.inf if station.keep_until or station.order == "shortest" else rest(each_law(laws))
        for station, laws in zip(net.stations, zip(*net.laws("service"), strict=True), strict=True)
    ]
    return np.array(left) / np.where(net.serving, per_pool(net, "speeds"), np.inf).min(axis=1)


def overtime(net: ServiceNetwork) -> np.ndarray:
    """For each team, a bound on the mean number of servers who are finishing a service past their shift."""
    levels = np.minimum(net.by_part(net.teams), np.finfo(np.float32).max)
    falls = np.maximum(np.roll(levels, 1, axis=0) - levels, 0).sum(axis=0)
    finishing = net.serving & ~interrupts(net)
    falls = falls * finishing.any(axis=0)
    if not falls.any():
        return falls
    longest = np.where(finishing & (falls > 0), left_over(net)[:, None], 0).max(axis=0)
    return np.minimum(falls * longest / net.period, levels.max(axis=0) - levels.mean(axis=0))
