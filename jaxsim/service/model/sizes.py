"""Rough predictions of a run's work and of its crowd. They move the cost, never the result."""

import numpy as np

from jaxsim.core.numbers import Numbers, namespace
from jaxsim.laws import Poisson
from jaxsim.service.model.loads import Loads, overall_services, sharing
from jaxsim.service.model.network import ServiceNetwork

# Few sizes, so that similar models and staffing levels share a program. Past the last, any power of two.
_SLOTS, _MOST_FIRST_SLOTS = (64, 128, 512, 1024, 8192), 2**20
# About the log of the chances to overflow that a batch of runs has.
_RARITY = 16.0
_MOST_SCV = 8.0


def event_rate(net: ServiceNetwork, loads: Loads) -> Numbers:
    """Arrivals, services and changes of part per unit time."""
    changes = 0 if net.part_length is None else 1 / net.part_length
    return (loads.entering.sum() + loads.flows.sum()) / net.parts + changes


def typical_time(net: ServiceNetwork, loads: Loads) -> Numbers:
    """A customer's mean time in service, or the mean gap between arrivals if that is 0."""
    xp = namespace(loads)
    work, entering = (loads.flows * loads.services).sum(), xp.maximum(loads.entering.sum(), 1e-30)
    return xp.where(work > 0, work, net.parts) / entering


def likely_slots(net: ServiceNetwork, loads: Loads, span: float) -> float:
    """Room for about the most customers that any of a batch of runs of this span has inside at once."""
    surge = 1 + 3 * sum(map(_scv, net.factors.values())) ** 0.5
    batch = max(1.0 if law is None else float(law.mean) * (1 + _scv(law)) for *_, law in net.sources)
    gaps = max(1.0 if isinstance(law, Poisson) else _scv(law) for _, _, law, _ in net.sources)
    services = np.array(
        [max(_scv(law) for law in column) for column in zip(*overall_services(net, loads), strict=True)]
    )
    patience = np.array(
        [[np.inf if law is None else law.mean for law in row] for row in net.laws("patience")]
    )
    rooms = np.array([np.inf if station.room is None else station.room for station in net.stations])
    shared = sharing(net)
    part = 0.0 if net.part_length is None else min(float(net.part_length), span)

    def line(among: np.ndarray) -> np.ndarray:
        """The longest line of the classes `among`, if nobody left it unserved."""
        flows, work = (loads.flows * among).sum(axis=1), (loads.work * among).sum(axis=1) @ shared
        flow, servers = flows.mean(axis=0), np.minimum(loads.servers, 1e9)
        load = work.mean(axis=0) / servers.mean(axis=0)
        variability = (batch * (1 + gaps) - 1 + services) / 2 + 0.1
        wander = np.sqrt(2 * _RARITY * variability * flow * span)
        random = np.fmin(np.where(load < 1, _RARITY * variability / -np.log(load), np.inf), wander)
        heaps = np.cumsum(np.tile(surge * work - servers, (2, 1)), axis=0) * part * flow / work.mean(axis=0)
        tide = (heaps - np.minimum.accumulate(np.minimum(heaps, 0))).max(axis=0)
        return np.nan_to_num(random + tide + np.maximum(1 - 1 / load, 0) * flow * span)

    with np.errstate(all="ignore"):
        fretting = surge * (loads.flows * np.where(patience < np.inf, patience, 0)).sum(axis=1)
        excess = np.maximum(1 - loads.servers / (surge * loads.work.sum(axis=1) @ shared), 0)
        impatient = np.nan_to_num(fretting * excess + 6 * np.sqrt(batch * fretting)).max(axis=0)
        lines = np.minimum(np.minimum(line(patience >= 0), line(patience == np.inf) + impatient), rooms)
    served = surge * (loads.flows * np.minimum(loads.services, span)).sum(axis=1).max(axis=0)
    served = np.minimum(served + 6 * np.sqrt(batch * served) + batch, loads.servers.max(axis=0))
    everyone = surge * loads.entering.sum(axis=(1, 2)).max() * span
    crowd = served.sum() + lines.max() + (lines.sum() - lines.max()) / 4
    crowd = min(crowd, everyone + 8 * (batch * everyone) ** 0.5 + served.sum()) + 4
    return next((size for size in _SLOTS if size >= crowd), min(crowd, _MOST_FIRST_SLOTS))


def _scv(law: object) -> float:
    mean, variance = getattr(law, "mean", 0.0), getattr(law, "variance", 0.0)
    return float(min(variance / mean**2, _MOST_SCV)) if 0 < mean < np.inf else 0.0
