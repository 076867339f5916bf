"""What the laws say of services, and batches, that are so long and so rare that runs may miss them.

A station with k − 1 servers to spare is overwhelmed while k *outliers* are served at once. Its line then
grows and drains like a fluid, which for one server is the formula of Pollaczek and Khinchine. These *spells*
come as a Poisson stream, so their sizes say how far below its mean an average can fall. That is a prediction:
it lengthens runs and widens intervals, and never moves a figure.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxsim.core.estimate import Estimate
from jaxsim.core.numbers import Numbers, is_traced, namespace, ratio_or_zero
from jaxsim.core.planning import each, planner
from jaxsim.core.routing import reachable
from jaxsim.laws import Law
from jaxsim.laws.tabulated import Tabulated, quadrature, tabulate
from jaxsim.service.model.loads import Loads, overall_services, sharing, source_rates, sure_work
from jaxsim.service.model.network import ServiceNetwork
from jaxsim.service.model.sizes import typical_time

OUTLIER = 30
"""So many times the mean. An exponential law passes it once in 10¹³."""
SEEN = 3
"""Runs that expect so many spells see none one time in twenty."""
EFFORTS = 2 ** np.arange(6)
"""The multiples of the default work that are affordable."""
# Runs that are lengthened go this far past seeing a spell, so that they see some dozens.
_PAST_SEEING, _SHARE_OF_A_WIDTH, _SCORE = 8, 0.75, 1.96
# Times are sorted into sizes, from 2⁻¹⁶ to 2⁴⁸ times a customer's whole service.
_SIZES_PER_OCTAVE, _SIZES, _SIZES_UNDER = 4, 256, 64
# With less of a server to spare, a station is as good as overwhelmed.
_LEAST_SPARE = 0.1
_PLENTY = 1e9


class Shortfall(NamedTuple):
    """What spells too rare to be seen add to a mean, and how far all the outliers may leave it too low."""

    unseen: Numbers
    reach: Numbers

    def widened(self, found: Estimate, most: float = np.inf) -> Estimate:
        xp = namespace(self, found)
        return found._replace(high=xp.maximum(found.high, xp.minimum(found.mean + self.reach, most))[()])

    def bounded(self, found: Estimate) -> Estimate:
        """Widened, or a lower bound if more is unseen than its interval is wide."""
        xp, high = namespace(self, found), self.widened(found).high
        return found._replace(high=xp.where(self.unseen > found.high - found.low, np.inf, high)[()])


class Shortfalls(NamedTuple):
    """Each for the whole network and then by station: of the mean numbers, and of the rate of those upset."""

    in_line: Shortfall
    in_service: Shortfall
    customers: Shortfall
    upset: Shortfall


class _Stream(NamedTuple):
    """[station, size]: how often they come, how long they last, and the customers' time that each adds."""

    rates: Numbers
    lengths: Numbers
    amounts: Numbers

    def terms(self, time: Numbers, draws: Numbers) -> Numbers:
        """[3, station, size]: the mean that they add, its variance, and how many the runs expect."""
        xp = namespace(self, time, draws)
        means, counts = self.rates * self.amounts, self.rates * (time + draws * self.lengths)
        variances = means * self.amounts / xp.where(counts > 0, time + draws * self.lengths, 1)
        return xp.where((counts > 0)[None], xp.stack([means, variances, counts * (means > 0)]), 0)

    def only(self, kept: Numbers) -> "_Stream":
        return self._replace(rates=self.rates * kept)

    def within(self, horizon: Numbers) -> "_Stream":
        return self._replace(
            amounts=self.amounts / namespace(self, horizon).maximum(self.lengths / horizon, 1)
        )


