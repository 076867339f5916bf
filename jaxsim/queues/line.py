"""The ceiling of single servers in a line, which charges each station for its own slack alone.

Autonomous queues need slowed rates that rise along a line, so all its stations share the bottleneck's
slack. Here no rate need rise. The d stations of the vacation network hold at most d customers more than

    the largest, over ages u₁ ≥ … ≥ u_d ≥ u_{d+1} = 0, of (arrivals since u₁) − Σⱼ (activities of j between
    uⱼ and uⱼ₊₁).

That is bounded once arrivals keep under a straight line, and each server keeps a `pace` between any two
ages, less an allowance that grows slowly with its count of events. The count keeps under a line too.

So each node has two walks: *hasty*, for its count, and *slow*, for its pace. A slow stretch may start at
any event, so that tilt switches on at a geometric time (Shiryaev and Roberts' statistic). A walk's position
is its log likelihood ratio, and by Ville's inequality it ever reaches a level with chance under e^−level.

The line is monotone in the number of customers at or before each station. A ceiling on the total is thus
one queue, at the first station.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.entries import entry
from jaxsim.core.numbers import Numbers, namespace
from jaxsim.core.roots import largest_where
from jaxsim.core.routing import reachable
from jaxsim.laws.tabulated import log_mgfs
from jaxsim.queues.clocks import one_hot
from jaxsim.queues.nodes import Nodes
from jaxsim.queues.renewals import Dice, Events, Renewals, Streams
from jaxsim.queues.tilts import Times
from jaxsim.walks.past import Step

Context = tuple[Renewals, Array]
"""With the log odds that each walk's tilt has been switched on, given the events so far."""

# In units of the bottleneck's rate, of a server's own rate, and of the bottleneck's slack.
_FASTEST, _COUNT_LINE, _ALLOWANCE = 2.0, 1.3, 0.12
# Roughly the decay lengths of a margin: for a stretch that starts now, and for one that starts anywhere.
_PLAIN_MARGIN, _SWITCHED_MARGIN = 3.5, 12.0


def is_line(routing: Numbers, entry: int) -> Numbers:
    """Whether every customer visits every station once, in one order."""
    certain = (routing == 0) | (routing == 1)
    return namespace(routing).logical_and(certain.all(), reachable(routing)[entry].all())


