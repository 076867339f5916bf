"""The arrivals from outside, and the ticks at which rates and staffing change. No customer affects them."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.entries import entry, row_of
from jaxsim.core.streams import Stream
from jaxsim.queues.clocks import one_hot
from jaxsim.service.plan import COUNTLESS, Plan

GAP, BATCH, SERVICE, PATIENCE, ROUTE = range(0, 10, 2)
PER_VISIT = 10
"""A number's slot in its source's stream is its purpose, plus this for each earlier visit."""
# Number 0 is the first gap, which has no customer to use this slot.
_PHASE = SERVICE


class Clockwork(NamedTuple):
    """Where a run is in time.

    Attributes:
        tick, origin: the latest tick, and the one from which the clocks count.
        part: the part of the period.
        row: the row of the plan's `levels` in force.
        next: when the next tick comes.
    """

    tick: Array
    origin: Array
    part: Array
    row: Array
    next: Array

    @classmethod
    def at(cls, plan: Plan, tick: Array, origin: Array) -> "Clockwork":
        ticks, parts = plan.ticks, np.int32(plan.shape.parts)
        passed = lax.div(tick, ticks.per_part) if plan.shape.epochs else tick
        late = passed - ticks.last // ticks.per_part
        part = lax.rem(passed, parts)
        row = jnp.where(tick > ticks.last, parts + jnp.minimum(late, parts - 1), part)
        over = (tick >= ticks.last) & (late >= parts - 1) & (ticks.last < COUNTLESS)
        never = over | (not plan.shape.ticking)
        return cls(tick, origin, part, row, jnp.where(never, jnp.inf, (tick + 1 - origin) * ticks.length))

    def read(self, plan: Plan, time: Array) -> Array:
        """A time since the run began, as the clocks show it."""
        return time - self.origin * plan.ticks.length if plan.shape.epochs else time


class Demand(NamedTuple):
    """The sources. Each spends its gaps at its pace, which is 1 for a renewal stream.

    Attributes:
        gaps: [source], what was left of its gap at the latest tick.
        numbers: [source], the number of its next customer.
        members: [source], those of its present batch who are still to come; None without batches.
        factor: the period's demand factor, if there is one.
    """

    gaps: Array
    numbers: Array
    members: Array | None
    factor: Array | None

    @classmethod
    def opened(cls, plan: Plan, stream: Stream, known: Array) -> "Demand":
        """At time 0. A first gap is drawn wherever the `known` one is 0."""
        sources = jnp.arange(plan.shape.sources, dtype=jnp.int32)

        def first_gap(source: Array) -> Array:
            own = stream.child(source)
            if plan.spans is not None:
                # The stream is then stationary: time 0 falls evenly within a length-biased gap.
                span = plan.spans.draw(own, jnp.int32(0), source, slot=GAP, any_law=True)
                return _coarse(plan, span * own.uniform(0, _PHASE))
            return _gap(plan, own, jnp.int32(0), source, own.signed_share(0, GAP))

        drawn = lax.map(first_gap, sources)
        gaps, none = jnp.where(known > 0, known, drawn), jnp.zeros_like(sources)
        factor = _factor(plan, stream, jnp.int32(0)) if plan.shape.factor else None
        return cls(gaps, none + 1, None if plan.batches is None else none, factor)

    def paces(self, plan: Plan, clock: Clockwork) -> Array:
        paces = row_of(plan.paces, clock.part, plan.shape.sources)
        return paces if self.factor is None else paces * jnp.where(plan.scaled, self.factor, 1)

    def next(self, plan: Plan, clock: Clockwork) -> tuple[Array, Array]:
        """The source of the next arrival, and its time if no tick comes first."""
        paces = self.paces(plan, clock)
        times = jnp.where(paces > 0, self.gaps / paces, jnp.inf)
        time, sources = times.min(), jnp.arange(len(times), dtype=jnp.int32)
        source = jnp.where(times > time, len(times) - 1, sources).min()
        time += (clock.tick - clock.origin) * plan.ticks.length if plan.shape.ticking else 0
        ceased = (time >= clock.read(plan, plan.window.stop)) | (clock.tick > plan.ticks.last)
        return source, jnp.where(ceased, jnp.inf, time)

    def arrived(
        self, plan: Plan, own: Stream, source: Array, fires: Array, share: Array
    ) -> tuple["Demand", Array]:
        """After `source` sends a customer if it `fires`, and whether one came. None does in a batch of 0.

        `own` is the source's stream, and `share` its number for the next gap.
        """
        number, here = entry(self.numbers, source), one_hot(source, len(self.gaps)) & fires
        members, comes, renews = None, fires, here
        if plan.batches is not None and self.members is not None:
            size = plan.batches.draw(own, number, source, slot=BATCH, any_law=True).astype(jnp.int32)
            left = entry(self.members, source)
            left = jnp.where(left == 0, size, left)
            members = jnp.where(here, jnp.maximum(left - 1, 0), self.members)
            comes, renews = fires & (left > 0), here & (left <= 1)
        gaps = self.gaps + jnp.where(renews, _gap(plan, own, number, source, share), 0)
        return Demand(gaps, self.numbers + here, members, self.factor), comes

    def ticked(
        self, plan: Plan, stream: Stream, clock: Clockwork, ticks: Array
    ) -> tuple["Demand", Clockwork]:
        """After the next tick, if it `ticks`."""
        gaps = jnp.where(ticks, self.gaps - self.paces(plan, clock) * plan.ticks.length, self.gaps)
        clock, factor = Clockwork.at(plan, clock.tick + ticks, clock.origin), self.factor
        if factor is not None:
            whole = plan.ticks.per_part * plan.shape.parts
            period = lax.div(clock.tick, whole)
            begins = ticks & (clock.tick == period * whole)
            factor = lax.cond(begins, lambda: _factor(plan, stream, period), lambda: self.factor)
        return self._replace(gaps=gaps, factor=factor), clock


def _coarse(plan: Plan, time: Array) -> Array:
    """`time` with only the bits that the clocks will always hold, so that times which should tie do."""
    reach = plan.ticks.length * plan.ticks.per_epoch if plan.shape.epochs else plan.window.end
    grid = jnp.ldexp(jnp.finfo(time.dtype).eps, jnp.frexp(reach)[1])
    return jnp.round(time / grid) * grid


def _factor(plan: Plan, stream: Stream, period: Array) -> Array:
    return plan.times.draw(stream, period, 2 * plan.shape.cells)


def _gap(plan: Plan, own: Stream, number: Array, source: Array, share: Array) -> Array:
    if plan.gaps is None:
        return jnp.abs(jnp.log(as_uniform(share)))
    return plan.gaps.draw(own, number, source, slot=GAP, share=share, any_law=True)


def as_uniform(share: Array) -> Array:
    """A `Stream.signed_share` as a uniform on (0, 1]."""
    return jnp.where(share > 0, share, 1 + share)
