"""Rows of chances, and drawing from one."""

import jax.numpy as jnp
from jax import Array

from jaxsim.core.entries import entry
from jaxsim.core.numbers import Numbers, namespace
from jaxsim.core.record import Record
from jaxsim.core.routing import ROUNDING


class Choices(Record):
    """`sums` is [row, column], flat: running sums of the chances, padded with ones to a power of two.

    A row whose sum is 1 but for rounding is made so exactly, since a population must never leak.
    """

    _static = ("bits",)
    bits: int
    sums: Numbers

    def __init__(self, chances: Numbers) -> None:
        xp, columns = namespace(chances), chances.shape[1]
        sums, bits = xp.cumsum(chances, axis=1), columns.bit_length()
        sums = xp.where(
            (sums >= sums[:, -1:]) & (sums >= 1 - ROUNDING), 1, sums / xp.maximum(sums[:, -1:], 1)
        )
        self._set(
            bits=bits, sums=xp.pad(sums, [(0, 0), (0, (1 << bits) - columns)], constant_values=1).ravel()
        )

    def pick(self, row: Array, uniform: Array) -> Array:
        """A column, or their count for what the row leaves over. It bisects."""
        found = jnp.int32(0)
        for bit in reversed(range(self.bits)):
            beyond = entry(self.sums, (row << self.bits) + found + (1 << bit) - 1) < uniform
            found += beyond.astype(jnp.int32) << bit
        return found
