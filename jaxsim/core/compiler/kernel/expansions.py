"""Operations that are stated in JAX, in terms of those that have rules: `expansion(params, *operands)`."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from jaxsim.core.compiler.bisection import until_found
from jaxsim.core.compiler.kernel.keys import KEY_EXPANSIONS


def _first_of(extreme: Callable[..., Array]) -> Callable[..., list[Array]]:
    def expansion(params: dict[str, Any], x: Array) -> list[Array]:
        (axis,) = params["axes"]
        found = (x == extreme(x, axis, keepdims=True)) | (x != x)
        places = lax.broadcasted_iota(params["index_dtype"], x.shape, axis)
        return [jnp.where(found, places, x.shape[axis] - 1).min(axis)]

    return expansion


def _precedes(first: Sequence[Array], second: Sequence[Array]) -> Array:
    """In the order of words, with NaN last."""
    earlier = jnp.bool_(False)
    for a, b in zip(first[::-1], second[::-1], strict=True):
        earlier = (a < b) | (a == a) & (b != b) | ((a == b) | (a != a) & (b != b)) & earlier
    return earlier


def _merge_sort(columns: list[Array], keys: int) -> list[Array]:
    length = len(columns[0])

    def at(some: list[Array], place: Array) -> list[Array]:
        return [
            lax.dynamic_index_in_dim(x, place, keepdims=False, allow_negative_indices=False) for x in some
        ]

    def merge_runs(level: Array, old: list[Array]) -> list[Array]:
        run = jnp.int32(1) << level

        def place_one(place: Array, carry: tuple) -> tuple:
            start = place & -2 * run
            left, middle = jnp.where(place == start, start, carry[0]), start + run
            right = middle + place - left
            later = _precedes(at(old[:keys], right), at(old[:keys], left))
            later = (right < jnp.minimum(middle + run, length)) & ((left == middle) | later)
            pairs = zip(carry[1], at(old, jnp.where(later, right, left)), strict=True)
            return left + ~later, [lax.dynamic_update_index_in_dim(x, one, place, 0) for x, one in pairs]

        return lax.fori_loop(jnp.int32(0), jnp.int32(length), place_one, (jnp.int32(0), old))[1]

    return lax.fori_loop(jnp.int32(0), jnp.int32((length - 1).bit_length()), merge_runs, columns)


def _sort(params: dict[str, Any], *operands: Array) -> list[Array]:
    moved = [jnp.moveaxis(x, params["dimension"], -1) for x in operands]
    shape = moved[0].shape
    rows = lax.map(
        lambda row: _merge_sort(row, params["num_keys"]), [x.reshape(-1, shape[-1]) for x in moved]
    )
    return [jnp.moveaxis(x.reshape(shape), -1, params["dimension"]) for x in rows]


def _tile(params: dict[str, Any], *operands: Array) -> list[Array]:
    (x,) = operands
    for axis, copies in enumerate(params["reps"]):
        x = jnp.concatenate([x] * copies, axis)
    return [x]


def _inverse_erf(params: dict[str, Any], x: Array) -> list[Array]:
    size = jnp.abs(x)
    y = -ndtri((1 - size) / 2) * math.sqrt(0.5)
    # Near 0 the subtraction has lost digits, which one step of Newton's method restores.
    closer = y - (lax.erf(y) - size) * jnp.exp(y * y) * (math.sqrt(math.pi) / 2)
    return [jnp.sign(x) * jnp.where(size < 0.5, closer, y)]


EXPANSIONS: dict[str, Callable[..., list[Array]]] = {
    "argmin": _first_of(jnp.min),
    "argmax": _first_of(jnp.max),
    "bisect": lambda params, *operands: [until_found(*operands)],
    "erf_inv": _inverse_erf,
    "sort": _sort,
    "tile": _tile,
    **KEY_EXPANSIONS,
}
