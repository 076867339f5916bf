"""The two quotes counted in ticks, as the book and the quote process both keep them."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import Numbers, is_traced, namespace
from jaxsim.order_book.paths import Start


class Quotes(NamedTuple):
    """The bid's rise since time 0, and the spread, in ticks. Whole numbers of ticks add up exactly."""

    rise: Array
    spread: Array

    def moved(self, outward: Array) -> "Quotes":
        return Quotes(self.rise - outward[0], self.spread + outward[0] + outward[1])

    def prices(self, first_bid: Array, unit: Array) -> Array:
        return first_bid + unit * jnp.stack([self.rise, self.rise + self.spread])

    @property
    def extent(self) -> Array:
        return jnp.abs(self.rise) + self.spread


def in_whole_ticks(start: Start, tick: Numbers) -> tuple[Start, Any]:
    """`start` with its spread in ticks, and whether that is a whole number above 0."""
    ticks = start.spread / tick
    whole = namespace(ticks).round(ticks)
    valid = (abs(ticks - whole) < 0.05) & (whole >= 1)
    if not is_traced(valid) and not valid:
        raise ModelError(
            f"start has a spread of {start.spread:g}: give a whole number of ticks of {tick:g}, at least one."
        )
    return start._replace(spread=whole), valid & start.is_valid
