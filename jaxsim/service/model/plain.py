"""A service network less the features that have no effect, and the `QueueNetwork` that it may be."""

from typing import Any

import jax
import numpy as np

from jaxsim.core.numbers import Numbers, is_traced
from jaxsim.laws import Deterministic, Exponential, Law, Poisson
from jaxsim.queues import QueueNetwork
from jaxsim.service.model.network import ServiceNetwork
from jaxsim.service.model.parts import CustomerClass, Station
from jaxsim.service.model.schedules import Schedule
from jaxsim.service.model.values import ByName, is_poisson

_NEVER_DRAWN = Exponential(mean=1.0)


def plainest(net: ServiceNetwork) -> ServiceNetwork:
    """The network less lists that never change, batches of 1, and pools that one station has alone."""
    if rule_in_the_way(net):
        return net
    users, own = net.serving.sum(axis=0), {pool.name: pool.servers for pool in net.pools}
    alone = all(len(teams) == 1 and users[teams[0]] == 1 for teams in net.preferences)

    def rates(arrivals: Any) -> Any:
        return _steady_rates(arrivals) if net.part_factor is None else arrivals

    def station(one: Station) -> Station:
        one = one._with(pools=(), servers=own[one.pools[0]]) if alone and one.pools else one
        return one._with(
            servers=_steady(one.servers), arrivals=rates(one.arrivals), service=_steady_law(one.service)
        )

    def kind(one: CustomerClass) -> CustomerClass:
        return one._with(
            arrivals=one.arrivals._with(_values=tuple(map(rates, one.arrivals.values()))),
            service=_steady_law(one.service),
        )

    stations, classes = tuple(map(station, net.stations)), tuple(map(kind, net.classes))
    if all(batch is None or _same(batch, Deterministic(1.0)) for *_, batch in net.sources):
        stations = tuple(one._with(batch=None) for one in stations)
        classes = tuple(one._with(batch=ByName("batch", {}, lambda _, law: law)) for one in classes)
    return net._with(stations=stations, classes=classes, pools=() if alone else net.pools)


def _steady(values: Numbers | None) -> Numbers | None:
    if values is None or is_traced(values) or (values != values.ravel()[0]).any():
        return values
    return np.asarray(values.ravel()[0])


def _steady_rates(arrivals: Any) -> Any:
    if isinstance(arrivals, Poisson):
        return arrivals._with(rates=_steady(arrivals.rates).reshape(-1))  # type: ignore[union-attr]
    return arrivals


def _steady_law(service: Any) -> Any:
    if isinstance(service, ByName):
        return service._with(_values=tuple(map(_steady_law, service.values())))
    return service[0] if isinstance(service, Schedule) and len(service.laws) == 1 else service


def _same(first: Any, second: Any) -> bool:
    if first is second or is_traced(first, second):
        return first is second
    shapes: Any = [jax.tree.structure(one) for one in (first, second)]
    return shapes[0] == shapes[1] and jax.tree.all(jax.tree.map(np.array_equal, first, second))


def first_used(features: dict[str, Any]) -> str | None:
    return next((name for name, used in features.items() if used), None)


def rule_in_the_way(net: ServiceNetwork) -> str | None:
    return next((rule.title for rule in net.rules if not rule.sampled_exactly), None)


def feature_in_the_way(net: ServiceNetwork) -> str | None:
    """The first feature that keeps the queueing sampler from any part of the network."""
    features = {
        "priorities": len({kind.priority for kind in net.kinds}) > 1,
        "classes that are served or routed differently": not _classes_are_alike(net),
        "service that changes through the period": net.has_schedules,
        "demand or staffing that changes": net.parts > 1 or bool(net.factors),
        "patience": any(law is not None for row in net.laws("patience") for law in row),
        "a finite room": any(station.room is not None for station in net.stations),
        "batches": any(source.batch is not None for source in net.sources),
        "pools": bool(net.pools),
        "a kept server": any(station.keep_until for station in net.stations),
    }
    return rule_in_the_way(net) or first_used(features)


def _ways(net: ServiceNetwork) -> list[list[tuple[Law, Numbers]]]:
    """For each station, the service and the route of each class that comes there."""
    ways: list[list[tuple[Law, Numbers]]] = [[] for _ in net.stations]
    for kind, laws in enumerate(net.laws("service")):
        for own, law, route in zip(ways, laws, net.routing(kind), strict=True):
            own += [] if law is None else [(law, route)]
    return ways


def _classes_are_alike(net: ServiceNetwork) -> bool:
    return all(_same(one, own[0]) for own in _ways(net) for one in own)


def as_queue(net: ServiceNetwork) -> QueueNetwork | str:
    """The same network as a `QueueNetwork`, or else the feature that prevents it."""
    if feature := feature_in_the_way(net):
        return feature
    services, routing = zip(
        *(own[0] if own else (_NEVER_DRAWN, np.zeros(len(net.names))) for own in _ways(net)), strict=True
    )
    servers = [team.reshape(()) for team in net.teams]
    streams = [
        [source.arrivals for source in net.sources if source.station == j] for j in range(len(servers))
    ]
    features = {
        "an unlimited station": any(not is_traced(count) and count == np.inf for count in servers),
        "a station that takes no time": any(not is_traced(law) and law.high == 0 for law in services),
        "several streams into one station that are not all Poisson": any(
            len(own) > 1 and not all(map(is_poisson, own)) for own in streams
        ),
    }
    feature = first_used(features)
    return feature or QueueNetwork(
        list(map(_together, streams)),
        services,
        list(routing),
        [x if is_traced(x) else float(x) for x in servers],
        net.names,
    )


def _together(streams: list[Any]) -> Law | None:
    if not streams or len(streams) == 1 and not isinstance(streams[0], Poisson):
        return streams[0] if streams else None
    return Exponential(rate=sum(law.rates[0] if isinstance(law, Poisson) else law.rate for law in streams))
