"""Work past a shift: the servers of each team who are busy beyond those on duty.

Their number can only fall within a part. So it is taken to last from each tick to the next, and each fall
takes off the rest of its part. No amount depends on an earlier step, so copies that have met tally the same.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.entries import add_at, entry
from jaxsim.service.engine.plan import ServicePlan, Shape
from jaxsim.service.engine.state import State
from jaxsim.service.engine.step import Move
from jaxsim.service.engine.timetable import Timetable


def columns(shape: Shape) -> int:
    """One for each team, and one for all together if there are several."""
    return shape.teams + (shape.teams > 1)


def tallied(plan: ServicePlan, sums: Array, moves: Move, last: State, weight: Array | None) -> Array:
    """`sums`, flat over [part, 2, column], with a block of moves that led to the `last` state.

    They are of the number beyond those on duty over time, and of the time for which there are any.
    """
    shape, times, width = plan.shape, Timetable.of(plan), 2 * columns(plan.shape)
    assert moves.spare is not None and moves.shift_change is not None
    final = plan.on_duty(last.clock.row) - last.busy
    count = len(moves.now)
    # No step adds to a team's number but a tick, so their sum shows every change.
    together = jnp.hstack([-jnp.minimum(x, 0).sum(axis=-1, dtype=jnp.int32) for x in (moves.spare, final)])
    changes = together[1:] != jnp.where(moves.shift_change, 0, together[:-1])

    def first_change(start: Array) -> Array:
        numbers = np.arange(count, dtype=np.int32)
        return jnp.where(changes & (numbers >= start), numbers, count).min()

    def counted(move: Array) -> Array:
        row = jnp.maximum(-jnp.where(move < count, entry(moves.spare, move), final), 0)
        row = jnp.append(row, entry(together, move)) if shape.teams > 1 else row
        return jnp.concatenate([row, jnp.minimum(row, 1)])

    def with_change(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        move, sums = carry
        now, ticks = entry((moves.now, moves.shift_change), move)
        change = (counted(move + 1) - jnp.where(ticks, 0, counted(move))) * (1 if weight is None else weight)
        _, part, spent = times.place(now)
        rest = (times.clipped(now - spent + times.length) - times.clipped(now)).astype(sums.dtype)
        places = part * width + np.arange(width, dtype=np.int32)
        return first_change(move + 1), add_at(sums, places, change.astype(sums.dtype) * rest)

    return lax.while_loop(lambda carry: carry[0] < count, with_change, (first_change(jnp.int32(0)), sums))[1]
