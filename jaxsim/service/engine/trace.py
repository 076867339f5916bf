"""Running a network on given customers: a plan's `Trace` in place of its sources."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsim.core.entries import entry
from jaxsim.service.engine.demand import Clockwork
from jaxsim.service.engine.plan import ServicePlan


class Cursor(NamedTuple):
    """It stands in for `Demand`. A customer's number is their row, so the sources share one of `numbers`."""

    numbers: Array

    def next(self, plan: ServicePlan) -> tuple[Array, Array]:
        assert plan.trace is not None
        source, tick, offset = entry(
            (plan.trace.sources, plan.trace.ticks, plan.trace.offsets), self.numbers[0]
        )
        time = tick.astype(plan.ticks.length.dtype) * plan.ticks.length + plan.grid.reading(offset)
        return source, jnp.where(time < plan.window.stop, time, plan.shape.never)

    def arrived(self, *_: Any, due: Array, share: Array) -> tuple["Cursor", Array]:
        return Cursor(self.numbers + due), due

    def ticked(self, plan: ServicePlan, _: Any, before: Clockwork) -> tuple["Cursor", Clockwork]:
        return self, Clockwork.at(plan, before.tick + 1)


def given_or(drawn: Array, plan: ServicePlan, row: Array, visit: Array, is_patience: Array) -> Array:
    """A service or patience: the trace's, if this is a first visit and it has one."""
    if plan.trace is None:
        return drawn
    given = jnp.where(is_patience, entry(plan.trace.patience, row), entry(plan.trace.services, row))
    return jnp.where((visit == 1) & (given >= 0), given, drawn)
