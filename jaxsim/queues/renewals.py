"""The slowed streams of a network, run back in time from 0, merged into one walk of events.

An event's random numbers are addressed by its position in the walk, so the walk can be made again. Under a
tilt an event may be refused. It then keeps its position, but nothing happens.
"""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.entries import entry, look_up, put
from jaxsim.core.lanes import select
from jaxsim.core.numbers import Numbers, namespace
from jaxsim.core.streams import Stream
from jaxsim.queues.clocks import Calendar, Clock
from jaxsim.queues.nodes import Nodes
from jaxsim.walks.past import BLOCK, UNTILTED, Step, Walk

_COVER, _DURATIONS, _MARKS, _STEERING = range(4)
_HIGHEST_CEILING = 2**29


class Renewals(NamedTuple):
    """Where the streams stand, after some events.

    Attributes:
        now: the age of the last event taken.
        ages: for each stream, the age of its next event back.
        held: for each stream, what that event starts: a server's unslowed duration, or the time of a
            source's next arrival.
        switched: whether the present tilt has taken effect, if it is one that starts at a random event.
    """

    now: Array
    ages: Calendar
    held: Array
    switched: Array


class Events(NamedTuple):
    """At each event a stream ends an activity with `mark`, and starts the one that `held` describes.

    That activity had lasted `duration` before slowing, and the event is `elapsed` further back than the last.
    """

    stream: Array
    node: Array
    mark: Array
    held: Array
    duration: Array
    elapsed: Array
    refused: Array


class Dice(NamedTuple):
    """The random numbers that a tilt may use at one event, by slot."""

    stream: Stream
    position: Array

    @classmethod
    def at(cls, stream: Stream, position: Array) -> Self:
        return cls(stream.child(_STEERING), position)

    def uniform(self, slot: int) -> Array:
        return self.stream.uniform(self.position, slot)