class Line(Streams):
    """The walks are every node's hasty one, and then every node's slow one.

    Attributes:
        slopes, log_norms: a tilted duration x has the log ratio slope·x − log_norm.
        hazards: the chance that a walk's tilt is switched on, at each event of its node.
        total, margin: the ceiling, apart from the activities now in progress, and the levels' part in it.
    """

    pace: Numbers
    total: Numbers
    margin: Numbers
    levels: Numbers
    slopes: Numbers
    log_norms: Numbers
    hazards: Numbers

    def __init__(self, nodes: Nodes, times: Times, crossing_bound: Numbers) -> None:
        xp, means, scvs = namespace(times), times.means, times.scvs
        full = 1 / means
        bottleneck, server = full[:-1].min(), ~nodes.is_source
        super().__init__(nodes, xp.where(server, xp.minimum(full, _FASTEST * bottleneck), full), means)
        slack, upstream = bottleneck - full[-1], server & (nodes.shares[:, -1] == 0)
        arrival_line = _arrival_line(self.rates, scvs, upstream, slack)
        pace = arrival_line + _ALLOWANCE * slack
        lines = xp.where(server, _COUNT_LINE * self.rates, arrival_line)

        # [hasty or slow, node]: in customers, a walk gains factor·x + constant with each unslowed duration.
        factors = xp.stack([-lines, xp.full_like(lines, pace)]) * xp.nan_to_num(self.slowing, posinf=0)[None]
        constants = xp.array([[1.0], [-1.0]])
        extremes = xp.asarray([[rule.low, rule.high] for rule in times.rules]).T
        needed = xp.stack([upstream | (nodes.is_source & (full > 0)), server])
        needed &= factors * extremes + constants > 0

        def growth(slopes: Numbers) -> Numbers:
            return log_mgfs(times.rules, slopes.T).T

        least = xp.full(factors.shape, 1e-7)
        thetas = largest_where(lambda x: growth(x * factors) + x * constants <= 0, least, 1e7, 20, xp)
        slopes, decay_lengths = xp.where(needed, thetas * factors, 0), xp.where(needed, 1 / thetas, 0)

        # The allowance for each event, which over a unit of time comes to the pace's lead on arrivals.
        shares = xp.where(upstream, decay_lengths[1], 0)
        allowances = xp.where(shares > 0, _ALLOWANCE * slack * shares / shares.sum() / lines, 0)
        hazards = xp.where(shares > 0, -xp.expm1(-thetas[1] * allowances), 1)
        hazards = xp.stack([xp.ones_like(hazards), hazards])
        # What one more unit of each level adds to the ceiling.
        prices = decay_lengths * xp.stack([xp.where(server, allowances, 1), xp.ones_like(lines)])
        levels = xp.where(prices > 0, -xp.log(crossing_bound * prices / prices.sum()), 0)
        self._set(
            pace=pace,
            total=xp.sum(prices * (levels - xp.log(hazards))) + nodes.stations + 1,
            margin=xp.sum(prices * levels),
            levels=levels.ravel(),
            tilts=xp.where(prices > 0, 1.0, np.inf).ravel(),
            slopes=slopes.ravel(),
            log_norms=xp.where(needed, growth(slopes), 0).ravel(),
            hazards=hazards.ravel(),
        )

    def tilted_laws(self) -> tuple[list[int], Numbers]:
        return list(range(len(self.rates))) * 2, self.slopes

    def bound(self, rests: Numbers, strictness: Numbers) -> Numbers:
        xp = namespace(self, rests)
        total = self.total + (strictness - 1) * self.margin + xp.sum(xp.maximum(self.pace * rests[:-1], 1))
        return xp.where(np.arange(self.nodes.stations) == self.nodes.entries[0], total, 0)

    def question(self, renewals: Renewals, strictness: Array) -> tuple[Context, Array]:
        return (renewals, jnp.full_like(self.levels, -jnp.inf)), strictness * self.levels

    def tilted_law(self, tilt: Array, node: Array, switched: Array, dice: Dice) -> tuple[Array, Array]:
        count = len(self.rates)
        moved = (node == tilt) | (node + count == tilt)

        def switches() -> Array:
            return dice.uniform(0) < entry(self.hazards, tilt)

        switched = lax.cond(moved & ~switched, switches, lambda: switched)
        return jnp.where(moved & switched, 2 * count + tilt, node), switched

    def weigh(self, tilt: Array, event: Events, extra: Array, dice: Dice) -> Step:
        moved, may_wait = jnp.tile(one_hot(event.node, len(self.rates)), 2), self.hazards < 1
        prior = jnp.logaddexp(extra, jnp.log(self.hazards)) - jnp.log1p(-self.hazards)
        gain = self.slopes * event.duration - self.log_norms
        mixed = jnp.logaddexp(0, prior + gain) - jnp.logaddexp(0, prior)
        log_ratio = jnp.where(moved, jnp.where(may_wait, mixed, gain), 0)
        return Step(log_ratio, log_ratio, jnp.where(moved & may_wait, prior + gain, extra))


def _arrival_line(rates: Numbers, scvs: Numbers, upstream: Numbers, slack: Numbers) -> Numbers:
    """The slope for arrivals that makes the margins least, when each walk is taken for a Brownian one."""
    xp = namespace(rates)
    lines = rates[-1] + slack * (1 - _ALLOWANCE) * (xp.arange(16.0) + 0.5) / 16
    drifts = xp.abs(rates[:, None] - lines[None, :] - _ALLOWANCE * slack * (rates > rates[-1])[:, None])
    margins = xp.where(upstream, _SWITCHED_MARGIN, _PLAIN_MARGIN) * rates * scvs
    return lines[xp.argmin(margins @ (1 / drifts))]
