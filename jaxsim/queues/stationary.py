"""A network's stationary state: two sandwiches from a ceiling, and then a test of that ceiling.

1. Walk the slowed streams back to a horizon, and store their events.
2. Run the vacation network forward from empty and from the ceiling, until the two copies meet.
3. List the services and marks of the vacation network from there on.
4. Run the real network on those lists twice. The late copy starts with the vacation network's customers,
   their services begun again. The early copy serves the same customers infinitely long before. Departure
   times are monotone, so the true network lies between the two.
5. If they agree at time 0, test whether the further past keeps the vacation network under the ceiling.

All the draws of a round have one horizon, so their lanes keep in step. Those that fail go on to the next
round, with a longer horizon along the same past. The horizons follow from the plan alone.
"""

import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.draws import Status, status_if
from jaxsim.core.entries import tally
from jaxsim.core.lanes import Batch, select, take, zeros_like
from jaxsim.core.numbers import epsilon, float_type
from jaxsim.core.options import MOST_STEPS
from jaxsim.core.streams import Stream
from jaxsim.queues.clocks import Clock
from jaxsim.queues.events import Fresh, Network
from jaxsim.queues.nodes import Nodes
from jaxsim.queues.plan import Plan
from jaxsim.queues.renewals import Renewals, Streams
from jaxsim.queues.vacation import Listed, Lists, Sandwich, Tape
from jaxsim.walks.past import BLOCK, Past, Question, crossing_machine

NOBODY = -1
# A higher ceiling takes longer to drain, so it is kept for draws whose tests keep coming out positive.
_LENIENT_TESTS = 3
_PAST, _BEYOND = range(2)


class Job(NamedTuple):
    """A draw's stream, and the source that has an arrival at time 0 if the draw is of what that finds."""

    stream: Stream
    tagged: Array


class Drawn(NamedTuple):
    """The network at time 0. `steps` counts the events of the past that were drawn."""

    network: Network
    steps: Array
    status: Array


class _Attempt(NamedTuple):
    """The late copy at time 0, whether the early one agrees, and the crossing test that would prove it."""

    drawn: Drawn
    agreed: Array
    question: Question


class _Search(NamedTuple):
    """The draws that are still `open`, and what each has found."""

    open: Array
    past: Past
    drawn: Drawn


def bytes_per_event(nodes: Nodes) -> int:
    """The scratch that a lane takes for each event that it can store."""
    return (
        2 * float_type().itemsize
        + Tape.code_type(nodes).itemsize
        + np.min_scalar_type(nodes.stations).itemsize
    )


def _scratch(nodes: Nodes, capacity: int) -> tuple[Tape, Lists]:
    size = capacity + BLOCK + len(nodes.node_of) + len(nodes.sizes)
    tape = Tape(jnp.zeros(size, Tape.code_type(nodes)), jnp.zeros(size))
    return tape, Lists(jnp.zeros(size), jnp.zeros(size, np.min_scalar_type(nodes.stations)))


