"""The queueing network that a user states, and its validation."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxsim.core.errors import ModelError, UnstableError
from jaxsim.core.numbers import Numbers, is_positive, is_traced, namespace, whole_number
from jaxsim.core.record import Record
from jaxsim.core.routing import (
    FULL_LOAD,
    Names,
    read_names,
    read_routing,
    routing_is_valid,
    station,
    total_flow,
)
from jaxsim.laws import Exponential, Law
from jaxsim.laws.base import check_law

MOST_SERVERS = 100_000


class QueueNetwork(Record):
    """First-come-first-served stations with renewal arrivals, independent services and Markov routing.

    Args:
        arrivals: for each station, the law of the time between arrivals from outside. None or
            `Exponential(rate=0)` means that there are none.
        services: for each station, the law of a service time.
        routing: `routing[i][j]` is the chance of going from station i to j; the rest of row i leaves.
        servers: the number of servers, for all stations or for each.
        names: the stations' names, for messages and tables.
    """

    _static = ("servers", "names")
    arrivals: tuple[Law | None, ...]
    services: tuple[Law, ...]
    routing: Numbers
    servers: tuple[int, ...]
    names: Names

    def __init__(
        self,
        arrivals: Sequence[Law | None],
        services: Sequence[Law],
        routing: Any = None,
        servers: Any = 1,
        names: Sequence[str] | None = None,
    ) -> None:
        arrivals, services = _one_each("arrivals", arrivals), _one_each("services", services)
        if len(arrivals) != len(services):
            raise ModelError(
                f"There are {len(arrivals)} arrival laws and {len(services)} service laws: give one of each "
                "for every station, with None where nobody arrives from outside."
            )
        names = read_names(names, len(services))
        for index, (arrival, service) in enumerate(zip(arrivals, services, strict=True)):
            _check_times(service, f"The service law of {station(names, index)}")
            if arrival is not None and not isinstance(arrival, Exponential):
                _check_times(arrival, f"The arrival law of {station(names, index)}")
        self._set(
            arrivals=arrivals,
            services=services,
            routing=read_routing(routing, len(services), names),
            servers=_read_servers(servers, len(services), names),
            names=names,
        )

    @property
    def arrival_rates(self) -> Numbers:
        """Each station's rate of arrivals from outside."""
        return namespace(self).asarray([0.0 if law is None else 1 / law.mean for law in self.arrivals])

    @property
    def mean_services(self) -> Numbers:
        return namespace(self).asarray([law.mean for law in self.services])

    @property
    def flows(self) -> Numbers:
        """Each station's rate of arrivals from anywhere, which solves the traffic equations."""
        return namespace(self).maximum(total_flow(self.arrival_rates, self.routing), 0)

    @property
    def loads(self) -> Numbers:
        """The share of the time that each station's servers are busy, if every load is below 1."""
        return self.flows * self.mean_services / np.array(self.servers, float)

    @property
    def is_valid(self) -> Numbers:
        """Whether the numbers are what the constructor accepts, for a traced network."""
        valid = routing_is_valid(self.routing)
        for law in self.services:
            valid &= _times_are_valid(law)
        for law in filter(None, self.arrivals):
            valid &= law.is_valid if isinstance(law, Exponential) else _times_are_valid(law)
        return valid

    def check_stable(self) -> None:
        """Raise `UnstableError` if the network has no steady state. A traced network is not checked."""
        if is_traced(self) or (loads := self.loads).max() < FULL_LOAD:
            return
        worst = int(loads.argmax())
        flow, servers = self.flows[worst], self.servers[worst]
        routed = flow - self.arrival_rates[worst]
        sources = f" ({routed:.3g} of them routed to it)" if routed > 1e-9 * flow else ""
        finish = "its server finishes" if servers == 1 else f"its {servers} servers finish"
        others = [station(self.names, i) for i, load in enumerate(loads) if load >= FULL_LOAD and i != worst]
        also = f" Also overloaded: {', '.join(others[:6])}{', …' * (len(others) > 6)}." if others else ""
        raise UnstableError(
            f"{station(self.names, worst)} is overloaded: {flow:.3g} customers arrive per unit time{sources} "
            f"and {finish} {flow / loads[worst]:.3g} (load {loads[worst]:.3g}). A steady state needs load "
            f"below 1: use {int(loads[worst] * servers / FULL_LOAD) + 1} servers, or a mean service under "
            f"{servers / flow:.3g}.{also}"
        )


def _one_each(name: str, laws: Any) -> tuple[Any, ...]:
    if isinstance(laws, Law):
        return (laws,)
    if isinstance(laws, str | dict) or not np.iterable(laws):
        raise ModelError(f"{name} is {laws!r:.60}: give a list with a law for each station.")
    return tuple(laws)


def _times_are_valid(law: Law) -> Numbers:
    return law.is_valid & (law.low >= 0) & is_positive(law.mean)


def _check_times(law: Any, what: str) -> None:
    check_law(law, what)
    if not is_traced(law) and not is_positive(mean := law.mean):
        raise ModelError(f"{what} is {law}, whose mean is {mean:g}: give a law with a finite mean above 0.")


def _read_servers(servers: Any, stations: int, names: Names) -> tuple[int, ...]:
    counts = list(servers) if np.iterable(servers) and not isinstance(servers, str) else [servers] * stations
    if len(counts) != stations:
        raise ModelError(f"servers has {len(counts)} entries: give one number, or {stations} of them.")
    read = tuple(
        whole_number(f"The number of servers at {station(names, i)}", c) for i, c in enumerate(counts)
    )
    if sum(read) > MOST_SERVERS:
        raise ModelError(
            f"The network has {sum(read):,} servers: give at most {MOST_SERVERS:,}, or use InfiniteServer."
        )
    return read
