"""How far a long service or repair holds others up under each rule, and when a mean line is then infinite."""

from typing import Any

import numpy as np

from jaxsim.core.numbers import Numbers, namespace
from jaxsim.service.model.bounds import (
    all_try_again,
    last_joining,
    longest_lines,
    patient,
    redrawn,
    restart_rates,
    sure_work,
)
from jaxsim.service.model.loads import DIVERSIONS, Loads, mean_patience, overall_services
from jaxsim.service.model.network import ServiceNetwork
from jaxsim.service.model.servers import competing, has_own_scores, interrupts, owners
from jaxsim.service.model.traffic import chooses, onward_shares, visited


def has_no_mean(net: ServiceNetwork, loads: Loads) -> Numbers:
    """[class, station], whether the stationary line and wait surely have an infinite mean.

    By Scheller-Wolf and Vesilo ("Structural interpretation and derivation of necessary and sufficient
    conditions for delay moments in FIFO multiserver queues"), the services need a moment of order 1 + 1/k,
    where k long ones at once leave too few servers for the rest.
    """
    xp, comes = namespace(net), loads.flows.any(axis=0)
    priorities, slots = net.priorities, slots_per_server(net, loads)[None]
    # [class, other class, station]
    not_after = priorities[None] <= priorities[:, None]
    servers, ahead = loads.servers.max(axis=0)[None], (not_after * sure_work(net, loads)[None]).sum(axis=1)
    needed = xp.clip(xp.floor((servers - ahead) * slots) + 1, 1, servers * slots)

    # A service holds up only those who cannot interrupt it.
    yields, overtaken = interrupts(net).any(axis=1), _overtaken(net)
    holds = xp.where(
        overtaken[None, None], priorities[None] < priorities[:, None], not_after | ~yields[None, None]
    )
    enough = ~net.closed[None, :, None] | (net.populations.sum(axis=1)[None, :, None] >= needed[:, None])
    indices = xp.where(holds & enough & comes[None], _tail_indices(net, loads)[None], np.inf).min(axis=1)
    repairs = xp.asarray([[x.breakdown.repair._tail_index if x.breakdown else np.inf for x in owners(net)]])
    heavy = xp.minimum(indices, xp.where(net.serving, repairs, 0).max(axis=1)[None]) <= 1 + 1 / needed

    unbounded = (longest_lines(net) == np.inf) & ~_shares_with_all(net) & (not has_own_scores(net))
    return heavy & comes & patient(net) & unbounded[None] & ~_may_stay_away(net, loads) & ~net.closed[:, None]


def _tail_indices(net: ServiceNetwork, loads: Loads) -> Numbers:
    """[class, station], an order from which the moments of a server's time with someone are infinite."""
    xp, laws = namespace(net), overall_services(net, loads)
    indices = xp.asarray([[law._tail_index if law else np.inf for law in row] for row in laws])
    if not interrupts(net, "restart", "redraw").any():
        return indices
    # Starting again at a rate r turns a tail of exp(−θx) into a power of θ / r.
    limits = xp.asarray([[law.tilt_limit if law else np.inf for law in row] for row in laws])
    rates = restart_rates(net)
    restarted = xp.where(rates > 0, limits / xp.where(rates > 0, rates, 1), np.inf)
    return xp.where(redrawn(net), np.inf, xp.minimum(indices, restarted))


def _may_stay_away(net: ServiceNetwork, loads: Loads) -> Numbers:
    """[class, station], where a `send` chooses to bring them or not, and none come from outside."""
    targets = [name for send in _choosing(net) for name in send.to]
    return np.isin(net.names, targets)[None] & ~loads.entering.any(axis=0)


def _choosing(net: ServiceNetwork) -> list[Any]:
    """Each `send` that may look at the lines."""
    return [net.stations[index].send for index in np.flatnonzero(chooses(net).any(axis=0))]


def _overtaken(net: ServiceNetwork) -> np.ndarray:
    """[station], whether a long service is interrupted for others of its own priority."""
    return interrupts(net).any(axis=1) & np.array([x.order in ("lifo", "shortest") for x in net.stations])


