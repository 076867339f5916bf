"""Choosing what a pair of copies is to differ in, among all that a block of steps offers.

Each choice has a weight, so that its mean is the sum over everything on offer:

- An added arrival gives the derivative by a Poisson rate.
- A customer who is sent to a station, beside one who leaves, gives that by the share which goes there.
- Two variates x and y in one place give that by any parameter of their law. For the score s and a tally T,
  it is the mean of (s(y) − s(x))·(T(y) − T(x)) where y > x. Two patiences differ in effect only if the
  shorter runs out, so x is one that did.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.entries import entry, look_up
from jaxsim.core.streams import Stream, choose
from jaxsim.service.derivatives.nudges import Additions, Arrival, Cause, Change, Changes, Sighting
from jaxsim.service.engine.demand import PATIENCE, PER_VISIT
from jaxsim.service.engine.grid import instant
from jaxsim.service.engine.plan import ServicePlan, Shape
from jaxsim.service.engine.state import State
from jaxsim.service.engine.step import Move

_CANDIDATES = 8
# As a share of the mean candidate. It bounds the weight of two variates that are close.
_LEAST_IMPORTANCE = 0.1
_STEP, _PICK, _TIME, _VARIATES = range(4)
_SKIP_BITS, _SKIPS = 20, 1023


class Fork(NamedTuple):
    """What a pair differs in.

    Attributes:
        which, detail: for an arrival its source and `Arrival.rate`; for a route its cell and station;
            and for a variate its law.
        variates: x and y.
        weight: 0 if there is no pair.
    """

    cause: Array
    which: Array
    detail: Array
    variates: Array
    weight: Array

    @classmethod
    def blank(cls, shape: Shape) -> "Fork":
        zero = jnp.int32(0)
        return cls(zero, zero, zero, jnp.zeros(2, shape.floats), jnp.zeros((), shape.floats))


class Block(NamedTuple):
    """So many `steps` that followed a `first` state, and the time that they `reached`."""

    first: State
    moves: Move
    seen: Sighting
    steps: Array
    reached: Array


def rules_of(plan: ServicePlan) -> tuple[Changes, Additions]:
    return plan.rules[-2:]  # type: ignore[return-value]


class Choice(NamedTuple):
    """A `Fork`, with the states of the rules that make it. Only the second copy has the `arrival`."""

    fork: Fork
    changes: tuple[Change, Change]
    arrival: Arrival


def chosen(plan: ServicePlan, stream: Stream, dice: Stream, block: Block, number: Array) -> Choice:
    """For the cause that the block was watched for. `number` counts the run's blocks."""
    changes, additions = rules_of(plan)
    skip = (number % _SKIPS + 1) << _SKIP_BITS
    change = changes.own(block.first)._replace(skip=skip)
    fork = Fork.blank(plan.shape)._replace(cause=change.cause)
    blank = Choice(fork, (change, change), additions.own(block.first)._replace(number=-skip))
    ways = {Cause.ARRIVAL: _arrival, Cause.SERVICE: _service, Cause.PATIENCE: _patience, Cause.ROUTE: _route}
    place = sum(change.cause > cause for cause in changes.causes)
    branches = [
        functools.partial(ways[Cause(cause)], plan, stream, dice, block, blank) for cause in changes.causes
    ]
    return lax.switch(jnp.int32(place), branches)


def _arrival(plan: ServicePlan, stream: Stream, dice: Stream, block: Block, blank: Choice) -> Choice:
    sources, floats = rules_of(plan)[1].sources, plan.shape.floats
    since = jnp.maximum(blank.arrival.covered, block.first.now)
    span = jnp.maximum(block.reached - since, 0)
    with plan.shape.drawing():
        source, share = entry(sources, dice.integer(len(sources), _PICK)), dice.uniform(_TIME)
        size = 1 if plan.batches is None else plan.batches.draw(dice, _VARIATES, source, any_law=True)
    time = instant(since + jnp.minimum((share * span.astype(floats)).astype(span.dtype), span - 1))
    # After the last event, the block's other steps repeat its time.
    earlier = jnp.minimum((block.moves.now <= time).sum(dtype=jnp.int32), block.steps)
    change = blank.changes[0]._replace(step=block.first.steps + earlier)
    weight = len(sources) * span.astype(floats) * plan.grid.unit * (size > 0)
    arrival = blank.arrival._replace(time=time, source=source, left=jnp.int32(size))
    return Choice(blank.fork._replace(which=source, weight=weight), (change, change), arrival)


