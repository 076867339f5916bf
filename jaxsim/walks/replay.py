"""Replaying a certified past in the direction of real time: from its furthest step down to step 0."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core.lanes import Machine, select, take
from jaxsim.core.streams import Stream
from jaxsim.walks.past import BLOCK, Past, Walk, has_context

_CHECKPOINTS = 33


class Rerun(NamedTuple):
    """A job: replay the first `horizon` steps into `start`. `context` is the one before step 0."""

    stream: Stream
    context: Any
    past: Past
    horizon: Array
    start: Any


class _Checkpoints(NamedTuple):
    """A stack of contexts. The top one is on its way to `target`, half way to the steps still to replay."""

    positions: Array
    contexts: Any
    top: Array
    target: Array


class _Replay(NamedTuple):
    left: Array
    carried: Any
    checkpoints: _Checkpoints | None
    furthest: Any


def replay_machine(walk: Walk, consume: Callable[[Any, Any, Array], Any]) -> Machine:
    """A pass from a `Rerun` to (what `consume` carried, the context at the horizon).

    `consume(carried, block, count)` applies steps count − 1, …, 0 of a block, in that order.

    Contexts can be computed only away from step 0. Those of a walk that has them are found again by
    bisection, which takes fixed memory, and about log₂(horizon/BLOCK)/2 passes over the contexts alone.
    """

    def init(job: Rerun) -> _Replay:
        contexts = jax.tree.map(lambda x: jnp.broadcast_to(x, (_CHECKPOINTS, *x.shape)), job.context)
        stack = _Checkpoints(jnp.zeros(_CHECKPOINTS, jnp.int32), contexts, jnp.int32(0), jnp.int32(0))
        return _Replay(job.horizon, job.start, stack if has_context(job.context) else None, job.context)

    def step(job: Rerun, replay: _Replay) -> _Replay:
        stack = replay.checkpoints
        if stack is None:
            start, _, tilt = job.past.stretch_at(replay.left - 1)
            first = jnp.maximum(start, replay.left - BLOCK)
            carried = consume(replay.carried, walk.block(job.stream, first, None, tilt), replay.left - first)
            return replay._replace(left=first, carried=carried)

        first, context = take((stack.positions, stack.contexts), stack.top)
        _, stop, tilt = job.past.stretch_at(first)
        count = jnp.minimum(BLOCK, jnp.minimum(stop, replay.left) - first)

        def apply() -> _Replay:
            block = walk.block(job.stream, first, context, tilt)
            furthest = select(
                replay.left == job.horizon, walk.read(block, count - 1).context, replay.furthest
            )
            popped = stack._replace(top=stack.top - 1, target=jnp.int32(0))
            return _Replay(first, consume(replay.carried, block, count), popped, furthest)

        def seek() -> _Replay:
            reached = walk.read(walk.block(job.stream, first, context, tilt), count - 1).context
            arrived = first >= stack.target
            top = stack.top + arrived.astype(jnp.int32)
            moved = _Checkpoints(
                stack.positions.at[top].set(first + count),
                jax.tree.map(lambda all_, one: all_.at[top].set(one), stack.contexts, reached),
                top,
                jnp.where(arrived, first + (replay.left - first + 1) // 2, stack.target),
            )
            return replay._replace(checkpoints=moved)

        return lax.cond(first + count == replay.left, apply, seek)

    return Machine(
        init,
        step,
        done=lambda job, replay: replay.left <= 0,
        result=lambda job, replay: (replay.carried, replay.furthest),
        length=lambda job: job.horizon,
    )
