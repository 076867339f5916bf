"""Root finding for plans."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from jaxsim.core.numbers import Numbers
from jaxsim.core.planning import iterate


def largest_where(
    holds: Callable[[Numbers], Numbers], low: Numbers, high: Numbers, rounds: int = 40, xp: Any = jnp
) -> Numbers:
    """The largest x in [low, high] found at which `holds`, by bisection on log x.

    `holds` is true up to some point and false after it. It acts elementwise. The
    result is `low` if it never holds.
    """

    def halve(ends: tuple[Numbers, Numbers]) -> tuple[Numbers, Numbers]:
        middle = xp.sqrt(ends[0]) * xp.sqrt(ends[1])
        good = holds(middle)
        return xp.where(good, middle, ends[0]), xp.where(good, ends[1], middle)

    return iterate(
        xp, rounds, halve, tuple(xp.broadcast_arrays(xp.asarray(low, float), xp.asarray(high, float)))
    )[0]