class Spells(NamedTuple):
    """Times are in units of `scale`.

    Attributes:
        lines, upsets, stays: the outliers' streams for those in line, for those who would have been served
            but for a spell, and for those in service.
        usual: the streams of the ordinary services, for those in line and those in service.
        spread: [station, station], whether a line at the second makes one at the first.
    """

    scale: Numbers
    lines: tuple[_Stream, ...]
    upsets: _Stream
    stays: tuple[_Stream, ...]
    usual: tuple[_Stream, _Stream]
    spread: Numbers

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, net: ServiceNetwork, loads: Loads, horizon: Numbers = np.inf) -> "Spells":
        """With a `horizon`, for runs from empty."""
        xp, scale = namespace(net, horizon), typical_time(net, loads)
        flows, horizon = loads.flows.mean(axis=0) * scale, horizon / scale
        own = _by_size(overall_services(net, loads), flows, scale)
        # Each is [station, station], and slow to find in a large network.
        steps, shared = sum(net.steps(kind) for kind in range(len(net.kinds))), sharing(net)
        blocking, holders = net.blocking.any(axis=0), _holders(net, steps, shared)
        rates, work = holders @ own
        sizes, flow = ratio_or_zero(work, rates), flows.sum(axis=0)[:, None]
        load = (loads.work.mean(axis=0).sum(axis=0) @ shared)[:, None]
        servers = xp.minimum(loads.servers.mean(axis=0), _PLENTY)[:, None]

        spare, (room, patience) = servers - load, _limits(net, blocking.any(axis=0), scale)
        needed = xp.maximum(xp.ceil(spare - _LEAST_SPARE), 1)
        excess = xp.minimum(xp.clip(needed - spare, _LEAST_SPARE, needed) / load, 1) * (servers < _PLENTY)
        longest = xp.minimum(room, xp.where(patience < np.inf, flow * excess * patience, np.inf))
        draining = xp.where(longest < np.inf, 1, needed / xp.maximum(spare, _LEAST_SPARE / 10))
        # A bound on the chance that enough others, each as long, are in service too.
        others = xp.cumsum(work[:, ::-1], axis=1)[:, ::-1] * np.e / xp.maximum(needed - 1, 1)
        spells = rates * xp.minimum(others, 1) ** (needed - 1)
        growth = flow * excess * xp.minimum(sizes * draining, horizon) / 2
        lines = _Stream(spells, sizes * draining, sizes * xp.minimum(growth, longest))
        upsets = _Stream(spells, sizes * draining, flow * excess * xp.minimum(sizes, horizon))
        stays = _Stream(own[0], *[ratio_or_zero(own[1], own[0])] * 2)

        mean, own_mean = (
            ratio_or_zero(x.sum(axis=1), y.sum(axis=1))[:, None] for x, y in ((work, rates), own[::-1])
        )
        outlying, lasting = sizes > OUTLIER * mean, stays.lengths > OUTLIER * xp.minimum(own_mean, 1)
        batches, crowds = _batches(net, own_mean[:, 0] / xp.where(servers < _PLENTY, servers, 1)[:, 0])
        clearing = crowds * own_mean / servers * draining
        return cls(
            scale,
            (lines.only(outlying), _Stream(batches, clearing, clearing * xp.minimum(crowds / 2, longest))),
            upsets.only(outlying),
            (stays.only(lasting), _Stream(batches, own_mean + 0 * crowds, crowds * own_mean)),
            # Ordinary lines come in busy periods, and so vary more than their services alone would.
            (_Stream(spells * ~outlying / (2 * draining) ** 2, sizes, lines.amounts * (2 * draining) ** 2),
             stays.only(~lasting)),
            _spread(steps, blocking | (holders > shared), ratio_or_zero(load, servers)[:, 0]),
        )  # fmt: skip

    def within(self, horizon: Numbers) -> "Spells":
        """For means over time, which unlike waits and sojourns are not followed past a horizon."""
        lines, stays = (
            tuple(one.within(horizon / self.scale) for one in x) for x in (self.lines, self.stays)
        )
        return self._replace(lines=lines, stays=stays)

    @np.errstate(all="ignore")
    def shortfalls(self, time: Numbers, draws: Numbers, score: float) -> Shortfalls:
        """For runs of so much `time` in all, and so many exact `draws`, at a normal `score`."""
        lines, stays, upsets = self._terms(time, draws)
        in_line, in_service, customers, upset = (
            _shortfall(terms, score) for terms in (lines, stays, lines + stays, upsets)
        )
        return Shortfalls(in_line, in_service, customers, Shortfall(*(x / self.scale for x in upset)))

    @np.errstate(all="ignore")
    def effort(self, time: float) -> int:
        """By how much to lengthen runs of so much `time` in all, if that is needed and would be enough."""

        def is_enough(time: float) -> np.ndarray:
            terms = np.concatenate([x[:, 1:] for x in self._terms(time, 0)[:2]], axis=1)
            usual = np.concatenate([one.terms(time / self.scale, 0)[1] for one in self.usual])
            seen = _from_the_top(terms[2]) >= SEEN
            width = 2 * _SCORE * np.sqrt(np.sum(np.where(seen, terms[1], 0) + usual, axis=1))
            return np.asarray(np.where(seen, 0, terms[0]).sum(axis=1) <= _SHARE_OF_A_WIDTH * width)

        if is_enough(time).all():
            return 1
        first = np.argmax([is_enough(time * effort) for effort in EFFORTS], axis=0).max()
        return int(min(EFFORTS[first] * _PAST_SEEING, EFFORTS[-1])) if first else 1

    def longest_line(self, time: float) -> float:
        """About the longest that a spell makes in runs of so much `time` in all."""
        with np.errstate(all="ignore"):
            lines = [(2 * x.amounts / x.lengths, x.rates * time / self.scale) for x in self.lines]
        return max(
            np.max(peaks, where=_from_the_top(counts) * (counts > 0) > 0.1, initial=0)
            for peaks, counts in lines
        )

    def _terms(self, time: Numbers, draws: Numbers) -> list[Numbers]:
        """Of the lines, the stays and the upsets, each with a first row for the whole network."""
        xp, found = namespace(self, time), []
        for streams, spreads in ((self.lines, True), (self.stays, False), ((self.upsets,), True)):
            terms: Any = sum(one.terms(time / self.scale, draws) for one in streams)
            terms = xp.minimum(terms, np.finfo(np.float32).max ** 0.5)
            found.append(
                xp.concatenate([terms.sum(1, keepdims=True), self.spread @ terms if spreads else terms], 1)
            )
        return found


