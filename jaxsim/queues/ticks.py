"""The unit in which the real network keeps time, so that events that coincide in exact arithmetic do here.

A *tick* is the `common_step` of the fixed times.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.numbers import Numbers, epsilon, namespace
from jaxsim.laws import Law
from jaxsim.laws.forms import Form
from jaxsim.laws.lattice import common_step

# Other times lie on a binary grid. They add up exactly over thousands of atoms, and no law is blurred.
_GRID_PER_ATOM, _GRID_PER_MEAN = 2.0**-40, 2.0**-30


class Ticks(NamedTuple):
    """The ticks in a unit of the model's time, and the `grid` of times that are no whole number of them.

    A model with no fixed times keeps its own unit, and has a grid of 0.
    """

    rate: Numbers
    grid: Numbers

    @classmethod
    def of(cls, laws: Sequence[Law], forms: Sequence[Form]) -> "Ticks":
        xp = namespace(laws, forms)
        atoms = xp.concatenate([form.atoms for form in forms])
        longest, rate = xp.max(atoms, where=atoms < np.inf, initial=0), 1 / xp.asarray(common_step(laws))
        least_mean = xp.asarray([law.mean for law in laws]).min()
        spacing = xp.minimum(longest * _GRID_PER_ATOM, least_mean * _GRID_PER_MEAN) * rate
        grid = xp.ldexp(xp.ones_like(rate), xp.frexp(spacing)[1])
        return cls(xp.where(rate > 0, rate, 1), xp.where(rate > 0, xp.minimum(grid, 1), 0))

    def from_time(self, time: Array, since: Numbers = 0.0) -> Array:
        """The ticks from `since` to `time`. What is a whole number but for rounding becomes one."""

        def counted() -> Array:
            ticks, size = (time - since) * self.rate, (abs(time) + abs(since)) * self.rate
            return jnp.where(
                abs(ticks - jnp.rint(ticks)) <= tie_slack() * size,
                jnp.rint(ticks),
                jnp.rint(ticks / self.grid) * self.grid,
            )

        return lax.cond(self.grid > 0, counted, lambda: time - since)

    def to_time(self, ticks: Array) -> Array:
        return ticks / self.rate


def tie_slack() -> float:
    """The share of itself by which rounding may have moved a time. In float64 that includes a long sum's."""
    return max(3 * epsilon(), 2.0**-36)
