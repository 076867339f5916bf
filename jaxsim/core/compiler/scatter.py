"""Writing to many places of a flat buffer, in a form that a fused CPU kernel can hold.

XLA's own scatter keeps a loop from being fused. So on a CPU this one is a loop of single writes.
"""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend import core
from jax.interpreters import batching, mlir


def _at_once(buffer: Array, places: Array, values: Array, *, add: bool) -> Array:
    numbers = lax.ScatterDimensionNumbers((), (0,), (0,))
    write = lax.scatter_add if add else functools.partial(lax.scatter, unique_indices=True)
    return write(buffer, places[..., None], values, numbers, mode="drop")


def _one_by_one(buffer: Array, places: Array, values: Array, *, add: bool) -> Array:
    places, values = places.ravel(), values.ravel()

    def at(array: Array, index: Array) -> Array:
        return lax.dynamic_slice(array, [index], [1], allow_negative_indices=False)

    def write(number: Array, buffer: Array) -> Array:
        place, value = at(places, number), at(values, number)
        # A negative place is clipped to the first, which gets back what it holds.
        old = at(buffer, place[0])
        new = lax.select(place < 0, old, old + value if add else value)
        return lax.dynamic_update_slice(buffer, new, [place[0]], allow_negative_indices=False)

    return lax.fori_loop(np.int32(0), np.int32(len(places)), write, buffer)


def _batched(arguments: Any, axes: Any, *, add: bool) -> tuple[Array, int]:
    count = next(x.shape[axis] for x, axis in zip(arguments, axes, strict=True) if axis is not None)
    buffer, places, values = (batching.bdim_at_front(*pair, count) for pair in zip(arguments, axes, strict=True))
    firsts = lax.broadcasted_iota(jnp.int32, places.shape, 0) * buffer.shape[1]
    places = jnp.where(places < 0, places, places + firsts)
    return scatter(buffer.ravel(), places, values, add=add).reshape(buffer.shape), 0


_scatter = core.Primitive("write_places")
_scatter.def_impl(_at_once)
_scatter.def_abstract_eval(lambda buffer, places, values, add: buffer)
mlir.register_lowering(_scatter, mlir.lower_fun(_at_once, multiple_results=False))
mlir.register_lowering(_scatter, mlir.lower_fun(_one_by_one, multiple_results=False), platform="cpu")
batching.primitive_batchers[_scatter] = _batched


def scatter(buffer: Array, places: Array, values: Array, *, add: bool) -> Array:
    """`buffer` with the values added at their places, or put in distinct ones. Negative places are skipped."""
    return _scatter.bind(buffer, places.astype(jnp.int32), values.astype(buffer.dtype), add=add)