def has_no_mean(net: ServiceNetwork, loads: Loads) -> Numbers:
    """[class, station], whether the stationary line and wait surely have an infinite mean.

    By Scheller-Wolf and Vesilo ("Structural interpretation and derivation of necessary and sufficient
    conditions for delay moments in FIFO multiserver queues"), the services need a moment of order 1 + 1/k.
    """
    xp, comes = namespace(net), loads.flows.any(axis=0)
    indices = xp.asarray(
        [[law._tail_index if law else np.inf for law in row] for row in overall_services(net, loads)]
    )
    priorities, servers = np.array([kind.priority for kind in net.kinds]), loads.servers.max(axis=0)[None]
    ahead = (priorities[:, None] >= priorities[None, :]) @ sure_work(net, loads)
    needed = xp.clip(xp.floor(servers - ahead) + 1, 1, servers)
    patient = np.array([[law is None for law in row] for row in net.laws("patience")])
    unbounded = np.array([[station.room is None for station in net.stations]])
    heavy = xp.where(comes, indices, np.inf).min(axis=0, keepdims=True) <= 1 + 1 / needed
    return heavy & comes & patient & unbounded


def _shortfall(terms: Numbers, score: float) -> Shortfall:
    """Wherever the sizes are cut, the larger may all be missed, and the smaller have a near normal sum."""
    xp, (means, variances, counts) = namespace(terms), terms
    above, below = _from_the_top(means) - means, xp.cumsum(variances, axis=1)
    reach = xp.minimum((above + score * xp.sqrt(below)).min(axis=1), means.sum(axis=1))
    return Shortfall(xp.where(_from_the_top(counts) < SEEN, means, 0).sum(axis=1), reach)


