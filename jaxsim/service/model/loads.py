"""What a service network asks of its servers, from the traffic equations."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import Numbers, is_traced, namespace, ratio_or_zero
from jaxsim.core.planning import iterate
from jaxsim.fluid.environment import stationary_law
from jaxsim.laws import Law, Mixture, Poisson
from jaxsim.service.model.network import ServiceNetwork
from jaxsim.service.model.schedules import Schedule
from jaxsim.service.model.servers import PLENTY, at_stations, competing, paces, sharing
from jaxsim.service.model.traffic import Traffic, chooses, onward_shares

DIVERSIONS = ("if_lost", "if_abandoned")
_ROUNDS = 24
# The least share of anything that is predicted to be left: of servers for a closed class, or of those let in.
_LEAST_SHARE = 0.02
# Whatever can happen is predicted to, so that a station to which it leads has a flow.
_SELDOM = 1e-6


class Loads(NamedTuple):
    """The demand if nobody left unserved, with each part's rates and laws taken as if they lasted.

    Three flows depend on the lines, and are only estimates: those of a closed class, those of `if_lost` and
    `if_abandoned`, and those of a `send` that chooses, which is taken to even out the loads.

    Attributes:
        entering, flows: [part, class, station], arrivals per unit time from outside, and from anywhere.
        leaving: likewise, those who leave after a service there, by their class at leaving.
        served: [class, station], the share of the visits that are not sent elsewhere unserved.
        services: [part, class, station], the mean service. Without schedules one part stands for all.
        holding: likewise, the mean time for which a visit holds a server. For a kept server that includes the
            later services, but no waits. It allows for speeds, repairs, full groups and those sent elsewhere.
        servers: [part, station], the services that can go on there at once.
    """

    entering: Numbers
    flows: Numbers
    leaving: Numbers
    served: Numbers
    services: Numbers
    holding: Numbers
    servers: Numbers

    @property
    def work(self) -> Numbers:
        """[part, class, station], the servers that the demand would keep busy."""
        return self.flows * self.holding


def source_rates(net: ServiceNetwork) -> Numbers:
    """[part, source], the mean customers per unit time."""
    factor = math.prod(law.mean for law in net.factors.values())

    def rate(arrivals: Law | Poisson) -> Numbers:
        if not isinstance(arrivals, Poisson):
            return 1 / arrivals.mean
        mean = 1.0 if arrivals.by_state is None else stationary_law(net.environment) @ arrivals.by_state
        return arrivals.rates * factor * mean

    rates = [rate(arrivals) * (1.0 if batch is None else batch.mean) for *_, arrivals, batch in net.sources]
    return net.by_part(rates) if rates else np.zeros((net.parts, 0))


@np.errstate(divide="ignore")
def loads_of(net: ServiceNetwork) -> Loads:
    xp, classes, stations = namespace(net), len(net.kinds), len(net.stations)
    rates, columns = source_rates(net), np.full((classes, stations), -1)
    for number, source in enumerate(net.sources):
        columns[source.kind, source.station] = number
    entering = xp.pad(rates, [(0, 0), (0, 1)])[:, columns]
    means = [
        0.0 if one is None else one.means if isinstance(one, Schedule) else one.mean
        for row in net.laws("service")
        for one in row
    ]
    services = (net.by_part(means) if net.has_schedules else xp.asarray(means)).reshape(-1, classes, stations)
    traffic, servers = Traffic.of(net), at_stations(net, net.by_part(net.teams))
    holding = traffic.holding(services / paces(net)[None, None], np.ones((classes, stations)))

    def loads_with(traffic: Traffic) -> Loads:
        flows = xp.maximum(traffic.flows(entering), 0)
        served = np.ones((classes, stations)) - traffic.diverted
        held = holding * served[None]
        if net.closed.any():
            teams = xp.minimum(servers.mean(axis=0), PLENTY)
            left = teams - competing(net, (flows * held).sum(axis=1)).mean(axis=0)
            left = xp.maximum(left, _LEAST_SHARE * teams)
            flows = flows + traffic.circling(held.mean(axis=0), left, sharing(net))[None]
        return Loads(entering, flows, traffic.leaving(flows * served[None]), served, services, held, servers)

    if not chooses(net).any() and not any(net.uses(key).any() for key in DIVERSIONS):
        return loads_with(traffic)

    def improved(guess: _Guess) -> _Guess:
        return guess.improved(net, loads_with(guess.applied(traffic)), holding)

    first = _Guess(xp.ones(stations), xp.zeros((len(DIVERSIONS), classes, stations)))
    return loads_with(iterate(xp, _ROUNDS, improved, first).applied(traffic))


class _Guess(NamedTuple):
    """How much each station attracts those who are sent, and [fate, class, station] who is turned away."""

    weights: Numbers
    chances: Numbers

    def applied(self, traffic: Traffic) -> Traffic:
        xp, net, routing = namespace(self), traffic.net, []
        for even, choosing in zip(traffic.routing, chooses(net), strict=True):
            shares = even * self.weights[None]
            shares = ratio_or_zero(shares, shares.sum(axis=1, keepdims=True))
            # Were all sent to an idle station that leads back, nobody would ever leave.
            shares = shares + _LEAST_SHARE * (even - shares)
            routing.append(xp.where((choosing & _has_a_choice(net))[:, None], shares, even))
        turned = tuple(
            (self.chances[fate], onward_shares(net, key))
            for fate, key in enumerate(DIVERSIONS)
            if net.uses(key).any()
        )
        return dataclasses.replace(traffic, routing=routing, turned=turned)

    @np.errstate(all="ignore")
    def improved(self, net: ServiceNetwork, loads: Loads, holding: Numbers) -> "_Guess":
        """`holding` is that of a visit that is served."""
        xp = namespace(net)
        servers = xp.clip(loads.servers.mean(axis=0), _LEAST_SHARE, PLENTY)
        carried, offered = (
            competing(net, (loads.flows * times).sum(axis=1)).mean(axis=0) / servers
            for times in (loads.holding, holding)
        )
        rooms = xp.asarray([PLENTY if x.room is None else xp.minimum(x.room, PLENTY) for x in net.stations])
        joins = [np.ones(1) if x.joins is None else x.joins for x in net.stations]
        first, last, length = xp.asarray([[x[0], x[-1], xp.cumprod(x)[:-1].sum()] for x in joins]).T
        baulking = xp.maximum(1 - first, (1 - last) * _chance_full(offered, servers, length))
        lost = xp.clip(xp.maximum(_chance_full(offered, servers, rooms), baulking), _SELDOM, 1 - _LEAST_SHARE)
        # Patience cuts a line at about this length.
        patience = xp.minimum(mean_patience(net), PLENTY * holding.mean(axis=0))
        length = xp.sqrt(ratio_or_zero(servers[None] * patience, holding.mean(axis=0)))
        gone = xp.clip(_chance_full(offered[None], servers[None], length), _SELDOM, 1 - _LEAST_SHARE)
        gone = gone * (1 - lost[None]) * (mean_patience(net) < np.inf)
        # The weights stay within the range of single precision.
        return _Guess(self.weights / xp.clip(carried, 0.05, 4), xp.stack([lost[None] + 0 * gone, gone]))


def _has_a_choice(net: ServiceNetwork) -> Numbers:
    """[station], False where a `send` looks at one line alone."""
    looks = [2.0 if x.send is None or x.send.of is None else x.send.of for x in net.stations]
    return namespace(looks).asarray(looks) > 1


def _chance_full(load: Numbers, servers: Numbers, room: Numbers) -> Numbers:
    """That of M/M/1 with a room, in which each server beyond the first counts for less than a place."""
    xp = namespace(load, servers, room)
    slope = -xp.log(xp.maximum(load, _SELDOM))
    slope = xp.where(abs(slope) < _SELDOM, _SELDOM, slope)
    return xp.expm1(slope) / xp.expm1(xp.clip((room + xp.sqrt(servers) + 1) * slope, -40, 40))


def mean_patience(net: ServiceNetwork) -> Numbers:
    """[class, station], infinite for those who never give up."""
    means = [[np.inf if law is None else law.mean for law in row] for row in net.laws("patience")]
    return namespace(means).asarray(means)


def overall_services(net: ServiceNetwork, loads: Loads) -> list[list[Law | None]]:
    """[class][station], about the law of a service over the whole period."""

    def overall(given: Any, kind: int, station: int) -> Law | None:
        if not isinstance(given, Schedule):
            return given
        xp, flows, staffed = namespace(loads), loads.flows[:, kind, station], loads.servers[:, station] > 0
        # Those who come while it is closed start when it opens.
        opening = staffed & ~xp.roll(staffed, 1)
        starts = flows * staffed + opening * (flows * ~staffed).sum() / xp.maximum(opening.sum(), 1)
        weights = xp.where(starts.any(), starts, 1) @ np.eye(len(given.laws))[given.in_parts(net.parts)]
        return Mixture(given.laws, weights)

    return [[overall(one, k, j) for j, one in enumerate(row)] for k, row in enumerate(net.laws("service"))]


def require_arrivals(loads: Loads) -> None:
    if not is_traced(loads) and not loads.flows.any():
        raise ModelError("Nobody arrives, since every rate is 0: give some rate above 0.")