def _sighted(
    plan: ServicePlan, dice: Stream, block: Block, blank: Choice, moves: Array
) -> tuple[Choice, Array]:
    """One of the steps whose `which` is marked in `moves`, each as likely; and its place in the block."""
    counts = jnp.cumsum((block.seen.which >= 0) & look_up(moves, block.seen.which), dtype=jnp.int32)
    with plan.shape.drawing():
        rank = dice.integer(counts[-1], _STEP)
    place = (counts <= rank).sum(dtype=jnp.int32)
    change = blank.changes[0]._replace(step=block.first.steps + place)
    fork = blank.fork._replace(
        which=entry(block.seen.which, place), weight=counts[-1].astype(plan.shape.floats)
    )
    return blank._replace(fork=fork, changes=(change, change)), place


def _candidates(plan: ServicePlan, dice: Stream, law: Array, count: int) -> Array:
    def variate(number: Array) -> Array:
        return plan.times.draw(dice.child(_VARIATES), number, law, any_law=True)

    with plan.shape.drawing():
        return lax.map(variate, np.arange(count, dtype=np.int32))


def _by_importance(plan: ServicePlan, dice: Stream, fork: Fork, shorter: Array, longer: Array) -> Fork:
    """One of some candidates, in proportion to their gaps, since a difference grows with its gap."""
    importance = jnp.where(longer > shorter, longer - shorter + _LEAST_IMPORTANCE * longer.mean(), 0)
    with plan.shape.drawing():
        pick = choose(jnp.cumsum(importance), dice.uniform(_PICK))
    own, x, y = entry((importance, shorter, longer), pick)
    weight = jnp.where(own > 0, fork.weight * importance.mean() / own, 0)
    return fork._replace(variates=jnp.stack([x, y]), weight=weight)


def _with_times(choice: Choice, fork: Fork, times: Array) -> Choice:
    change = choice.changes[0]
    return choice._replace(
        fork=fork, changes=(change._replace(time=times[0]), change._replace(time=times[1]))
    )


def _service(plan: ServicePlan, stream: Stream, dice: Stream, block: Block, blank: Choice) -> Choice:
    choice, _ = _sighted(plan, dice, block, blank, rules_of(plan)[0].laws)
    first, second = jnp.split(_candidates(plan, dice, choice.fork.which, 2 * _CANDIDATES), 2)
    # Sorting a pair doubles the chance that y > x.
    fork = choice.fork._replace(weight=choice.fork.weight / 2)
    fork = _by_importance(plan, dice, fork, jnp.minimum(first, second), jnp.maximum(first, second))
    return _with_times(choice, fork, plan.duration(fork.variates))


def _patience(plan: ServicePlan, stream: Stream, dice: Stream, block: Block, blank: Choice) -> Choice:
    choice, place = _sighted(plan, dice, block, blank, rules_of(plan)[0].laws)
    seen, since = entry((block.seen, block.moves.since), place)
    with plan.shape.drawing():
        slot = seen.visits * PER_VISIT + PATIENCE
        own = plan.times.draw(stream.child(seen.source), seen.number, seen.which, slot=slot, any_law=True)
    others = _candidates(plan, dice, seen.which, _CANDIDATES)
    fork = _by_importance(plan, dice, choice.fork, jnp.full_like(others, own), others)
    choice = choice._replace(changes=(choice.changes[0]._replace(slot=seen.slot),) * 2)
    return _with_times(choice, fork, since + 1 + plan.duration(fork.variates))


def _route(plan: ServicePlan, stream: Stream, dice: Stream, block: Block, blank: Choice) -> Choice:
    links = jnp.asarray(rules_of(plan)[0].links)
    choice, _ = _sighted(plan, dice, block, blank, links.any(axis=1))
    counts = jnp.cumsum(entry(links, choice.fork.which), dtype=jnp.int32)
    with plan.shape.drawing():
        rank = dice.integer(counts[-1], _PICK)
    to, change = (counts <= rank).sum(dtype=jnp.int32), choice.changes[0]
    fork = choice.fork._replace(detail=to, weight=choice.fork.weight * counts[-1].astype(plan.shape.floats))
    changes = change._replace(to=jnp.int32(plan.shape.stations)), change._replace(to=to)
    return choice._replace(fork=fork, changes=changes)
