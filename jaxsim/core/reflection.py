"""The reflection map over one straight stretch of input: the fluid drain, and a chord step of RBM."""

import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core.numbers import Numbers, epsilon, namespace

# Up to this size elimination is as fast as iteration, and its cost does not depend on the feedback.
_ELIMINATION_UP_TO = 6
_ROUNDS_BEFORE_ELIMINATION = 128


def reflect(free: Array, reflection: Array) -> Array:
    """`free + reflection @ push` for the least `push` ≥ 0 that leaves no coordinate negative.

    `reflection` is I − Qᵀ, with Q ≥ 0 of spectral radius below 1. Pushed coordinates are exactly 0.
    """
    if len(free) == 1:
        return jnp.maximum(free, 0)
    if len(free) <= _ELIMINATION_UP_TO:
        state = reflect_by_elimination(free, reflection)
    else:
        iterated, converged = _iterate(free, reflection)
        state = lax.cond(converged, lambda: iterated, lambda: reflect_by_elimination(free, reflection))
    # A stopped station behind an empty one cancels to 0, and rounding must not hide that it is empty.
    return jnp.where(state <= 8 * epsilon() * jnp.abs(free), 0, state)


def without_rounding(difference: Numbers, size: Numbers) -> Numbers:
    """0 in place of what rounding alone leaves of a difference between numbers of this size."""
    return namespace(difference).where(abs(difference) <= 8 * epsilon() * size, 0, difference)


def reflect_by_elimination(free: Array, reflection: Array) -> Array:
    """`reflect` in finitely many steps, so that its derivative is exact too.

    It holds one negative coordinate at 0, eliminates it from the others' equations, and repeats.
    """
    place = jnp.arange(len(free))

    def pivot(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        state, matrix = carry
        lowest = jnp.max(jnp.where(state < 0, place, 0))
        column, others = matrix[:, lowest] / matrix[lowest, lowest], place != lowest
        state = jnp.where(others, state - column * state[lowest], 0)
        return state, jnp.where(others[:, None], matrix - jnp.outer(column, matrix[lowest]), 0)

    return lax.while_loop(lambda carry: (carry[0] < 0).any(), pivot, (free, reflection))[0]


def _iterate(free: Array, reflection: Array) -> tuple[Array, Array]:
    """Raise the push from 0 until it stops changing, and say whether it did."""
    scale = 1 / jnp.diagonal(reflection)

    def unsettled(carry: tuple[Array, Array, Array]) -> Array:
        state, push, rounds = carry
        return (state < -4 * epsilon() * (push + jnp.abs(free))).any() & (rounds < _ROUNDS_BEFORE_ELIMINATION)

    def push_more(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        state, push, rounds = carry
        push = push - jnp.where(state < 0, state, 0) * scale
        return free + reflection @ push, push, rounds + 1

    state, push, rounds = lax.while_loop(unsettled, push_more, (free, jnp.zeros_like(free), jnp.int32(0)))
    return jnp.where(push > 0, 0, state), rounds < _ROUNDS_BEFORE_ELIMINATION
