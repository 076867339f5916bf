"""What services and jobs too rare for a batch of exact draws may leave out of its means."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from jaxsim.core.routing import reachable
from jaxsim.fluid import FluidNetwork
from jaxsim.fluid.environment import stationary_law
from jaxsim.laws import Exponential, Mixture
from jaxsim.service import ServiceNetwork, Station
from jaxsim.service.model.loads import loads_of
from jaxsim.service.model.spells import Shortfall, Spells

AtLevel = Callable[[float], Shortfall]


class Outliers:
    """For `n` draws of a queueing network. Each method gives a function of the intervals' level."""

    def __init__(self, model: Any, n: int) -> None:
        net = _as_queues(model) if isinstance(model, FluidNetwork) else ServiceNetwork.of(model)
        loads = loads_of(net)
        spells = Spells.of(net, loads)
        self._at = functools.cache(lambda level: spells.shortfalls(0.0, n, special.ndtri((1 + level) / 2)))
        self._flows = np.append(loads.entering.mean(axis=0).sum(), loads.flows.mean(axis=0).sum(axis=0))

    def number(self, which: str) -> AtLevel:
        """By station, of one of the `Shortfalls`."""
        return lambda level: Shortfall(*(x[1:] for x in getattr(self._at(level), which)))

    def time(self, which: str, by_station: bool) -> AtLevel:
        """The same for a customer's time, by Little's law."""
        rows, flows = slice(1, None) if by_station else 0, np.where(self._flows > 0, self._flows, np.inf)
        return lambda level: Shortfall(*((x / flows)[rows] for x in getattr(self._at(level), which)))


def _as_queues(net: FluidNetwork) -> ServiceNetwork:
    """Single servers whose waits are like the workloads. A job floods its station and busier later ones."""
    floods = reachable(net.routing) & (net.loads[:, None] <= net.loads[None, :])
    rates = stationary_law(net.generator) @ net.arrival_rates

    def queue(index: int) -> Station:
        jobs = [(law, rates[source]) for source, target, law in net.jobs if floods[target, index]]
        jobs = [(law, rate) for law, rate in jobs if rate * law.mean > 0]
        if not jobs:
            return Station(service=0)
        law = jobs[0][0] if len(jobs) == 1 else Mixture(*zip(*jobs, strict=True))
        return Station(arrivals=Exponential(rate=net.loads[index] / law.mean), service=law)

    return ServiceNetwork([queue(index) for index in range(net.stations)])
