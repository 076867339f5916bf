"""The queueing network that a user states, and its validation."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxsim.core.errors import ModelError, UnstableError
from jaxsim.core.numbers import Numbers, as_numbers, is_positive, is_traced, namespace, whole_number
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
MOST_TRACED_SERVERS = 64
"""The default of `most_servers` where the servers are traced."""


class QueueNetwork(Record):
    """First-come-first-served stations with renewal arrivals, independent services and Markov routing.

    Args:
        arrivals: for each station, the law of the time between arrivals from outside. None or
            `Exponential(rate=0)` means that there are none.
        services: for each station, the law of a service time.
        routing: `routing[i][j]` is the chance of going from station i to j; the rest of row i leaves.
        servers: the number of servers, for all stations or for each. It may be traced.
        names: the stations' names, for messages and tables.
        most_servers: the most that `servers` may be, for all stations or for each; by default 64 where it is
            traced. Networks with the same most share one compiled sampler.
    """

    _static = ("most_servers", "names")
    arrivals: tuple[Law | None, ...]
    services: tuple[Law, ...]
    routing: Numbers
    most_servers: tuple[int, ...]
    names: Names
    _staffed: Numbers | None

    def __init__(
        self,
        arrivals: Sequence[Law | None],
        services: Sequence[Law],
        routing: Any = None,
        servers: Any = 1,
        names: Sequence[str] | None = None,
        *,
        most_servers: Any = None,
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
            names=names,
            **_read_servers(servers, most_servers, len(services), names),
        )

    def __repr__(self) -> str:
        shown = (
            f"{name}={getattr(self, name)}"
            for name in ("arrivals", "services", "routing", "servers", "names")
        )
        return f"QueueNetwork({', '.join(shown)})"

    @property
    def servers(self) -> Any:
        """Each station's number of servers: a tuple of integers, or an array if they are traced."""
        if self._staffed is None:
            return self.most_servers
        return self._staffed if is_traced(self._staffed) else tuple(map(int, self._staffed))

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
        return self.flows * self.mean_services / namespace(self).asarray(self.servers, float)

    @property
    def is_valid(self) -> Numbers:
        """Whether the numbers are what the constructor accepts, for a traced network."""
        valid = routing_is_valid(self.routing)
        if (staffed := self._staffed) is not None:
            valid &= ((staffed % 1 == 0) & (staffed >= 1) & (staffed <= np.array(self.most_servers))).all()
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


def _for_each_station(name: str, given: Any, stations: int) -> list[Any]:
    counts = list(given) if np.iterable(given) and not isinstance(given, str) else [given] * stations
    if len(counts) != stations:
        raise ModelError(f"{name} has {len(counts)} entries: give one number, or {stations} of them.")
    return counts


def _read_servers(servers: Any, most: Any, stations: int, names: Names) -> dict[str, Any]:
    """The attributes. Without a stated most, concrete numbers are the most, and select a program."""
    counts, limits = [], []
    given = _for_each_station("servers", servers, stations), _for_each_station("most_servers", most, stations)
    for index, (count, limit) in enumerate(zip(*given, strict=True)):
        what = f"The number of servers at {station(names, index)}"
        counts.append(as_numbers(what, count, 0) if is_traced(count) else whole_number(what, count))
        default = MOST_TRACED_SERVERS if is_traced(count) else counts[-1]
        limits.append(default if limit is None else whole_number("most_servers", limit))
        if not is_traced(count) and counts[-1] > limits[-1]:
            raise ModelError(f"{what} is {counts[-1]}, and most_servers is {limits[-1]}: raise the most.")
    if sum(limits) > MOST_SERVERS:
        raise ModelError(
            f"The network has {sum(limits):,} servers: give at most {MOST_SERVERS:,}, or use InfiniteServer."
        )
    is_fixed = most is None and not is_traced(counts)
    return {"most_servers": tuple(limits), "_staffed": None if is_fixed else as_numbers("servers", counts)}
