"""The unit in which the real network keeps time, so that events that coincide in exact arithmetic do here.

Only fixed times, the atoms of laws, can make events coincide. A *tick* is the longest time of which they are
all whole multiples. Counted in ticks they add up without rounding, whatever the model's own unit is.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.numbers import Numbers, epsilon, namespace
from jaxsim.core.planning import while_loop
from jaxsim.laws import Law
from jaxsim.laws.tabulated import Tabulated

_MOST_IN_THE_SHORTEST = 2**16
# Other times lie on a binary grid. They add up exactly over thousands of atoms, and no law is blurred.
_GRID_PER_ATOM, _GRID_PER_MEAN = 2.0**-40, 2.0**-30


class Ticks(NamedTuple):
    """The ticks in a unit of the model's time, and the `grid` of times that are no whole number of them.

    A model with no fixed times keeps its own unit, and has a grid of 0.
    """

    rate: Numbers
    grid: Numbers

    @classmethod
    def of(cls, laws: Sequence[Law], tables: Sequence[Tabulated]) -> "Ticks":
        xp = namespace(laws, tables)
        atoms = xp.concatenate([table.atoms for table in tables])
        fixed = (atoms > 0) & (atoms < np.inf)
        shortest = xp.min(atoms, where=fixed, initial=np.inf)
        rate = _common_denominator(xp, xp.where(fixed, atoms / shortest, 1)) / shortest
        longest, least_mean = (
            xp.max(atoms, where=fixed, initial=0),
            xp.asarray([law.mean for law in laws]).min(),
        )
        spacing = xp.minimum(longest * _GRID_PER_ATOM, least_mean * _GRID_PER_MEAN) * rate
        grid = xp.ldexp(xp.ones_like(rate), xp.frexp(spacing)[1])
        return cls(xp.where(fixed.any(), rate, 1), xp.where(fixed.any(), xp.minimum(grid, 1), 0))

    def from_time(self, time: Array, since: Numbers = 0.0) -> Array:
        """The ticks from `since` to `time`. What is a whole number but for rounding becomes one."""

        def counted() -> Array:
            ticks, size = (time - since) * self.rate, (abs(time) + abs(since)) * self.rate
            return jnp.where(
                _is_whole(jnp, ticks, size), jnp.rint(ticks), jnp.rint(ticks / self.grid) * self.grid
            )

        return lax.cond(self.grid > 0, counted, lambda: time - since)

    def to_time(self, ticks: Array) -> Array:
        return ticks / self.rate


def _is_whole(xp: Any, number: Numbers, size: Numbers) -> Numbers:
    """But for the rounding of numbers of this size. In float64 that includes a long sum's."""
    return abs(number - xp.rint(number)) <= max(3 * epsilon(), 2.0**-36) * size


def _common_denominator(xp: Any, ratios: Numbers) -> Numbers:
    """The least number that makes the ratios whole. Any that would make it too large are passed over."""

    def refined(state: tuple[Numbers, Numbers]) -> tuple[Numbers, Numbers]:
        common = state[0] * state[1]
        factors = _denominators(xp, ratios * common, _MOST_IN_THE_SHORTEST / common)
        return common, xp.min(factors, where=factors > 1, initial=np.inf)

    one = xp.ones((), ratios.dtype)
    return while_loop(xp, lambda state: state[1] < np.inf, refined, (one, one))[0]


def _denominators(xp: Any, numbers: Numbers, most: Numbers) -> Numbers:
    """Each number's, by its continued fraction, or infinity if that is over `most`."""

    def unsettled(state: tuple[Numbers, ...]) -> Numbers:
        return (state[1] <= most) & ~_is_whole(xp, numbers * state[1], numbers * state[1])

    def next_convergent(state: tuple[Numbers, ...]) -> tuple[Numbers, ...]:
        earlier, latest, rest = state
        term = xp.floor(1 / rest)
        following = latest, term * latest + earlier, 1 / rest - term
        return tuple(xp.where(unsettled(state), *both) for both in zip(following, state, strict=True))

    first = xp.zeros_like(numbers), xp.ones_like(numbers), numbers % 1
    found = while_loop(xp, lambda state: unsettled(state).any(), next_convergent, first)[1]
    return xp.where(found <= most, found, np.inf)
