"""Writing to many places of some vectors, in a form that a fused CPU kernel can hold.

XLA's own scatter keeps a loop from being fused. So on a CPU this one is a loop of single writes.
"""

import enum
import functools
import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend import core
from jax.interpreters import batching, mlir

from jaxsim.core.compiler.sharing import once

# A turn of the loop costs as much as a few writes.
_WRITES_PER_TURN = 4


class Mode(enum.Enum):
    """Places must be in range, and differ unless they are added to."""

    ADD = enum.auto()
    PUT = enum.auto()
    """A negative place among several is skipped."""
    PUT_OR_SPARE = enum.auto()
    """It is faster, but a lane at rest may write over the last entry."""


def scatter(vectors: Sequence[Array], places: Array, values: Sequence[Array], *, mode: Mode) -> list[Array]:
    """Vectors of one length, each with its values written at `places`."""
    typed = (value.astype(vector.dtype) for vector, value in zip(vectors, values, strict=True))
    return _scatter.bind(places.astype(jnp.int32), *vectors, *typed, mode=mode)


def halves(operands: Sequence[Any]) -> tuple[Sequence[Any], Sequence[Any]]:
    """The vectors and their values, from the operands after the places."""
    return operands[: len(operands) // 2], operands[len(operands) // 2 :]


def _at_once(places: Array, *operands: Array, mode: Mode) -> list[Array]:
    numbers = lax.ScatterDimensionNumbers((), (0,), (0,))
    write = lax.scatter_add if mode is Mode.ADD else functools.partial(lax.scatter, unique_indices=True)
    pairs = zip(*halves(operands), strict=True)
    return [write(vector, places[..., None], value, numbers, mode="drop") for vector, value in pairs]


def _one_by_one(places: Array, *operands: Array, mode: Mode) -> list[Array]:
    vectors, values = halves(operands)
    places, *values = (once(array) if array.size > 1 else array for array in (places, *values))
    length = len(vectors[0])

    def at(array: Array, index: Sequence[Any]) -> Array:
        return lax.dynamic_slice(array, index, [1] * len(index), allow_negative_indices=False).reshape(1)

    def write(index: list[Any], vectors: Sequence[Array]) -> list[Array]:
        given = at(places, index)
        # The mask spares XLA's clipping. A place that is skipped gets back what it holds.
        place = [given[0] & length - 1 if length.bit_count() == 1 else given[0]]
        pairs = ((at(vector, place), at(value, index)) for vector, value in zip(vectors, values, strict=True))
        skipped = given < 0 if places.ndim and mode is Mode.PUT else np.zeros(1, bool)
        news = [old + new if mode is Mode.ADD else lax.select(skipped, old, new) for old, new in pairs]
        update = functools.partial(lax.dynamic_update_slice, allow_negative_indices=False)
        return [update(vector, new, place) for vector, new in zip(vectors, news, strict=True)]

    def along(index: list[Any], vectors: Sequence[Array]) -> Sequence[Array]:
        if len(index) == places.ndim:
            return write(index, vectors)
        count = places.shape[len(index)]
        together = math.gcd(count, _WRITES_PER_TURN) if len(index) == places.ndim - 1 else 1

        def turn(number: Array, vectors: Sequence[Array]) -> Sequence[Array]:
            for offset in range(together):
                vectors = along([*index, number * together + offset], vectors)
            return vectors

        return lax.fori_loop(np.int32(0), np.int32(count // together), turn, list(vectors))

    return list(along([], vectors))


def _batched(arguments: Any, axes: Any, *, mode: Mode) -> tuple[list[Array], list[int]]:
    count = next(x.shape[axis] for x, axis in zip(arguments, axes, strict=True) if axis is not None)
    places, *operands = (batching.bdim_at_front(*pair, count) for pair in zip(arguments, axes, strict=True))
    vectors, values = halves(operands)
    firsts = lax.broadcasted_iota(jnp.int32, places.shape, 0) * vectors[0].shape[1]
    flat = scatter(
        [x.ravel() for x in vectors], jnp.where(places < 0, places, places + firsts), values, mode=mode
    )
    return [x.reshape(count, -1) for x in flat], [0] * len(flat)


_scatter = core.Primitive("write_places")
_scatter.multiple_results = True
_scatter.def_impl(_at_once)
_scatter.def_abstract_eval(lambda places, *operands, mode: halves(operands)[0])
mlir.register_lowering(_scatter, mlir.lower_fun(_at_once, multiple_results=True))
mlir.register_lowering(_scatter, mlir.lower_fun(_one_by_one, multiple_results=True), platform="cpu")
batching.primitive_batchers[_scatter] = _batched
