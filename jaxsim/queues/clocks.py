"""The times of the streams' next events, and which of them is first."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsim.core.entries import entry, put
from jaxsim.core.lanes import select
from jaxsim.core.tournament import Tournament


class Clock(NamedTuple):
    """Times, and in float32 the error of their rounding, which `after` feeds back.

    Two runs that have met must agree to the last bit, so their clocks share one origin rather than count
    down. Plain sums in float32 would then gain or lose time steadily over a long busy period.
    """

    time: Array
    error: Array | None

    @classmethod
    def at(cls, time: Array) -> "Clock":
        return cls(time, None if time.dtype == jnp.float64 else jnp.zeros_like(time))

    def after(self, duration: Array) -> "Clock":
        if self.error is None:
            return Clock(self.time + duration, None)
        # The error is kept apart from the duration, so that equal sums end equal in any order.
        rough = self.time + duration
        added, finite = rough - self.time, jnp.isfinite(rough)
        error = (self.time - (rough - added)) + (duration - added) + self.error
        time = rough + error
        return Clock(jnp.where(finite, time, rough), jnp.where(finite, error - (time - rough), 0))

    def since(self, earlier: "Clock") -> Array:
        elapsed = self.time - earlier.time
        if self.error is None or earlier.error is None:
            return elapsed
        return jnp.maximum(elapsed + (self.error - earlier.error), 0)


class Calendar(NamedTuple):
    """A clock for each stream: their times in a tournament, and in float32 their errors."""

    tournament: Tournament
    errors: Array | None

    @classmethod
    def of(cls, clocks: Clock) -> "Calendar":
        return cls(Tournament.of(clocks.time), clocks.error)

    def earliest(self) -> tuple[Array, Clock]:
        """The stream whose clock is least, and that clock. Of equal ones it is the first."""
        number, time = self.tournament.earliest()
        return number, Clock(time, entry(self.errors, number))

    def moved(self, number: Array, clock: Clock) -> "Calendar":
        """The calendar with a new clock for one stream."""
        times, errors = put(Clock(self.tournament.times, self.errors), number, clock)
        return Calendar(self.tournament.moved(times, number), errors)

    def moved_twice(self, first: tuple[Array, Clock], second: tuple[Array, Clock], both: Array) -> "Calendar":
        """The calendar after the `first` move, and after the `second` too if `both`."""
        return self.moved(*first).moved(*select(both, second, first))


def one_hot(index: Array, size: int) -> Array:
    return jnp.arange(size, dtype=jnp.int32) == index
