"""Where a time falls, for the tallies."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsim.service.engine.grid import quotient
from jaxsim.service.engine.plan import ServicePlan


class Timetable(NamedTuple):
    """The window and the parts.

    A lagged run has no window: all of a stay or a visit counts in the leg where it ends.
    """

    window: tuple[Array, Array] | None
    length: Array
    parts: int

    @classmethod
    def of(cls, plan: ServicePlan) -> "Timetable":
        return cls(None if plan.shape.lagged else plan.window[:2], plan.ticks.length, plan.shape.parts)

    def holds(self, time: Array) -> Any:
        return self.window is None or (time >= self.window[0]) & (time < self.window[1])

    def clipped(self, time: Array) -> Array:
        if self.window is None:
            return time
        start, end = self.window
        return jnp.where(time < start, start, jnp.where(time > end, end, time))

    def place(self, time: Array) -> tuple[Any, Any, Any]:
        """For a time in the window: its period, its part, and the time since that part began."""
        if self.parts == 1:
            return 0, 0, None
        passed = quotient(time, self.length)
        period = quotient(passed, self.parts)
        return period, (passed - period * self.parts).astype(jnp.int32), time - passed * self.length
