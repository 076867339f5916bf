"""Operations that are stated in JAX, in terms of those that have rules: `expansion(params, *operands)`."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev
from scipy import special

from jaxsim.core.compiler.bisection import until_found
from jaxsim.core.compiler.kernel.keys import KEY_EXPANSIONS, SAMPLER_EXPANSIONS
from jaxsim.core.elementary import LOG_ROOT_OF_TWO_PI, on_circle, polynomial, stirling_remainder
from jaxsim.core.entries import entry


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


@functools.cache
def _inverse_erf_piece(low: float, high: float, root: bool, degree: int) -> list[float]:
    """erfinv(x)/x as a polynomial on (−1, 1), for w = −log(1 − x²) or its `root` from `low` to `high`."""

    def ratio(place: np.ndarray) -> np.ndarray:
        depth = (low + (high - low) * (place + 1) / 2) ** (1 + root)
        x = np.sqrt(-np.expm1(-depth))
        return np.where(x < 0.5, special.erfinv(x), special.erfcinv(np.exp(-depth) / (1 + x))) / x

    # Fitting many more points than the degree averages their rounding away.
    places = chebyshev.chebpts1(4096)
    series = chebyshev.chebfit(places, ratio(places), degree)
    series += chebyshev.chebfit(places, ratio(places) - chebyshev.chebval(places, series), degree)
    return chebyshev.cheb2poly(series).tolist()


def _inverse_erf(params: dict[str, Any], x: Array) -> list[Array]:
    """It is nearly straight in −log(1 − x²) near 0, and in the root of that in the tails."""
    depth, single = -jnp.log((1 - x) * (1 + x)), x.dtype.itemsize == 4

    def piece(at: Array, low: float, high: float, root: bool, degree: int) -> Array:
        place = at * (2 / (high - low)) - (high + low) / (high - low)
        return polynomial(_inverse_erf_piece(low, high, root, degree), place)

    tail = piece(jnp.sqrt(depth), 2, *((4.1, True, 10) if single else (6.1, True, 31)))
    ratio = jnp.where(depth < 4, piece(depth, 0, 4, False, 8 if single else 19), tail)
    return [x * jnp.where(depth == jnp.inf, depth, ratio)]


def _log_gamma(params: dict[str, Any], x: Array) -> list[Array]:
    """Within some units of rounding of the larger of 1 and itself. Below 0 it is Euler's reflection."""
    size = jnp.abs(x)
    direct = (size - 0.5) * jnp.log(size) - size + LOG_ROOT_OF_TWO_PI + stirling_remainder(size)
    sine = on_circle(jnp.abs(size - jnp.rint(size)) / 2)[1]
    found = jnp.where(x > 0, direct, -jnp.log(sine * size / math.pi) - direct)
    return [jnp.where((x == 0) | (size == jnp.inf), jnp.inf, found)]


def _next_after(params: dict[str, Any], x: Array, toward: Array) -> list[Array]:
    whole = np.dtype(f"i{x.dtype.itemsize}")
    outward = jnp.where(x == 0, True, (x < toward) == (x > 0))
    start = lax.bitcast_convert_type(jnp.where(x == 0, jnp.copysign(x, toward), x), whole)
    moved = lax.bitcast_convert_type(start + 2 * outward.astype(whole) - 1, x.dtype)
    return [jnp.where(x == toward, toward, jnp.where(jnp.isnan(x) | jnp.isnan(toward), jnp.nan, moved))]


def _top(params: dict[str, Any], x: Array) -> list[Array]:
    """Of equal entries the first comes first."""
    axis = params.get("axis", -1) % x.ndim
    ranked = lax.sort((x, -lax.broadcasted_iota(np.int32, x.shape, axis)), axis, num_keys=2)
    values, places = (lax.slice_in_dim(jnp.flip(one, axis), 0, params["k"], axis=axis) for one in ranked)
    return [values, -places]


def _cholesky(params: dict[str, Any], matrices: Array) -> list[Array]:
    rows = np.arange(matrices.shape[-1], dtype=np.int32)

    def factored(matrix: Array) -> Array:
        def with_column(column: Array, lower: Array) -> Array:
            rest = entry(matrix.T, column) - (lower * entry(lower, column)[None]).sum(axis=1)
            scaled = jnp.where(rows >= column, rest / jnp.sqrt(entry(rest, column)), 0)
            return lax.dynamic_update_index_in_dim(lower, scaled, column, 1)

        lower = lax.fori_loop(jnp.int32(0), jnp.int32(len(rows)), with_column, jnp.zeros_like(matrix))
        return jnp.where(jnp.isfinite(lower).all(), lower, jnp.nan)

    return [lax.map(factored, matrices.reshape(-1, len(rows), len(rows))).reshape(matrices.shape)]


EXPANSIONS: dict[str, Callable[..., list[Array]]] = {
    "argmin": _first_of(jnp.min),
    "argmax": _first_of(jnp.max),
    "bisect": lambda params, *operands: [until_found(*operands)],
    "cholesky": _cholesky,
    "erf_inv": _inverse_erf,
    "lgamma": _log_gamma,
    "nextafter": _next_after,
    "sort": _sort,
    "tile": _tile,
    "top_k": _top,
    **KEY_EXPANSIONS,
    **SAMPLER_EXPANSIONS,
}
