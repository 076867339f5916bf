"""What the laws say of services, repairs and crowds that are so large and so rare that runs may miss them.

A station with k − 1 servers to spare is overwhelmed while k *outliers* are served at once. Its line then
grows and drains like a fluid, which for one server is the formula of Pollaczek and Khinchine. These *spells*
come as a Poisson stream, so their sizes say how far below its mean an average can fall. That is a prediction:
it lengthens runs and widens intervals, and never moves a figure.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxsim.core.estimate import Estimate
from jaxsim.core.numbers import Numbers, namespace, ratio_or_zero
from jaxsim.core.routing import reachable
from jaxsim.service.model.loads import Loads
from jaxsim.service.model.network import ServiceNetwork
from jaxsim.service.model.outliers import OUTLIER, crowds_of, repairs_by_size, services_by_size
from jaxsim.service.model.servers import PLENTY, sharing
from jaxsim.service.model.sizes import typical_time
from jaxsim.service.model.tails import (
    bypassed,
    lasting_work,
    line_limits,
    pooled_by_sending,
    slots_per_server,
)

SEEN = 3
"""Runs that expect so many spells see none one time in twenty."""
EFFORTS = 2 ** np.arange(6)
"""The multiples of the default work that are affordable."""
# Runs that are lengthened go this far past seeing a spell, so that they see some dozens.
_PAST_SEEING, _SHARE_OF_A_WIDTH, _SCORE = 8, 0.75, 1.96
# A figure that never varies has no width, and is no lower bound for want of this share of itself.
_NEGLIGIBLE = 1e-9
# With less of a server to spare, a station is as good as overwhelmed.
_LEAST_SPARE = 0.1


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
        width = xp.maximum(found.high - found.low, _NEGLIGIBLE * found.mean)
        return found._replace(high=xp.where(self.unseen > width, np.inf, high)[()])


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
        flows, horizon = loads.flows.mean(axis=0) * loads.served * scale, horizon / scale
        own, repairs = services_by_size(net, loads, scale), repairs_by_size(net, loads, scale)
        # Each is [station, station], and slow to find in a large network.
        steps, shared = sum(net.steps(kind) for kind in range(len(net.kinds))), sharing(net)
        blocking, holders = net.blocking.any(axis=0), _holders(net, steps, shared)
        pooled, slots = pooled_by_sending(net), slots_per_server(net, loads)[:, None]
        rates, work = pooled[None] @ (holders[None] @ own + repairs)
        sizes, flow = ratio_or_zero(work, rates), pooled @ flows.sum(axis=0)[:, None]
        load = pooled @ lasting_work(net, loads)[:, None] * slots
        servers = xp.minimum(pooled @ xp.minimum(loads.servers.mean(axis=0), PLENTY)[:, None] * slots, PLENTY)

        spare, (room, patience, passed_on) = servers - load, line_limits(net, loads, blocking.any(axis=0))
        # Where outliers are passed, they only slow the others.
        slowed = (servers / xp.maximum(spare, _LEAST_SPARE / 10)) ** 2 - 1
        room, patience = xp.where(bypassed(net)[:, None], xp.minimum(room, slowed), room), patience / scale
        needed = xp.maximum(xp.ceil(spare - _LEAST_SPARE), 1)
        excess = xp.minimum(xp.clip(needed - spare, _LEAST_SPARE, needed) / load, 1) * (servers < PLENTY)
        longest = xp.minimum(room, xp.where(patience < np.inf, flow * excess * patience, np.inf))
        draining = xp.where(longest < np.inf, 1, needed / xp.maximum(spare, _LEAST_SPARE / 10))
        # A bound on the chance that enough others, each as long, are in service too.
        others = xp.cumsum(work[:, ::-1], axis=1)[:, ::-1] * np.e / xp.maximum(needed - 1, 1)
        spells = rates * xp.minimum(others, 1) ** (needed - 1)
        growth = flow * excess * xp.minimum(sizes * draining, horizon) / 2
        lines = _Stream(spells, sizes * draining, sizes * xp.minimum(growth, longest))
        upsets = _Stream(spells, sizes * draining, flow * excess * xp.minimum(sizes, horizon))
        stays = _Stream(own[0] + repairs[0], *[ratio_or_zero(own[1] + repairs[1], own[0] + repairs[0])] * 2)

        mean, own_mean = (
            ratio_or_zero(x.sum(axis=1), y.sum(axis=1))[:, None] for x, y in ((work, rates), own[::-1])
        )
        outlying, lasting = sizes > OUTLIER * mean, stays.lengths > OUTLIER * xp.minimum(own_mean, 1)
        times, busy = own_mean / xp.where(servers < PLENTY, servers, 1), ratio_or_zero(load, servers)[:, 0]
        batches, crowds = crowds_of(net, times[:, 0], xp.maximum(1 - busy, 0), scale)
        # Before others see that its line is long, one or two are sent behind an outlier.
        stuck = stays.only(lasting & (pooled.sum(axis=1, keepdims=True) > 1))
        clearing = crowds * own_mean / servers * draining
        return cls(
            scale,
            (lines.only(outlying), _Stream(batches, clearing, clearing * xp.minimum(crowds / 2, longest)),
             stuck),
            upsets.only(outlying),
            (stays.only(lasting), _Stream(batches, own_mean + 0 * crowds, crowds * own_mean)),
            # Ordinary lines come in busy periods, and so vary more than their services alone would.
            (_Stream(spells * ~outlying / (2 * draining) ** 2, sizes, lines.amounts * (2 * draining) ** 2),
             stays.only(~lasting)),
            xp.maximum(_spread(steps, blocking | (holders > shared), busy), passed_on),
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


def _shortfall(terms: Numbers, score: float) -> Shortfall:
    """Wherever the sizes are cut, the larger may all be missed, and the smaller have a near normal sum."""
    xp, (means, variances, counts) = namespace(terms), terms
    above, below = _from_the_top(means) - means, xp.cumsum(variances, axis=1)
    reach = xp.minimum((above + score * xp.sqrt(below)).min(axis=1), means.sum(axis=1))
    return Shortfall(xp.where(_from_the_top(counts) < SEEN, means, 0).sum(axis=1), reach)


def _from_the_top(values: Numbers) -> Numbers:
    return namespace(values).cumsum(values[:, ::-1], axis=1)[:, ::-1]


def _holders(net: ServiceNetwork, steps: Numbers, shared: np.ndarray) -> np.ndarray:
    """[station, station], whether a service at the second holds a server who could serve the first."""
    holds = np.eye(len(net.stations), dtype=bool)
    for index, station in enumerate(net.stations):
        if station.keep_until:
            holds[index] = reachable(steps * (np.array(net.names) != station.keep_until)[:, None])[index]
    return (shared @ holds > 0).astype(float)


def _spread(steps: Numbers, held: np.ndarray, loads: Numbers) -> Numbers:
    """A line spreads back to servers that are `held`, blocked or kept, and on to stations that are busier."""
    onward = reachable(steps).T & (loads[:, None] > loads[None, :])
    return (reachable(held.astype(float)) & (loads > 0)[:, None] | onward).astype(float)