class Streams(Walk):
    """Independent stationary renewal streams, with a way to bound the vacation network that they drive.

    A subclass gives the bound and the tilts that test it. Its context is a pair of `Renewals` and whatever
    else it needs. Its `nodes.laws` has each node's law, then their length-biased forms, then any tilted ones.

    Attributes:
        speeds: each node's share of its full speed (the paper's 1/a); 0 for one that is never used.
        rates: each node's total rate at that speed.
    """

    nodes: Nodes
    speeds: Numbers
    rates: Numbers
    slowing: Numbers

    def __init__(self, nodes: Nodes, rates: Numbers, means: Numbers) -> None:
        xp, is_station = namespace(rates, means), np.arange(len(rates)) < nodes.stations
        speeds = xp.where(rates > 0, xp.where(is_station, rates * means / nodes.sizes, 1), 0)
        self._set(nodes=nodes, rates=rates, speeds=speeds, slowing=1 / speeds)

    def tilted_laws(self) -> tuple[list[int], Numbers]:
        """The nodes whose laws are needed tilted, and by how much."""
        raise NotImplementedError

    def bound(self, rests: Numbers, strictness: Numbers) -> Numbers:
        """`ceilings` as real numbers, given each stream's time to its next event back."""
        raise NotImplementedError

    def question(self, renewals: Renewals, strictness: Array) -> tuple[tuple[Renewals, Any], Array]:
        """The context and room of the crossing test that proves `ceilings`, if it is negative."""
        raise NotImplementedError

    def tilted_law(self, tilt: Array, node: Array, switched: Array, dice: Dice) -> tuple[Array, Array]:
        """Which law gives a node's next duration under a tilt or UNTILTED, and `switched` after it."""
        raise NotImplementedError

    def refuses(self, tilt: Array, node: Array, duration: Array, dice: Dice) -> Array:
        """Whether a duration is refused under a tilt or UNTILTED."""
        return jnp.bool_(False)

    def steer(self, tilt: Array, nodes: Array, marks: Array, dice: Dice) -> Array:
        """A block of marks under a tilt."""
        return marks

    def weigh(self, tilt: Array, event: Events, extra: Any, dice: Dice) -> Step:
        """An event's step. Its context is the part that a subclass adds, `extra` before the event."""
        raise NotImplementedError

    def ceilings(self, renewals: Renewals, strictness: Array) -> Array:
        """The waiting customers with which a vacation network, all servers busy, is behind the true one."""
        return jnp.fmin(self.bound(self.rests(renewals), strictness), _HIGHEST_CEILING).astype(jnp.int32)

    def in_use(self) -> Array:
        return (self.speeds > 0)[self.nodes.node_of] & self.nodes.has_server

    def rests(self, renewals: Renewals) -> Array:
        return jnp.where(
            self.in_use(), renewals.ages.tournament.times[: len(renewals.held)] - renewals.now, 0
        )

    def at_zero(self, stream: Stream, tagged: Array) -> Renewals:
        """Stationary streams, but a `tagged` one has an arrival at 0, which is left out."""
        nodes, stream = self.nodes, stream.child(_COVER)

        def cover(number: Array, counter: Array) -> tuple[Array, Array]:
            node, plain = nodes.node(number), number == tagged
            length = nodes.laws.draw(stream, counter, jnp.where(plain, node, node + len(nodes.sizes)))
            passed = stream.uniform(counter, 2)
            held = jnp.where(node < nodes.stations, length, length * (1 - passed))
            return select(plain, (length, jnp.inf), (length * passed * entry(self.slowing, node), held))

        def if_staffed(counter: Array, number: Array) -> tuple[Array, tuple[Array, Array]]:
            """Only servers are counted, so that `most_servers` changes no draw."""
            if nodes.staffed is None:
                return counter + 1, cover(number, counter)
            staffed = entry(has_server, number)
            return counter + staffed, lax.cond(
                staffed, cover, lambda *_: (jnp.zeros(()),) * 2, number, counter
            )

        has_server, numbers = nodes.has_server, jnp.arange(len(nodes.node_of), dtype=jnp.int32)
        ages, held = lax.scan(if_staffed, jnp.int32(0), numbers)[1]
        ages = jnp.where(self.in_use(), ages, jnp.inf)
        return Renewals(jnp.zeros(()), Calendar.of(Clock.at(ages)), held, jnp.bool_(False))

    def events(
        self, stream: Stream, first: Array, renewals: Renewals, tilt: Array, stop: Array
    ) -> tuple[Renewals, Events]:
        """The next BLOCK events. Those before position `stop` are under `tilt`."""
        nodes, durations, positions = self.nodes, stream.child(_DURATIONS), _positions(first)

        def event(before: Renewals, numbers: tuple[Array, Array]) -> tuple[Renewals, tuple]:
            position, share = numbers
            number, age = before.ages.earliest()
            node, dice = nodes.node(number), Dice.at(stream, position)
            acting = jnp.where(position < stop, tilt, UNTILTED)
            law, switched = self.tilted_law(acting, node, before.switched, dice)
            duration = nodes.laws.draw(durations, position, law, share=share)
            refused, held = self.refuses(acting, node, duration, dice), entry(before.held, number)
            later = select(refused, age, age.after(duration * entry(self.slowing, node)))
            starts = jnp.where(refused, held, jnp.where(node < nodes.stations, duration, -age.time))
            after = Renewals(
                age.time, before.ages.moved(number, later), put(before.held, number, starts), switched
            )
            return after, (jnp.where(refused, ~number, number), held, duration, age.time - before.now)

        renewals, (numbers, held, lengths, elapsed) = lax.scan(
            event, renewals, (positions, durations.signed_share(positions))
        )
        refused, numbers = numbers < 0, jnp.maximum(numbers, ~numbers)
        at = look_up(nodes.node_of, numbers)
        marks = nodes.mark(at, stream.child(_MARKS).uniform(positions))

        def steered() -> Array:
            return jnp.where(positions < stop, self.steer(tilt, at, marks, Dice.at(stream, positions)), marks)

        marked = lax.cond(tilt != UNTILTED, steered, lambda: marks)
        return renewals, Events(numbers, at, marked, held, lengths, elapsed, refused)

    def block(
        self, stream: Stream, first: Array, context: tuple[Renewals, Any], tilt: Array
    ) -> tuple[Events, Step]:
        """The next BLOCK events under a tilt, and their steps. Their context is the one after them all."""
        renewals, events = self.events(stream, first, context[0], tilt, first + BLOCK)

        def weigh(extra: Any, row: tuple[Events, Array]) -> tuple[Any, tuple[Array, Array]]:
            step = self.weigh(tilt, row[0], extra, Dice.at(stream, row[1]))
            return step.context, (step.rise, step.log_ratio)

        extra, steps = lax.scan(weigh, context[1], (events, _positions(first)))
        return events, Step(*steps, (renewals, extra))

    def read(self, block: tuple[Events, Step], index: Array) -> Step:
        return Step(block[1].rise[index], block[1].log_ratio[index], block[1].context)


def _positions(first: Array) -> Array:
    return first + jnp.arange(BLOCK, dtype=jnp.int32)
