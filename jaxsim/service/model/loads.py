"""What a service network asks of its servers, from the traffic equations."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import Numbers, is_traced, namespace
from jaxsim.core.routing import total_flow
from jaxsim.laws import Law, Mixture, Poisson
from jaxsim.service.model.network import ServiceNetwork
from jaxsim.service.model.schedules import Schedule


class Loads(NamedTuple):
    """The demand if nobody were lost or gave up, with each part's rates and laws taken as if they lasted.

    Attributes:
        entering, flows: [part, class, station], arrivals per unit time from outside, and from anywhere.
        services: [part, class, station], the mean service. Without schedules one part stands for all.
        holding: likewise, the mean time for which a visit holds a server. For a kept server that includes the
            later services, but no waits.
        servers: [part, station], all those that may serve there.
    """

    entering: Numbers
    flows: Numbers
    services: Numbers
    holding: Numbers
    servers: Numbers

    @property
    def work(self) -> Numbers:
        """[part, class, station], the servers that the demand would keep busy."""
        return self.flows * self.holding


def serving(net: ServiceNetwork) -> np.ndarray:
    """[station, team], whether the team may serve there."""
    table = np.zeros((len(net.stations), len(net.teams)), bool)
    for station, teams in enumerate(net.preferences):
        table[station, teams] = True
    return table


def sharing(net: ServiceNetwork) -> np.ndarray:
    """[station, station], 1 where some team may serve both."""
    teams = serving(net).astype(float)
    return np.minimum(teams @ teams.T, 1)


def at_stations(net: ServiceNetwork, levels: Numbers) -> Numbers:
    """[part, station], all the servers that may serve there, from `[part, team]`."""
    sums = [levels[:, np.array(teams)].sum(axis=1) for teams in net.preferences]
    return namespace(levels).stack(sums, axis=1)


def source_rates(net: ServiceNetwork) -> Numbers:
    """[part, source], the mean customers per unit time."""
    factor = math.prod(law.mean for law in net.factors.values())
    return net.by_part(
        [
            (arrivals.rates * factor if isinstance(arrivals, Poisson) else 1 / arrivals.mean)
            * (1.0 if batch is None else batch.mean)
            for _, _, arrivals, batch in net.sources
        ]
    )


@np.errstate(divide="ignore")
def loads_of(net: ServiceNetwork) -> Loads:
    xp, classes, stations = namespace(net), len(net.kinds), len(net.stations)
    rates, columns = source_rates(net), np.full((classes, stations), -1)
    for number, source in enumerate(net.sources):
        columns[source.kind, source.station] = number
    entering = xp.pad(rates, [(0, 0), (0, 1)])[:, columns]
    routing = [net.routing(kind) for kind in range(classes)]
    flows = xp.stack([total_flow(entering[:, k].T, routing[k]).T for k in range(classes)], axis=1)
    means = [
        0.0 if one is None else one.means if isinstance(one, Schedule) else one.mean
        for row in net.laws("service")
        for one in row
    ]
    services = (net.by_part(means) if net.has_schedules else xp.asarray(means)).reshape(-1, classes, stations)
    holding = xp.stack(
        [_holding(net, routing[k], services[:, k].T, np.ones(stations)).T for k in range(classes)], axis=1
    )
    servers = at_stations(net, net.by_part(net.teams))
    return Loads(entering, xp.maximum(flows, 0), services, holding, servers)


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
    if not is_traced(loads) and not loads.entering.any():
        raise ModelError("Nobody arrives, since every rate is 0: give some rate above 0.")


def _holding(net: ServiceNetwork, routing: Numbers, services: Numbers, stays: np.ndarray) -> Numbers:
    """Each station's part of the time that its servers are held. Only those who `stays` go on."""
    xp, times = namespace(routing, services), list(services)
    for index, station in enumerate(net.stations):
        if station.keep_until:
            # A return to the station is a visit of its own, so it ends this one's share.
            onward = (stays * (np.arange(len(times)) != index))[None, :] * routing
            onward = onward * (np.array(net.names) != station.keep_until)[:, None]
            times[index] = total_flow(services, onward.T)[index]
    return xp.stack(times)


def sure_work(net: ServiceNetwork, loads: Loads) -> Numbers:
    """[class, station], the mean work from customers who cannot have been lost or given up by then.

    A line can put a service off to any part, so each is taken at its quickest.
    """
    bounded = np.array([station.room is not None for station in net.stations])
    turns_away = bounded & np.array([station.when_full == "leave" for station in net.stations])
    work = []
    for kind, patience in enumerate(net.laws("patience")):
        stays, routing = ~turns_away & np.array([law is None for law in patience]), net.routing(kind)
        flows = total_flow(
            loads.entering[:, kind].mean(axis=0) * (stays & ~bounded), routing * stays[None, :]
        )
        work.append(flows * _holding(net, routing, loads.services[:, kind].min(axis=0), stays))
    return namespace(work).stack(work)
