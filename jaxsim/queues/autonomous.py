"""The ceiling of any network: its autonomous queues.

The autonomous queue (section 3.3 of Blanchet and Chen) takes every activity for a service. Its length at a
station is the most that marks to it ever exceed its own activities, counting back.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core.streams import Stream, choose
from jaxsim.queues.clocks import one_hot
from jaxsim.queues.nodes import Nodes
from jaxsim.queues.renewals import TILTED, Events, Renewals, Streams
from jaxsim.queues.tilts import Tilts, choose_tilts
from jaxsim.walks.past import BLOCK, Step

Context = tuple[Renewals, None]


class Autonomous(Streams):
    """The walk of every station's autonomous queue, with the tilts of `tilts.py`.

    Attributes:
        levels: for each station, minus the log of its share of the crossing bound.
    """

    measures: Tilts
    levels: Array
    least_cuts: Array

    def __init__(self, nodes: Nodes, rates: Array, means: Array, scvs: Array, crossing_bound: float) -> None:
        super().__init__(nodes, rates, means)
        measures = choose_tilts(nodes, self.speeds, scvs)
        decay_lengths = 1 / measures.thetas
        self._set(
            measures=measures,
            tilts=measures.thetas,
            levels=-jnp.log(crossing_bound * decay_lengths / decay_lengths.sum()),
            least_cuts=measures.cuts.min(axis=0)[nodes.node_of],
        )

    def bound(self, rests: Array) -> Array:
        # Rounded to the nearest whole number, which the test then passes by ½.
        return jnp.where(self.tilts < jnp.inf, (self.levels + self._hidden(rests)) / self.tilts + 0.5, 0)

    def question(self, renewals: Renewals) -> tuple[Context, Array]:
        return (renewals, None), self.ceilings(renewals).astype(float) + 0.5

    def excess(self, context: Context) -> Array:
        return self._hidden(self.rests(context[0]))

    def _hidden(self, rests: Array) -> Array:
        """What open gaps can hide from the log ratio: each own activity's rest, and a cut gap of each input.

        The known rest of an input's present gap is time without marks, which is set against its cut.
        """
        nodes, cuts, costs = self.nodes, self.measures.cuts, -jnp.minimum(self.measures.slopes, 0)
        rests = rests / self.slowing
        inputs = jnp.where(costs > 0, costs * cuts, 0) @ jnp.asarray(nodes.sizes, float)
        known = costs[:, nodes.node_of] @ jnp.minimum(rests, self.least_cuts)
        return jnp.diagonal(self.measures.slopes) * nodes.by_station(rests).sum(axis=0) + inputs - known

    def block(self, stream: Stream, first: Array, context: Context, tilt: Array) -> tuple[Events, Step]:
        """The next BLOCK events under one station's tilt, with each one's step."""
        nodes, measures, stream = self.nodes, self.measures, stream.child(TILTED)
        tiltings = nodes.laws.either(one_hot(tilt, len(nodes.sizes)), measures.own, measures.neutral)
        favour = jnp.where(one_hot(tilt, nodes.stations + 1), jnp.exp(self.tilts[tilt]), 1)

        def tilted_duration(node: Array, position: Array) -> Array:
            slope, cut = jnp.minimum(measures.slopes[tilt, node], 0), measures.cuts[tilt, node]
            peak = jnp.maximum(_log_weight(slope, cut, cut, True), 0)

            def propose(trial: Stream) -> tuple[Array, Array]:
                duration = nodes.pick(
                    node, lambda law, how: law.draw(trial.child(0), position, how), tiltings
                )
                chance = jnp.where(slope < 0, _log_weight(slope, cut, duration, duration > cut) - peak, 0)
                return duration, -trial.exponential(position) > chance

            return first_accepted(stream, position, propose)

        def event(before: Renewals, position: Array) -> tuple[Renewals, tuple[Events, Step]]:
            number = before.ages.earliest()
            node = jnp.asarray(nodes.node_of)[number]
            duration, cuts = tilted_duration(node, position), measures.cuts[:, node]
            mark = choose(jnp.cumsum(nodes.shares[node] * favour), stream.uniform(position))
            after, marked = self.after(before, number, duration), one_hot(mark, nodes.stations)
            rise = marked.astype(float) - one_hot(node, nodes.stations)
            weights = _log_weight(measures.slopes[:, node], cuts, duration, duration > cuts)
            unspent = measures.spare * (after.now - before.now)
            log_ratio = jnp.where(marked, self.tilts, 0) + weights - measures.log_norms[:, node] - unspent
            # A tilt short of the root may never cross. It is stopped at the rate that it has to spare, by
            # an event that the true law never has: a crossing with an infinite ratio, which is rejected.
            stopped = one_hot(tilt, nodes.stations) & (stream.exponential(position, 1) < unspent)
            rise, log_ratio = jnp.where(stopped, jnp.inf, rise), jnp.where(stopped, jnp.inf, log_ratio)
            return after, (Events(number, mark, before.held[number]), Step(rise, log_ratio, (after, None)))

        return lax.scan(event, context[0], first + jnp.arange(BLOCK, dtype=jnp.int32))[1]


def _log_weight(slope: Array, cut: Array, duration: Array, beyond: Array | bool) -> Array:
    """The log of the factor on the density of a duration, which may be `beyond` the cut."""
    return jnp.logaddexp(slope * duration, jnp.where(beyond, slope * cut, -jnp.inf))
