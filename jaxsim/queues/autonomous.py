"""The ceiling of any network: its autonomous queues.

The autonomous queue (section 3.3 of Blanchet and Chen) takes every activity for a service. Its length at a
station is the most that marks to it ever exceed its own activities, counting back.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.entries import entry
from jaxsim.core.numbers import Numbers, namespace
from jaxsim.queues.clocks import one_hot
from jaxsim.queues.nodes import Nodes
from jaxsim.queues.renewals import Dice, Events, Renewals, Streams
from jaxsim.queues.tilts import Tilts, Times, choose_tilts
from jaxsim.walks.past import UNTILTED, Step

Context = tuple[Renewals, None]
_REFUSAL, _FAVOUR, _STOP = range(3)


class Autonomous(Streams):
    """The walk of every station's autonomous queue, with the tilts of `tilts.py`.

    A station's own activities are lengthened by a table. The others are shortened by refusing some, since a
    table for every pair of stations would be too many.

    Attributes:
        levels: for each station, minus the log of its share of the crossing bound.
    """

    measures: Tilts
    levels: Numbers

    def __init__(self, nodes: Nodes, rates: Numbers, times: Times, crossing_bound: Numbers) -> None:
        super().__init__(nodes, rates, times.means)
        xp, measures = namespace(rates), choose_tilts(nodes, self.speeds, times)
        decay_lengths = 1 / measures.thetas
        levels = -xp.log(crossing_bound * decay_lengths / decay_lengths.sum())
        self._set(measures=measures, tilts=measures.thetas, levels=levels)

    def tilted_laws(self) -> tuple[list[int], Numbers]:
        return list(range(self.nodes.stations)), self.measures.slopes.diagonal()

    def bound(self, rests: Numbers, strictness: Numbers) -> Numbers:
        # Rounded to the nearest whole number, which the test then passes by ½.
        heights = (strictness * self.levels + self._hidden(rests)) / self.tilts + 0.5
        return namespace(heights).where(self.tilts < np.inf, heights, 0)

    def question(self, renewals: Renewals, strictness: Array) -> tuple[Context, Array]:
        return (renewals, None), self.ceilings(renewals, strictness).astype(float) + 0.5

    def excess(self, context: Context) -> Array:
        return self._hidden(self.rests(context[0]))

    def _hidden(self, rests: Numbers) -> Numbers:
        """What open gaps can hide from the log ratio: each own activity's rest, and a cut gap of each input.

        The known rest of an input's present gap is time without marks, which is set against its cut.
        """
        xp, nodes, cuts = namespace(self, rests), self.nodes, self.measures.cuts
        rests, costs = rests * self.speeds[nodes.node_of], -xp.minimum(self.measures.slopes, 0)
        inputs = xp.where(costs > 0, costs * cuts, 0) @ nodes.sizes.astype(costs.dtype)
        known = costs @ nodes.totals(xp.minimum(rests, self.measures.least_cuts[nodes.node_of]))
        return self.measures.slopes.diagonal() * nodes.totals(rests)[: nodes.stations] + inputs - known

    def tilted_law(self, tilt: Array, node: Array, switched: Array, dice: Dice) -> tuple[Array, Array]:
        return jnp.where(node == tilt, node + 2 * len(self.rates), node), switched

    def refuses(self, tilt: Array, node: Array, duration: Array, dice: Dice) -> Array:
        def tilted() -> Array:
            slope, cut = entry(entry((self.measures.slopes, self.measures.cuts), tilt), node)
            peak = jnp.maximum(2 * jnp.exp(slope * cut), 1)
            return (slope < 0) & (dice.uniform(_REFUSAL) * peak > jnp.exp(_log_weight(slope, cut, duration)))

        return lax.cond(tilt != UNTILTED, tilted, lambda: jnp.bool_(False))

    def steer(self, tilt: Array, nodes: Array, marks: Array, dice: Dice) -> Array:
        return jnp.where(dice.uniform(_FAVOUR) < entry(self.measures.favours, tilt)[nodes], tilt, marks)

    def weigh(self, tilt: Array, event: Events, extra: None, dice: Dice) -> Step:
        measures, stations = self.measures, self.nodes.stations
        slopes, cuts, leeway = entry((measures.slopes.T, measures.cuts.T, measures.leeway.T), event.node)
        rise = jnp.where(
            event.refused, 0, one_hot(event.mark, stations).astype(float) - one_hot(event.node, stations)
        )
        weights = jnp.where(event.refused, 0, _log_weight(slopes, cuts, event.duration))
        idle = measures.spare * event.elapsed
        log_ratio = jnp.where(rise == 0, 0, self.tilts * rise) + weights - idle
        # A tilt short of the root may never cross. It is stopped at the rate that it has to spare, by
        # an event that the true law never has: a crossing with an infinite ratio, which is rejected.
        unspent = idle + jnp.where(event.refused, 0, leeway)
        stopped = one_hot(tilt, stations) & (dice.uniform(_STOP) < -jnp.expm1(-unspent))
        return Step(jnp.where(stopped, jnp.inf, rise), jnp.where(stopped, jnp.inf, log_ratio))


def _log_weight(slope: Array, cut: Array, duration: Array) -> Array:
    """The log of the factor on a duration's density: exp(slope·duration), plus exp(slope·cut) past a cut."""
    beyond = slope * cut + jnp.log1p(jnp.exp(jnp.minimum(slope * (duration - cut), 0)))
    return jnp.where(duration > cut, beyond, slope * duration)
