"""Several small whole numbers in one word, which lanes then read and write at the price of one."""

import functools
import operator
from typing import Any, TypeVar

import jax.numpy as jnp
from jax import Array

Fields = TypeVar("Fields", bound=tuple)


def pack(fields: tuple, sizes: tuple) -> Array:
    """Each field runs from 0 to below its size, and together they take at most 31 bits."""
    pairs = zip(fields, _places(sizes), strict=True)
    return functools.reduce(
        operator.or_, (jnp.asarray(field, jnp.int32) << shift for field, (shift, mask) in pairs if mask)
    )


def unpack(word: Array, sizes: Fields) -> Fields:
    """The fields, as a named tuple of the type of `sizes`."""
    return type(sizes)(*(word >> shift & mask for shift, mask in _places(sizes)))


def _places(sizes: Any) -> list[tuple[int, int]]:
    widths = [(size - 1).bit_length() for size in sizes]
    if sum(widths) > 31:
        raise OverflowError(f"{sizes} do not fit in a word.")
    return [(sum(widths[:number]), (1 << width) - 1) for number, width in enumerate(widths)]
