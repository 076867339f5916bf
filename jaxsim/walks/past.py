"""The certified past of a walk with negative drift: a finite path, and a certain bound on all the rest.

A sampler walks until a bound on the rest would settle its draw, and only then makes a crossing test of
that bound. A negative test ends the draw. A positive one supplies the path up to the crossing, after
which nothing is known about the walk. So no stretch is ever conditioned, rejected or drawn again.

No path is stored. A step is a function of (stream, its number, its tilt, the context before it), and
`Past` lists the few stretches that were tilted.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core.lanes import Machine, select
from jaxsim.core.record import Record
from jaxsim.core.streams import Stream, choose

BLOCK = 32
UNTILTED = -1
# Each positive test squares the next one's bound (`Past.strictness`). From a first bound of at most 0.9
# the tenth is under the least uniform, 2⁻⁶⁵, so the table cannot fill.
_MOST_TILTED = 10
_TEST_STREAM = 0x7FFFFFFF


class Step(NamedTuple):
    """One step of a walk in k coordinates.

    Attributes:
        rise: each coordinate's increment.
        log_ratio: for each coordinate, the step's log likelihood ratio of that tilt to the true law.
        context: what the next step depends on, such as a Markov environment; None if nothing.
    """

    rise: Array
    log_ratio: Array
    context: Any = None


class Walk(Record):
    """A walk with a change of measure for each coordinate, under which that coordinate drifts up.

    Over any stretch, coordinate i's log ratios must sum to at least `tilts[i]` times its rise, less
    `excess(context at the start)[i]`. An approximate root of the log moment function is therefore harmless.

    Attributes:
        tilts: the papers' θ; infinite for a coordinate that can never rise.
    """

    tilts: Array

    def block(self, stream: Stream, first: Array, context: Any, tilt: Array) -> Any:
        """BLOCK steps numbered from `first`, under one coordinate's tilt or UNTILTED."""
        raise NotImplementedError

    def read(self, block: Any, index: Array) -> Step:
        raise NotImplementedError

    def excess(self, context: Any) -> Array:
        return jnp.zeros_like(self.tilts)

    def log_chances(self, context: Any, room: Array) -> Array:
        """Lundberg's bound on the chance that each coordinate ever rises by more than `room`."""
        return jnp.where(self.tilts < jnp.inf, self.excess(context) - self.tilts * room, -jnp.inf)


class Past(NamedTuple):
    """Steps `starts[j]` up to `stops[j]` were taken under `tilts[j]`, for j below `count`."""

    starts: Array
    stops: Array
    tilts: Array
    count: Array  # type: ignore[assignment]

    @classmethod
    def untilted(cls, lenient: int = 0) -> "Past":
        """`lenient` positive tests may pass before the bound starts to tighten."""
        unused = jnp.full(_MOST_TILTED + lenient, jnp.iinfo(jnp.int32).max, jnp.int32)
        return cls(unused, unused, unused, jnp.int32(0))

    @property
    def strictness(self) -> Array:
        """The power to which the next test's bound is raised, or the factor on its margins."""
        return (1 << jnp.maximum(self.count - (self.starts.shape[-1] - _MOST_TILTED), 0)).astype(float)

    @property
    def known(self) -> Array:
        """Where the last tilted stretch stops."""
        return jnp.max(jnp.where(self.stops < jnp.iinfo(jnp.int32).max, self.stops, 0), axis=-1)

    def keep(self, test: "Test") -> "Past":
        """This past, with the test's steps if it was positive."""
        new = test.crossed & (jnp.arange(len(self.starts)) == self.count)
        return Past(
            jnp.where(new, test.start, self.starts),
            jnp.where(new, test.position, self.stops),
            jnp.where(new, test.tilt, self.tilts),
            self.count + test.crossed.astype(jnp.int32),
        )

    def stretch_at(self, position: Array) -> tuple[Array, Array, Array]:
        """The start, stop and tilt of the stretch that holds this step."""
        edges = jnp.concatenate([self.starts, self.stops])
        inside = (self.starts <= position) & (position < self.stops)
        start = jnp.max(jnp.where(edges <= position, edges, 0))
        stop = jnp.min(jnp.where(edges > position, edges, jnp.iinfo(jnp.int32).max))
        return start, stop, jnp.max(jnp.where(inside, self.tilts, UNTILTED))


class Test(NamedTuple):
    """A crossing test: does the walk, after step `start`, ever rise by more than a given room?

    Once it is not `running`, `crossed` is the answer. If that is yes, the steps from `start` up to
    `position`, under `tilt`, are the true path up to its first crossing.

    Attributes:
        room: what is left of the room at `position`; negative in a coordinate that has crossed.
        log_weights: log of U·wᵢ·(the likelihood ratio of tilt i so far), for the test's uniform U and the
            chance wᵢ of choosing tilt i. A crossing is accepted if their exponentials sum to under 1.
    """

    start: Array
    position: Array
    context: Any
    room: Array
    tilt: Array
    log_weights: Array
    running: Array
    crossed: Array


def begin_test(walk: Walk, stream: Stream, position: Array, context: Any, room: Array) -> Test:
    """Start a test. The Lundberg bounds of `room` must sum to at most 1.

    No crossing is accepted with a uniform above that sum, so such a test is negative without a step.
    """
    log_chances = walk.log_chances(context, room)
    cumulative = jnp.cumsum(jnp.exp(log_chances))
    uniform, choice = stream.child(_TEST_STREAM).uniform(position, jnp.arange(2))
    log_weights = jnp.log(uniform / cumulative[-1]) + log_chances
    running = uniform < cumulative[-1]
    return Test(
        position, position, context, room, choose(cumulative, choice), log_weights, running, jnp.bool_(False)
    )


def continue_test(walk: Walk, block: Any, test: Test) -> Test:
    """Follow a tilted block that starts at the test's position, as far as the first crossing."""

    def crossed(room: Array) -> Array:
        return ((room < 0) & (walk.tilts < jnp.inf)).any()

    def advance(index: Array, carry: tuple) -> tuple:
        taken, room, log_weights = carry
        step = walk.read(block, index)
        return select(crossed(room), carry, (taken + 1, room - step.rise, log_weights + step.log_ratio))

    taken, room, log_weights = lax.fori_loop(0, BLOCK, advance, (jnp.int32(0), test.room, test.log_weights))
    context = select(taken > 0, walk.read(block, taken - 1).context, test.context)
    accepted = jnp.sum(jnp.where(walk.tilts < jnp.inf, jnp.exp(log_weights), 0)) < 1
    return test._replace(
        position=test.position + taken,
        context=context,
        room=room,
        log_weights=log_weights,
        running=~crossed(room),
        crossed=crossed(room) & accepted,
    )


class Question(NamedTuple):
    """A job for `crossing_machine`. The test gives up, still running, after more than `budget` steps."""

    stream: Stream
    position: Array
    context: Any
    room: Array
    budget: Array


def crossing_machine(walk: Walk) -> Machine:
    """A pass that answers each `Question` with a `Test`."""

    def step(job: Question, test: Test) -> Test:
        return continue_test(walk, walk.block(job.stream, test.position, test.context, test.tilt), test)

    return Machine(
        init=lambda job: begin_test(walk, job.stream, job.position, job.context, job.room),
        step=step,
        done=lambda job, test: ~test.running | (test.position - test.start > job.budget),
    )


def has_context(context: Any) -> bool:
    return bool(jax.tree.leaves(context))
