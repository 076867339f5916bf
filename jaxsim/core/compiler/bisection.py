"""Bisection in a sorted vector. A kernel stops when it is done; XLA takes every turn, with no loop."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend import core
from jax.interpreters import ad, batching, mlir


def first_at_least(vector: Array, level: Array, low: Array, high: Array) -> Array:
    """The first place from `low` on whose entry is at least `level`, or `high` if none before that is."""
    return _bisect.bind(vector, *jnp.broadcast_arrays(level, low, high))


def _halve(vector: Array, level: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
    low, high = ends
    middle = (low + high) >> 1
    beyond = (jnp.asarray(vector).at[middle].get(mode="clip", wrap_negative_indices=False) < level) & (
        low < high
    )
    return jnp.where(beyond, middle + 1, low), jnp.where(beyond, high, middle)


def until_found(vector: Array, level: Array, low: Array, high: Array) -> Array:
    halve = functools.partial(_halve, vector, level)
    return lax.while_loop(lambda ends: (ends[0] < ends[1]).any(), halve, (low, high))[0]


def _in_every_turn(vector: Array, level: Array, low: Array, high: Array) -> Array:
    turns = len(vector).bit_length()
    return lax.fori_loop(0, turns, lambda _, ends: _halve(vector, level, ends), (low, high), unroll=True)[0]


def _batched(arguments: Any, axes: Any) -> tuple[Array, int]:
    return jax.vmap(_in_every_turn, tuple(axes))(*arguments), 0


_bisect = core.Primitive("bisect")
_bisect.def_impl(jax.jit(until_found))
_bisect.def_abstract_eval(lambda vector, level, low, high: low)
mlir.register_lowering(_bisect, mlir.lower_fun(_in_every_turn, multiple_results=False))
batching.primitive_batchers[_bisect] = _batched
ad.defjvp(_bisect, None, None, None, None)