def _shares_with_all(net: ServiceNetwork) -> Numbers:
    limits = [0.0 if station.sharing is None else station.sharing for station in net.stations]
    return namespace(limits).asarray(limits) == np.inf


def bypassed(net: ServiceNetwork) -> Numbers:
    """[station], whether no line forms behind a long service, since all share with it or interrupt it."""
    xp, comes = namespace(net), visited(net)
    best, worst = (xp.where(comes, sign * net.priorities, np.inf).min(axis=0) * sign for sign in (1, -1))
    alone = (net.serving @ net.serving.T).sum(axis=1) == 1
    everywhere = (interrupts(net) == net.serving).all(axis=1) & (not has_own_scores(net))
    return _shares_with_all(net) | _overtaken(net) & everywhere & alone & (best == worst)


def in_the_way(net: ServiceNetwork) -> Numbers:
    """[class, other class, station], False where the first surely interrupts the other."""
    yields = (interrupts(net) == net.serving).all(axis=1) & ((net.serving @ net.serving.T).sum(axis=1) == 1)
    return (net.priorities[None] <= net.priorities[:, None]) | ~yields[None, None]


def lasting_work(net: ServiceNetwork, loads: Loads) -> Numbers:
    """[station], about the work for its servers that goes on coming while its line is long.

    Fewer join then, and a population is crowded out by those from outside.
    """
    xp, work = namespace(net), loads.work.mean(axis=0)
    joining = xp.where(longest_lines(net) < np.inf, 1, last_joining(net))
    crowded_out = net.closed[:, None] & visited(net)[~net.closed].any(axis=0)[None]
    return competing(net, ((work * ~crowded_out).sum(axis=0) * joining)[None])[0]


def slots_per_server(net: ServiceNetwork, loads: Loads) -> Numbers:
    """[station], the long services that it takes to fill one server: more than one if so many may share."""
    xp = namespace(net)
    limits = xp.asarray([np.inf if station.sharing is None else station.sharing for station in net.stations])
    return xp.maximum(xp.where(limits < np.inf, limits, 0) / xp.maximum(loads.servers.max(axis=0), 1), 1)


def pooled_by_sending(net: ServiceNetwork) -> Numbers:
    """[station, station], 1 where they are one, or a `send` chooses the shorter of their lines."""
    pooled = np.eye(len(net.stations))
    for send in _choosing(net):
        if send.rule == "shortest":
            among, looks = (
                np.isin(net.names, send.to),
                2 if send.of is None else send.of,
            )
            # Those who come by other ways have no choice.
            among &= ~np.isin(np.arange(len(among)), [source.station for source in net.sources])
            pooled = namespace(pooled, looks).maximum(pooled, np.outer(among, among) * (looks > 1))
    return pooled


def line_limits(net: ServiceNetwork, loads: Loads, behind: np.ndarray) -> tuple[Numbers, Numbers, Numbers]:
    """[station, 1]: the longest line, and the longest mean patience; and where a line goes on.

    A room is no limit if the line can go on `behind` it, or where those who are turned away go. Nor then is
    patience. The last table has 1 where the line of the second station goes on at the first.
    """
    xp, rooms = namespace(net), longest_lines(net)
    patience = xp.where(visited(net), mean_patience(net), 0).max(axis=0)
    may_grow = (rooms == np.inf) & (patience == np.inf) & (loads.servers.min(axis=0) < np.inf)
    limits, passed_on = [xp.where(behind, np.inf, rooms), patience], 0.0
    for fate, key in enumerate(DIVERSIONS):
        if net.uses(key).any():
            shares = onward_shares(net, key)
            goes_on = all_try_again(net, key) | (shares @ may_grow > 0)
            limits[fate] = xp.where(goes_on, np.inf, limits[fate])
            passed_on = xp.maximum(passed_on, (shares > 0).T * goes_on[None])
    if net.closed.any():
        only_closed = ~visited(net)[~net.closed].any(axis=0)
        limits[0] = xp.where(only_closed, xp.minimum(limits[0], net.populations.sum()), limits[0])
    return limits[0][:, None], limits[1][:, None], passed_on
