"""The whole numbers in which a run keeps time, so that its sums are exact whatever the unit and precision.

Rounding each time to a grid would not keep 3 × 20 s equal to 60 s in minutes. So the grid is made from a
*step* of which the model's fixed times are multiples, cut into a power of two of *grains*. A clock's
*reading* is twice a number of grains. The odd readings let an event follow the others of its instant.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.numbers import Numbers, epsilon, namespace
from jaxsim.laws import Law
from jaxsim.laws.lattice import common_step, rounding_slack

END_OF_TIME = 2**61
"""No run gets this far, and no duration is longer, so that the sum of two readings fits in 64 bits."""
# A run's expected span has about so many grains. Float64 is exact to sixteen spans.
_GRAINS_IN_A_SPAN = 2.0**48
_WORD = 2.0**24
COUNTLESS = 2**30
"""Stands for unlimited servers, an unlimited room, or a tick that never comes."""


class Grid(NamedTuple):
    """The steps in a unit of time, the grains in a step, and the rounding allowed in a whole multiple."""

    steps: Numbers
    grains: Numbers
    slack: Numbers

    @classmethod
    def of(cls, laws: Iterable[Law], span: Numbers) -> "Grid":
        """For runs of about this `span`."""
        step = common_step(laws)
        xp = namespace(step, span)
        step = xp.where(step < _GRAINS_IN_A_SPAN * span, step, span)
        grains = xp.ldexp(0.5, xp.frexp(_GRAINS_IN_A_SPAN * (step / span))[1])
        return cls(1 / step, grains, np.asarray(rounding_slack()))

    @property
    def unit(self) -> Numbers:
        """The time from one reading to the next."""
        return 0.5 / self.grains / self.steps

    @np.errstate(all="ignore")
    def grains_in(self, time: Numbers, may_be_fixed: bool = True) -> Numbers:
        """The nearest whole number, in floats."""
        xp, grains = namespace(self, time), time * (self.steps * self.grains)
        if may_be_fixed:
            whole = xp.rint(time * self.steps) * self.grains
            grains = xp.where(abs(grains - whole) <= self.slack * grains, whole, grains)
        return xp.rint(xp.where(grains < END_OF_TIME / 2, grains, END_OF_TIME / 2))

    def reading(self, time: Array, may_be_fixed: bool = True) -> Array:
        grains = self.grains_in(time, may_be_fixed).astype(reading_type(time.dtype))
        return grains + grains

    def words(self, time: Numbers) -> Numbers:
        """Its grains as two terms on a new last axis, each of which float32 holds."""
        xp, grains = namespace(self, time), self.grains_in(time)
        high = xp.floor(grains / _WORD) * _WORD
        return xp.stack([high, grains - high], axis=-1)

    def aligned_words(self, times: Array) -> Array:
        """`words` for a vector. Times that are whole steps apart but for rounding become exactly so."""
        steps = times * self.steps
        whole, order = jnp.floor(steps), jnp.argsort(steps - jnp.floor(steps))
        phases = (steps - whole)[order]
        rounding = jnp.minimum(epsilon() ** 0.6 * steps.max(), 1 / (64 * len(times)))
        phases = lax.cummax(jnp.where(jnp.diff(phases, prepend=-1.0) > rounding, phases, 0))
        return jnp.round(jnp.stack([whole, jnp.zeros_like(phases).at[order].set(phases)], -1) * self.grains)


def reading_type(floats: Any) -> np.dtype:
    """A CPU's vectors are quicker with floats, and a device that wants float32 is quicker with integers."""
    return np.dtype(np.float64 if floats == np.float64 else np.int64)


def reading_of(words: Array) -> Array:
    return 2 * words.astype(reading_type(words.dtype)).sum(axis=-1)


def instant(reading: Array) -> Array:
    """The even reading of its instant."""
    return 2 * jnp.floor(reading * 0.5) if reading.dtype.kind == "f" else reading & -2


def earliest(readings: Array) -> Array:
    """The index of the first of the least. `argmin` of 64-bit integers cannot be lowered beside float32."""
    count = len(readings)
    return jnp.where(readings == readings.min(), np.arange(count, dtype=np.int32), count - 1).min()


def quotient(reading: Array, divisor: Any) -> Array:
    """Rounded down, for a reading from 0 up."""
    return jnp.floor(reading / divisor) if reading.dtype.kind == "f" else lax.div(reading, jnp.int64(divisor))


def scaled(duration: Array, factor: Array) -> Array:
    """To the nearest grain, and exactly if the factor is 1."""
    grains = jnp.rint(jnp.minimum(duration.astype(factor.dtype) * factor / 2, END_OF_TIME / 2))
    return jnp.where(factor == 1, duration, 2 * grains.astype(duration.dtype))


def words_of(field: Array) -> tuple[Array, ...]:
    """The bits of a reading, or of any other number, as one or two words."""
    if field.dtype.itemsize < 8:
        return (
            field.astype(jnp.uint32)
            if field.dtype.kind == "b"
            else lax.bitcast_convert_type(field, jnp.uint32),
        )
    bits = lax.bitcast_convert_type(field, jnp.int64) if field.dtype.kind == "f" else field
    return bits.astype(jnp.uint32), (bits >> 32).astype(jnp.uint32)


def as_whole(values: Any) -> Numbers:
    """As int32, and at most `COUNTLESS`."""
    xp = namespace(values)
    return xp.fmin(xp.asarray(values, float), COUNTLESS).astype(np.int32)
