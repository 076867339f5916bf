"""Rough predictions of a run's work and of its crowd. They move the cost, never the result."""

import numpy as np

from jaxsim.core.numbers import Numbers, namespace, ratio_or_zero
from jaxsim.fluid.environment import stationary_law, switching, variance_rate
from jaxsim.laws import Poisson
from jaxsim.service.model.bounds import all_try_again, last_joining, longest_lines
from jaxsim.service.model.loads import Loads, mean_patience, overall_services
from jaxsim.service.model.network import ServiceNetwork
from jaxsim.service.model.servers import PLENTY, availability, competing, failure_rates, group_sizes, owners

# Few sizes, so that similar models and staffing levels share a program. Past the last, any power of two.
_SLOTS, _MOST_FIRST_SLOTS = (64, 128, 512, 1024, 8192), 2**20
# About the log of the chances to overflow that a batch of runs has.
_RARITY = 16.0
_MOST_SCV = 8.0


def event_rate(net: ServiceNetwork, loads: Loads) -> Numbers:
    """Arrivals, services, breakdowns, repairs, and changes of part or of the environment, per unit time."""
    changes = 0 if net.part_length is None else 1 / net.part_length
    if any(owner.breakdown for owner in owners(net)):
        changes += 2 * failure_rates(net, loads.work.mean(axis=0).sum(axis=0)).sum()
    if net.environment is not None:
        changes += stationary_law(net.environment) @ switching(net.environment).sum(axis=1)
    return (loads.entering.sum() + loads.flows.sum()) / net.parts + changes


def typical_time(net: ServiceNetwork, loads: Loads) -> Numbers:
    """A customer's mean time in service, or the mean gap between arrivals if that is 0.

    Each visit of a closed class counts as a customer.
    """
    xp, customers = namespace(loads), loads.entering.sum() + loads.flows[:, net.closed].sum()
    work = (loads.flows * loads.served[None] * loads.services).sum()
    return xp.where(work > 0, work, net.parts) / xp.maximum(customers, 1e-30)


def likely_slots(net: ServiceNetwork, loads: Loads, span: float) -> float:
    """Room for about the most customers that any of a batch of runs of this span has inside at once."""
    peak, dispersion = _modulation(net)
    loads = loads._replace(flows=loads.flows * ~net.closed[None, :, None])
    # Slow swings in the environment lengthen lines, but to no more than if its worst state lasted.
    crowd = _crowd(net, loads, span, 1.0, dispersion, peak)
    crowd = min(crowd, _crowd(net, loads, span, peak, 0.0, peak)) if peak > 1 else crowd
    crowd += net.populations.sum()
    return next((size for size in _SLOTS if size >= crowd), min(crowd, _MOST_FIRST_SLOTS))


def _crowd(
    net: ServiceNetwork, loads: Loads, span: float, scale: float, dispersion: float, peak: float
) -> float:
    """For lines at `scale` times the flows and this much more `dispersion`; and servers at the `peak`."""
    surge = peak * (1 + 3 * sum(map(_scv, net.factors.values())) ** 0.5)
    batch = max(
        (1.0 if law is None else float(law.mean) * (1 + _scv(law)) for *_, law in net.sources), default=1
    )
    gaps = max((1.0 if isinstance(law, Poisson) else _scv(law) for _, _, law, _ in net.sources), default=1)
    services = np.array(
        [max(_scv(law) for law in column) for column in zip(*overall_services(net, loads), strict=True)]
    )
    services = services + dispersion + _stoppages(net, loads) + (group_sizes(net) - 1)
    # Those who try again make a line elsewhere.
    patience = np.where(all_try_again(net, "if_abandoned")[None], np.inf, mean_patience(net))
    rooms, joining = np.where(all_try_again(net, "if_lost"), np.inf, longest_lines(net)), last_joining(net)
    before = (
        np.array([0 if x.joins is None else len(x.joins) for x in net.stations])
        + group_sizes(net, "least")
        - 1
    )
    part = 0.0 if net.part_length is None else min(float(net.part_length), span)

    def line(among: np.ndarray) -> np.ndarray:
        """The longest line of the classes `among`, if nobody left it unserved."""
        among = among * joining * scale
        flows, work = (loads.flows * among).sum(axis=1), competing(net, (loads.work * among).sum(axis=1))
        flow, servers = flows.mean(axis=0), np.minimum(loads.servers, PLENTY)
        load = work.mean(axis=0) / servers.mean(axis=0)
        variability = (batch * (1 + gaps) - 1 + services) / 2 + 0.1
        wander = np.sqrt(2 * _RARITY * variability * flow * span)
        random = np.fmin(np.where(load < 1, _RARITY * variability / -np.log(load), np.inf), wander)
        heaps = (
            np.cumsum(np.tile(surge / peak * work - servers, (2, 1)), axis=0)
            * part
            * flow
            / work.mean(axis=0)
        )
        tide = (heaps - np.minimum.accumulate(np.minimum(heaps, 0))).max(axis=0)
        return np.nan_to_num(random + tide + np.maximum(1 - 1 / load, 0) * flow * span) + before

    with np.errstate(all="ignore"):
        fretting = surge * (loads.flows * np.where(patience < np.inf, patience, 0)).sum(axis=1)
        excess = np.maximum(1 - loads.servers / competing(net, surge * loads.work.sum(axis=1)), 0)
        impatient = np.nan_to_num(fretting * excess + 6 * np.sqrt(batch * fretting)).max(axis=0)
        lines = np.minimum(np.minimum(line(patience >= 0), line(patience == np.inf) + impatient), rooms)
    served = surge * (loads.flows * np.minimum(loads.services, span)).sum(axis=1).max(axis=0)
    served = np.minimum(
        served + 6 * np.sqrt(batch * served) + batch, loads.servers.max(axis=0) * group_sizes(net)
    )
    everyone = surge * loads.entering.sum(axis=(1, 2)).max() * span
    crowd = served.sum() + lines.max() + (lines.sum() - lines.max()) / 4
    return min(crowd, everyone + 8 * (batch * everyone) ** 0.5 + served.sum()) + 4


def _modulation(net: ServiceNetwork) -> tuple[float, float]:
    """The most that the environment multiplies a rate by, and what it adds to the index of dispersion."""
    streams = [source.arrivals for source in net.sources if isinstance(source.arrivals, Poisson)]
    if not (rates := [x.by_state for x in streams if x.by_state is not None and x.by_state.any()]):
        return 1.0, 0.0
    by_state, law = np.transpose(rates), stationary_law(net.environment)
    variance = np.sqrt(variance_rate(net.environment, by_state)).sum() ** 2
    return (by_state.max(axis=0) / (law @ by_state)).max(), variance / (law @ by_state).sum()


def _stoppages(net: ServiceNetwork, loads: Loads) -> np.ndarray:
    """[station], what repairs add to the squared coefficient of variation of a service."""
    repairs = [
        x.breakdown.repair.mean * (1 + _scv(x.breakdown.repair)) if x.breakdown else 0 for x in owners(net)
    ]
    lost = (net.serving * ((1 - availability(net)) * repairs)[None]).max(axis=1)
    return ratio_or_zero(lost * loads.flows.sum(axis=(0, 1)), loads.work.sum(axis=(0, 1)))


def _scv(law: object) -> float:
    mean, variance = getattr(law, "mean", 0.0), getattr(law, "variance", 0.0)
    return float(min(variance / mean**2, _MOST_SCV)) if 0 < mean < np.inf else 0.0
