"""How often services, repairs and crowds of each size come. Times are in units of a given `scale`."""

from typing import Any

import numpy as np

from jaxsim.core.numbers import Numbers, is_traced, namespace, ratio_or_zero
from jaxsim.core.planning import each, planner
from jaxsim.fluid.environment import stationary_law, switching
from jaxsim.laws import Deterministic
from jaxsim.laws.tabulated import Tabulated, quadrature, tabulate
from jaxsim.service.model.bounds import last_joining, restart_rates
from jaxsim.service.model.loads import Loads, overall_services, source_rates
from jaxsim.service.model.network import ServiceNetwork
from jaxsim.service.model.servers import failure_rates, group_sizes, owners

OUTLIER = 30
"""So many times the mean. An exponential law passes it once in 10¹³."""
# Times are sorted into sizes, from 2⁻¹⁶ to 2⁴⁸ times a customer's whole service.
_SIZES_PER_OCTAVE, _SIZES, _SIZES_UNDER = 4, 256, 64
_LONGEST_EXPONENT = 30


@planner
def _sorted(table: Tabulated, scale: Numbers, restarts: Numbers | None = None) -> Numbers:
    """[2, size]: a law's chance in each size, and its mean's part there, in units of `scale`.

    With a rate of `restarts`, each time counts as the mean that it takes to get through it unbroken.
    """
    xp, (values, log_chances) = namespace(table, scale, restarts), quadrature(table)
    if restarts is not None:
        growth = xp.clip(restarts * values, 1e-6, _LONGEST_EXPONENT)
        values = values * xp.expm1(growth) / growth
    values, chances = values / scale, xp.exp(log_chances)
    sizes = xp.clip(xp.floor(_SIZES_PER_OCTAVE * xp.log2(values)) + _SIZES_UNDER, 0, _SIZES - 1).astype(int)
    length = {"minlength" if xp is np else "length": _SIZES}
    return xp.stack([xp.bincount(sizes, weights, **length) for weights in (chances, chances * values)])


def services_by_size(net: ServiceNetwork, loads: Loads, scale: Numbers) -> Numbers:
    """[2, station, size]: the rate of services, and the servers that they keep busy."""
    laws, xp = overall_services(net, loads), namespace(net, scale)
    flows = loads.flows.mean(axis=0) * loads.served * scale / group_sizes(net)[None]
    found = xp.zeros((2, len(net.stations), _SIZES))
    for index in (j for j, station in enumerate(net.stations) if station.preempt == "restart"):
        here, rates = np.arange(len(net.stations)) == index, restart_rates(net)[:, index]
        for kind, row in enumerate(laws):
            if (law := row[index]) is not None:
                sizes = _sorted(tabulate([law])[0], scale, rates[kind])
                found += flows[kind, index] * here[None, :, None] * sizes[:, None]
        flows = flows * ~here[None]
    distinct = {id(law): law for row in laws for law in row if law is not None}
    names = np.array([list(map(id, row)) for row in laws])
    sizes = xp.stack(each(_sorted, tabulate(list(distinct.values())), [scale] * len(distinct)), axis=1)
    return found + xp.stack([(flows * (names == name)).sum(axis=0) for name in distinct], axis=1) @ sizes


def repairs_by_size(net: ServiceNetwork, loads: Loads, scale: Numbers) -> Numbers:
    """[2, station, size]: the rate of repairs to its servers, and the servers that they keep from work."""
    xp, repairs = (
        namespace(net, scale),
        {t: x.breakdown.repair for t, x in enumerate(owners(net)) if x.breakdown},
    )
    if not repairs:
        return np.zeros((2, len(net.stations), _SIZES))
    rates = failure_rates(net, loads.work.mean(axis=0).sum(axis=0)) * scale
    sizes = xp.stack(each(_sorted, tabulate(list(repairs.values())), [scale] * len(repairs)), axis=1)
    return (net.serving * rates[None])[:, np.array(list(repairs))] @ sizes


def crowds_of(net: ServiceNetwork, times: Numbers, idle: Numbers, scale: Numbers) -> tuple[Numbers, Numbers]:
    """[station, size]: the rate of outlying crowds and their customers, who take these `times` each.

    A crowd is a batch, or those whom a state of the environment brings beyond the `idle` share of servers.
    """
    xp, rates = namespace(net, scale), source_rates(net).mean(axis=0)
    found = xp.zeros((2, len(net.stations), _SIZES))

    def outlying(station: int, table: Tabulated, factor: Numbers, least: Numbers) -> Numbers:
        """For crowds of `factor` times a variate, where that is over the `least`."""
        each_one = xp.maximum(times[station], 1e-9)
        chances, parts = _sorted(table, 1 / (each_one * factor))
        kept = xp.stack([chances, parts / each_one]) * (parts > least * each_one * chances)[None]
        return (np.arange(len(times)) == station)[None, :, None] * kept[:, None]

    for rate, (_, station, arrivals, law) in zip(rates, net.sources, strict=True):
        if law is not None and (is_traced(law) or law.high > OUTLIER * law.mean):
            found += outlying(station, tabulate([law])[0], 1.0, OUTLIER * law.mean) * rate / law.mean
        by_state: Any = getattr(arrivals, "by_state", None)
        if by_state is not None and len(by_state) > 1:
            shares, leaving = stationary_law(net.environment), switching(net.environment).sum(axis=1)
            beyond = rate * last_joining(net)[station] * (ratio_or_zero(by_state, shares @ by_state) - 1)
            beyond = xp.maximum(beyond - idle[station] / xp.maximum(times[station] * scale, 1e-30), 1e-30)
            # Stays of twice the mean, half as often, have an exponential's first two moments.
            (unit,) = tabulate([Deterministic(2.0)])
            for share, ends, excess in zip(shares, leaving, beyond, strict=True):
                found += outlying(station, unit, excess / ends, OUTLIER) * share * ends * scale / 2
    return found[0], ratio_or_zero(found[1], found[0])