def _walk_back(
    walk: Streams, stream: Stream, at_zero: Renewals, past: Past, horizon: Array, tape: Tape
) -> tuple[Renewals, Array, Tape]:
    """The streams at the horizon, each node's number of events, and the tape that holds those."""
    nodes = walk.nodes

    def block(number: Array, carry: tuple[Renewals, Array, Tape]) -> tuple[Renewals, Array, Tape]:
        (renewals, counts, tape), position = carry, number * BLOCK
        # A tilted stretch starts at an earlier horizon, which is a whole number of blocks.
        start, stop, tilt = past.stretch_at(position)
        renewals = renewals._replace(switched=renewals.switched & (start < position))
        renewals, events = walk.events(stream, position, renewals, tilt, stop)
        return renewals, tally(counts, events.node), tape.with_block(nodes, position, events)

    first = at_zero, jnp.zeros(len(nodes.sizes), jnp.int32), tape
    renewals, counts, tape = lax.fori_loop(jnp.int32(0), horizon // BLOCK, block, first)
    return renewals._replace(switched=jnp.bool_(False)), counts, tape


def _attempt(
    walk: Streams, horizon: Array, budget: Array, given: tuple[Job, Past], scratch: tuple[Tape, Lists]
) -> tuple[_Attempt, tuple[Tape, Lists]]:
    """Steps 1 to 4 for one draw."""
    nodes, (job, past) = walk.nodes, given
    stream = job.stream.child(_PAST)
    at_zero = walk.at_zero(stream, job.tagged)
    renewals, counts, tape = _walk_back(walk, stream, at_zero, past, horizon, scratch[0])
    ceilings = walk.ceilings(renewals, past.strictness)
    sandwich = Sandwich.opened(nodes, walk.in_use(), renewals.held, ceilings, horizon).squeezed(nodes, tape)
    latest = -at_zero.ages.tournament.times[sum(nodes.servers) : len(nodes.node_of)]
    supply = Listed.of(sandwich, counts, tape, scratch[1], Fresh(nodes, job.stream.child(_BEYOND)), latest)
    waiting, serving = sandwich.lower
    customers = waiting[: nodes.stations] + nodes.totals(serving)[: nodes.stations]

    def real_copy(start: Array) -> tuple[Network, Array]:
        def going(run: tuple[Network, Array]) -> Array:
            return sandwich.closed & (run[0].now.time <= 0) & (run[1] <= budget)

        def first_end(_: Array, node: Array, place: Array, needed: Array) -> Clock:
            return supply.end(node, place, Clock.at(start), needed)

        first = Network.opened(nodes, customers, supply.offsets, first_end), jnp.int32(0)
        return lax.while_loop(going, lambda run: (run[0].advance(nodes, supply)[0], run[1] + 1), first)

    # Waiting for the next arrival only makes the late copy later still.
    late = nodes.ticks.from_time(jnp.min(sandwich.held[sum(nodes.servers) :], initial=0))
    copies, events = lax.map(real_copy, jnp.stack([late, -jnp.inf]))
    coarse = renewals.now * epsilon() * jnp.max(walk.rates / nodes.sizes) > 0.25
    drawn = Drawn(take(copies, 0), events.max(), status_if(coarse, Status.OUT_OF_PRECISION))
    context, room = walk.question(renewals, past.strictness)
    question = Question(stream, horizon, context, room, budget - horizon)
    return _Attempt(drawn, sandwich.closed & _agree(copies), question), (tape, supply.lists)


def _agree(copies: Network) -> Array:
    """Whether the late and early copies are in one state.

    They may use different servers. But in sorted order each late clock is at least the early one, and so is
    its bit pattern, so the patterns have the same sum only if every pair is equal.
    """
    width = 8 * float_type().itemsize
    bits = lax.bitcast_convert_type(copies.ends(), np.dtype(f"uint{width}"))
    # Sixteen bits at a time, so that no sum overflows.
    sums = [(bits >> shift & 0xFFFF).astype(jnp.int32).sum(axis=1) for shift in range(0, width, 16)]
    return jnp.stack([(x[0] == x[1]).all() for x in (*sums, copies.customers, copies.started)]).all()


def _attempts(
    room: int, given: tuple[Streams, Array, tuple[Job, Past]], batch: Batch, where: Array | None = None
) -> _Attempt:
    walk, horizon, jobs = given
    # No mask shortens a loop that all the lanes share, and this one must keep within the scratch.
    attempt = functools.partial(_attempt, walk, jnp.where(horizon <= room, horizon, 0), batch.max_steps)
    return batch.each(attempt, jobs, where, lambda: _scratch(walk.nodes, room))


def _round(
    walk: Streams, batch: Batch, jobs: Job, rooms: tuple[int, ...], horizon: Array, search: _Search
) -> _Search:
    """One attempt for each open draw whose past is known no further than `horizon`.

    It takes the first of the `rooms` that holds so many events.
    """
    wanted, given = search.open & (search.past.known <= horizon), (walk, horizon, (jobs, search.past))
    found = _attempts(rooms[0], given, batch, wanted & (horizon <= rooms[0]))
    for outgrown, room in itertools.pairwise(rooms):
        suits = (outgrown < horizon) & (horizon <= room)
        found = batch.seldom(functools.partial(_attempts, room), given, wanted & suits, found)
    tests = batch.run(crossing_machine(walk), found.question, wanted & found.agreed)
    steps = jnp.maximum(search.drawn.steps, horizon)
    drawn = found.drawn._replace(steps=jnp.maximum(steps, jnp.maximum(found.drawn.steps, tests.position)))
    again = (~found.agreed | tests.crossed) & (drawn.steps <= batch.max_steps)
    return select(wanted, _Search(again, jax.vmap(Past.keep)(search.past, tests), drawn), search)


def _search(plan: Plan, batch: Batch, jobs: Job, capacities: tuple[int, ...], search: _Search) -> _Search:
    """Rounds of ever longer horizons, until no draw with this plan is open or the horizon is too long."""

    def rounds(rooms: tuple[int, ...], first: tuple[Array, _Search]) -> tuple[Array, _Search]:
        def going(carry: tuple[Array, _Search]) -> Array:
            return carry[1].open.any() & (carry[0] <= jnp.minimum(batch.max_steps, rooms[-1]))

        def one(carry: tuple[Array, _Search]) -> tuple[Array, _Search]:
            # Under `vmap` this also runs for a model that has stopped. Its horizon may be vast, and no
            # mask shortens a loop that all the lanes share.
            horizon = jnp.where(going(carry), carry[0], 0)
            return _in_blocks(horizon + horizon // 2), _round(
                plan.walk, batch, jobs, rooms, horizon, carry[1]
            )

        return lax.while_loop(going, one, first)

    carry = _in_blocks(plan.horizon), search._replace(open=batch.active & plan.used)
    *shorter, first = batch.within_memory(capacities[0], bytes_per_event(plan.walk.nodes))
    for room in shorter:
        carry = rounds((room,), carry)
    horizon, search = rounds((first, *capacities[1:]), carry)
    return search._replace(
        drawn=search.drawn._replace(steps=jnp.where(search.open, horizon, search.drawn.steps))
    )


def _in_blocks(events: Array) -> Array:
    return (jnp.maximum(events, 1) + BLOCK - 1) // BLOCK * BLOCK


def draw_stationary(plans: list[Plan], batch: Batch, jobs: Job, capacities: tuple[int, ...]) -> Drawn:
    """The network at time 0 for each job. A draw stores its events in the least of `capacities` that fits."""
    capacities = tuple(min(capacity, MOST_STEPS // 2) for capacity in capacities)
    nodes, none = plans[0].walk.nodes, jnp.zeros(batch.active.shape, jnp.int32)

    def empty() -> Network:
        counts, places = jnp.zeros(nodes.stations, jnp.int32), jnp.zeros(len(nodes.sizes), jnp.int32)
        return Network.opened(nodes, counts, places, lambda *_: Clock.at(jnp.zeros(())))

    past = jax.vmap(lambda _: Past.untilted(_LENIENT_TESTS))(none)
    search = _Search(batch.active, past, Drawn(zeros_like(jax.eval_shape(empty), len(none)), none, none))
    for plan in plans:
        search = _search(plan, batch, jobs, capacities, search)
    drawn = search.drawn
    full = drawn.steps > capacities[-1]
    status = status_if(
        drawn.steps > batch.max_steps, Status.OUT_OF_STEPS, status_if(full, Status.BUFFER_FULL, drawn.status)
    )
    return drawn._replace(status=status)
