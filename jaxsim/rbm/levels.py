"""Coupled levels for a stationary mean in high dimension, at a cost that is polynomial in the dimension.

The scheme is that of Blanchet, Chen, Si and Glynn, "Efficient steady-state simulation of high-dimensional
stochastic networks". Level l runs from 0 for l + 1 periods in chord steps 4ˡ times shorter than the first
level's. Its coarse partner is level l − 1, on the last l periods of the same input.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.draws import Draws, make_draws
from jaxsim.core.lanes import Batch, Machine
from jaxsim.core.options import MOST_STEPS
from jaxsim.core.reflection import reflect
from jaxsim.core.streams import Stream
from jaxsim.core.task import Cost, Task
from jaxsim.paths.tree import normals
from jaxsim.rbm.corners import Motion
from jaxsim.rbm.model import ReflectedBrownianMotion
from jaxsim.rbm.plan import motion_of, spreads

_FINE_PER_COARSE = 4


class _Plan(NamedTuple):
    """`length` is that of a fine step. `period` and `total` count coarse steps."""

    motion: Motion
    length: Array
    period: Array
    total: Array


def first_step(model: ReflectedBrownianMotion, time: float | None = None) -> float:
    """A quarter of the time in which the fastest station's noise covers its usual range."""
    deviation = model.free.deviation
    noisy = deviation > 0
    return float(((spreads(model, time)[noisy] / deviation[noisy]) ** 2).min()) / 4 if noisy.any() else 1.0


def coupled_levels(model: ReflectedBrownianMotion, level: int) -> Task:
    """The ends of the fine and the coarse path of `level`, for a concrete and stable model."""
    # A Brownian queue forgets its start at the rate drift²/(2·variance); R⁻¹X drives each station's total.
    totals = model.inverse_reflection @ model.free.factor
    memory = 2 * ((totals**2).sum(axis=1) / model.spare_capacity**2).max()
    first = first_step(model)
    period = max(math.ceil(memory / (_FINE_PER_COARSE * first)), 1) * _FINE_PER_COARSE**level
    total = (level + 1) * period
    counts = (np.int32(min(count, MOST_STEPS)) for count in (period, total))
    plan = _Plan(motion_of(model), np.float64(first / _FINE_PER_COARSE**level), *counts)  # type: ignore[arg-type]
    return Task(_ends, plan, cost=Cost(_FINE_PER_COARSE * total, "Use a larger rmse", 8 + 4 * len(totals)))


def _ends(plan: _Plan, batch: Batch) -> Draws:
    motion, size = plan.motion, len(plan.motion.drift)
    # A product reads a matrix fastest by rows. Transposed out here, it is laid out so; inside, it is a view.
    mixing = motion.factor.T

    def step(stream: Stream, state: tuple) -> tuple:
        steps, fine, coarse = state

        def fine_step(carry: tuple[Array, Array], noise: Array) -> tuple[tuple[Array, Array], None]:
            move = motion.drift * plan.length + jnp.sqrt(plan.length) * (noise @ mixing)
            return (reflect(carry[0] + move, motion.pushes.T), carry[1] + move), None

        noises = normals(stream, steps + jnp.arange(_FINE_PER_COARSE), size)
        (fine, free), _ = lax.scan(fine_step, (fine, coarse), noises)
        begun = steps // _FINE_PER_COARSE >= plan.period
        return steps + _FINE_PER_COARSE, fine, reflect(jnp.where(begun, free, 0), motion.pushes.T)

    machine = Machine(
        init=lambda stream: (jnp.int32(0), jnp.zeros(size), jnp.zeros(size)),
        step=step,
        done=lambda stream, state: (
            (state[0] // _FINE_PER_COARSE >= plan.total) | (state[0] > batch.max_steps)
        ),
    )
    steps, fine, coarse = batch.run(machine, batch.streams)
    return make_draws((fine, coarse), steps)