def _from_the_top(values: Numbers) -> Numbers:
    return namespace(values).cumsum(values[:, ::-1], axis=1)[:, ::-1]


@planner
def _sorted(table: Tabulated, scale: Numbers) -> Numbers:
    """[2, size]: a law's chance in each size, and its mean's part there, in units of `scale`."""
    xp, (values, log_chances) = namespace(table, scale), quadrature(table)
    values, chances = values / scale, xp.exp(log_chances)
    sizes = xp.clip(xp.floor(_SIZES_PER_OCTAVE * xp.log2(values)) + _SIZES_UNDER, 0, _SIZES - 1).astype(int)
    length = {"minlength" if xp is np else "length": _SIZES}
    return xp.stack([xp.bincount(sizes, weights, **length) for weights in (chances, chances * values)])


def _by_size(laws: list[list[Law | None]], flows: Numbers, scale: Numbers) -> Numbers:
    """[2, station, size]: the rate of services, and the servers that they keep busy."""
    distinct = {id(law): law for row in laws for law in row if law is not None}
    names, xp = np.array([list(map(id, row)) for row in laws]), namespace(flows, scale)
    found = xp.stack(each(_sorted, tabulate(list(distinct.values())), [scale] * len(distinct)), axis=1)
    return xp.stack([(flows * (names == name)).sum(axis=0) for name in distinct], axis=1) @ found


def _batches(net: ServiceNetwork, times: Numbers) -> tuple[Numbers, Numbers]:
    """[station, size]: the rate of outlying batches and their customers, who take these `times` each."""
    xp, rates = namespace(net), source_rates(net).mean(axis=0)
    found = xp.zeros((2, len(net.stations), _SIZES))
    for rate, (_, station, _, law) in zip(rates, net.sources, strict=True):
        if law is not None and (is_traced(law) or law.high > OUTLIER * law.mean):
            each_one = xp.maximum(times[station], 1e-9)
            chances, parts = _sorted(tabulate([law])[0], 1 / each_one)
            outlying = (
                xp.stack([chances, parts / each_one])
                * (parts > OUTLIER * law.mean * each_one * chances)[None]
            )
            found += (np.arange(len(times)) == station)[None, :, None] * outlying[:, None] * rate / law.mean
    return found[0], ratio_or_zero(found[1], found[0])


def _holders(net: ServiceNetwork, steps: Numbers, shared: np.ndarray) -> np.ndarray:
    """[station, station], whether a service at the second holds a server who could serve the first."""
    holds = np.eye(len(net.stations), dtype=bool)
    for index, station in enumerate(net.stations):
        if station.keep_until:
            holds[index] = reachable(steps * (np.array(net.names) != station.keep_until)[:, None])[index]
    return (shared @ holds > 0).astype(float)


def _limits(net: ServiceNetwork, behind: np.ndarray, scale: Numbers) -> tuple[Numbers, Numbers]:
    """[station, 1]: its room, unless a line can go on `behind` it; and the longest mean patience there."""
    xp = namespace(net)
    rooms = [
        np.inf if x.room is None or more else x.room for x, more in zip(net.stations, behind, strict=True)
    ]
    patience = [
        [
            0.0 if service is None else np.inf if law is None else law.mean
            for service, law in zip(*rows, strict=True)
        ]
        for rows in zip(net.laws("service"), net.laws("patience"), strict=True)
    ]
    return xp.asarray(rooms, float)[:, None], xp.asarray(patience).max(axis=0)[:, None] / scale


def _spread(steps: Numbers, held: np.ndarray, loads: Numbers) -> Numbers:
    """A line spreads back to servers that are `held`, blocked or kept, and on to stations that are busier."""
    onward = reachable(steps).T & (loads[:, None] > loads[None, :])
    return (reachable(held.astype(float)) & (loads > 0)[:, None] | onward).astype(float)
