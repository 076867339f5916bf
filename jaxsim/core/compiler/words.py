"""Arrays of any types, laid end to end in one row of 32-bit words.

A caller without 64 bits enabled can carry such a row through `scan`, and a kernel changes it where it lies.
"""

import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_WORDS_IN_A_CACHE_LINE = 16


def _length(array: Any) -> int:
    return -(-math.prod(array.shape) * array.dtype.itemsize // 4)


def layout(arrays: Sequence[Any]) -> tuple[list[int], int]:
    """The word at which each array begins, and the length of the row.

    The shortest come first, to share lines of the cache. An odd number of lines keeps the same entry of many
    rows from falling on one set of them.
    """
    starts, end = [0] * len(arrays), 0
    for number in sorted(range(len(arrays)), key=lambda number: _length(arrays[number])):
        starts[number] = end + end % 2 * (arrays[number].dtype.itemsize == 8)
        end = starts[number] + _length(arrays[number])
    return starts, (-(-end // _WORDS_IN_A_CACHE_LINE) | 1) * _WORDS_IN_A_CACHE_LINE


def joined(low: Array, high: Array) -> Array:
    """Two words as one of 64 bits. It needs those enabled."""
    return high.astype(np.uint64) << 32 | low.astype(np.uint64)


def halves(wide: Array) -> tuple[Array, Array]:
    """The low word and the high one."""
    return wide.astype(np.uint32), (wide >> 32).astype(np.uint32)


def unpacked(words: Array, like: Sequence[Any]) -> list[Array]:
    """The arrays in a row, which have these shapes and types."""

    def read(start: int, one: Any) -> Array:
        part = words[start : start + _length(one)]
        part = joined(*jnp.unstack(part.reshape(-1, 2), axis=1)) if one.dtype.itemsize == 8 else part
        part = lax.bitcast_convert_type(part, np.uint8 if one.dtype == bool else one.dtype)
        return part.ravel()[: math.prod(one.shape)].reshape(one.shape).astype(one.dtype)

    return list(map(read, layout(like)[0], like))


def packed(arrays: Sequence[Array]) -> Array:
    (starts, length), parts, end = layout(arrays), [], 0
    for start, array in sorted(zip(starts, arrays, strict=True), key=lambda pair: (pair[0], pair[1].size)):
        flat, size = (
            array.ravel().astype(np.uint8 if array.dtype == bool else array.dtype),
            array.dtype.itemsize,
        )
        if size == 8:
            flat = jnp.stack(halves(lax.bitcast_convert_type(flat, np.uint64)), axis=1).ravel()
        elif size < 4:
            flat = jnp.pad(flat, (0, -len(flat) % (4 // size))).reshape(-1, 4 // size)
        parts += [jnp.zeros(start - end, np.uint32), lax.bitcast_convert_type(flat, np.uint32)]
        end = start + _length(array)
    return jnp.concatenate([*parts, jnp.zeros(length - end, np.uint32)])
