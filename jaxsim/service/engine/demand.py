"""The arrivals from outside, and the ticks at which rates and staffing change. No customer affects them."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.entries import entry, row_of
from jaxsim.core.lanes import select
from jaxsim.core.streams import Stream
from jaxsim.queues.clocks import one_hot
from jaxsim.service.engine.grid import COUNTLESS
from jaxsim.service.engine.plan import ServicePlan

GAP, BATCH, SERVICE, PATIENCE, ROUTE = range(0, 10, 2)
PER_VISIT = 10
"""A number's slot in its source's stream is its purpose, plus this for each earlier visit."""
# Number 0 is the first gap, which has no customer to use this slot.
_PHASE = SERVICE
# In the run's own stream, past the two slots of the demand factor.
_PART_FACTOR = 2


class Clockwork(NamedTuple):
    """Where a run is in time. A *tick* begins each part of each period.

    Attributes:
        tick: the latest.
        part: the part of the period.
        row: the row of the plan's `levels` in force.
        next: when the next tick comes.
    """

    tick: Array
    part: Array
    row: Array
    next: Array

    @classmethod
    def at(cls, plan: ServicePlan, tick: Array) -> "Clockwork":
        (length, last), parts = plan.ticks, np.int32(plan.shape.parts)
        late, part = tick - last, lax.rem(tick, parts)
        row = jnp.where(late > 0, parts + jnp.minimum(late, parts - 1), part)
        over = (late >= parts - 1) & (last < COUNTLESS) | (not plan.shape.ticking)
        return cls(
            tick, part, row, jnp.where(over, plan.shape.never, (tick + 1).astype(length.dtype) * length)
        )


class Demand(NamedTuple):
    """The sources. Each spends its gaps at its pace, which is 1 for a renewal stream.

    Attributes:
        arrivals: [source], when it next sends someone, if its pace lasts.
        rests: [source], what will be left of its gap at the next tick; None without ticks.
        paces: [source], in this part of this period.
        numbers: [source], the number of its next customer.
        members: [source], those of its present batch who are still to come; None without batches.
        factor: the period's demand factor, if there is one.
        modulation: [source], the factor that an environment puts on its pace.
    """

    arrivals: Array
    rests: Array | None
    paces: Array
    numbers: Array
    members: Array | None
    factor: Array | None
    modulation: Array | None = None

    @classmethod
    def opened(cls, plan: ServicePlan, stream: Stream, clock: Clockwork, known: Array) -> "Demand":
        """At time 0. A first gap is drawn wherever the `known` one is 0."""
        sources = jnp.arange(plan.shape.sources, dtype=jnp.int32)

        @plan.shape.drawing()
        def first_gap(source: Array) -> Array:
            own = stream.child(source)
            if plan.spans is not None:
                # The stream is then stationary: time 0 falls evenly within a length-biased gap.
                span = plan.spans.draw(own, jnp.int32(0), source, slot=GAP, any_law=True)
                return span * own.uniform(0, _PHASE)
            return _gap(plan, own, jnp.int32(0), source, own.signed_share(0, GAP))

        factor = _factor(plan, stream, clock.tick) if plan.shape.factor else None
        paces, none = _paces(plan, stream, clock, factor), jnp.zeros_like(sources)
        arrivals, rests = _spending(
            plan, clock, jnp.zeros((), known.dtype), lax.map(first_gap, sources), paces
        )
        members = None if plan.batches is None else none
        return cls(jnp.where(known > 0, known, arrivals), rests, paces, none + 1, members, factor)

    def next(self, plan: ServicePlan) -> tuple[Array, Array]:
        """The source of the next arrival, and its time if no tick comes first."""
        time, sources = self.arrivals.min(), jnp.arange(len(self.arrivals), dtype=jnp.int32)
        source = jnp.where(self.arrivals > time, len(sources) - 1, sources).min()
        return source, jnp.where(time < plan.window.stop, time, plan.shape.never)

    def arrived(
        self,
        plan: ServicePlan,
        own: Stream,
        clock: Clockwork,
        now: Array,
        source: Array,
        due: Array,
        share: Array,
    ) -> tuple["Demand", Array]:
        """After `source` sends a customer if one is `due`, and whether one came. None does in a batch of 0.

        `own` is the source's stream, and `share` its number for the next gap.
        """
        number, here = entry(self.numbers, source), one_hot(source, len(self.numbers)) & due
        members, comes, renews = None, due, here
        with plan.shape.drawing():
            gap = _gap(plan, own, number, source, share)
        if plan.batches is not None and self.members is not None:
            with plan.shape.drawing():
                size = plan.batches.draw(own, number, source, slot=BATCH, any_law=True)
            left = entry(self.members, source)
            left = jnp.where(left == 0, size.astype(jnp.int32), left)
            members = jnp.where(here, jnp.maximum(left - 1, 0), self.members)
            comes, renews = due & (left > 0), here & (left <= 1)
        arrival, rest = _spending(plan, clock, now, gap, entry(self.paces, source))
        after = self._replace(
            arrivals=jnp.where(renews, arrival, self.arrivals),
            rests=None if rest is None or self.rests is None else jnp.where(renews, rest, self.rests),
            numbers=self.numbers + here,
            members=members,
        )
        return after, comes

    def ticked(self, plan: ServicePlan, stream: Stream, before: Clockwork) -> tuple["Demand", Clockwork]:
        """After the next tick. A renewal stream keeps its time, which may tie with another."""
        assert self.rests is not None
        clock, factor = Clockwork.at(plan, before.tick + 1), self.factor
        if factor is not None:
            period = lax.div(clock.tick, np.int32(plan.shape.parts))
            factor = lax.cond(clock.part == 0, lambda: _factor(plan, stream, period), lambda: self.factor)
        paces = _paces(plan, stream, clock, factor) * (1 if self.modulation is None else self.modulation)
        arrivals, rests = _spending(plan, clock, before.next, jnp.maximum(self.rests, 0), paces)
        arrivals = jnp.where(plan.scaled, arrivals, self.arrivals)
        return self._replace(arrivals=arrivals, rests=rests, paces=paces, factor=factor), clock

    def factors(self, plan: ServicePlan, stream: Stream, clock: Clockwork) -> Array:
        """[source], what the period and the part multiply its rate by."""
        return _paces(plan._with(paces=jnp.ones_like(plan.paces)), stream, clock, self.factor)

    def modulated(
        self,
        plan: ServicePlan,
        stream: Stream,
        clock: Clockwork,
        now: Array,
        modulation: Array,
        afresh: Array,
        gaps: Array,
    ) -> "Demand":
        """With a new `modulation` from `now`. The sources that start `afresh` take these `gaps`."""
        paces = _paces(plan, stream, clock, self.factor) * modulation
        afresh &= True if self.members is None else self.members == 0
        arrivals, rests = select(
            afresh, _spending(plan, clock, now, gaps, paces), (self.arrivals, self.rests)
        )
        return self._replace(arrivals=arrivals, rests=rests, paces=paces, modulation=modulation)


def _spending(
    plan: ServicePlan, clock: Clockwork, now: Array, gap: Array, pace: Array
) -> tuple[Array, Array | None]:
    """When a gap that begins `now` ends at this pace, which may be 0, and what is left at the next tick."""
    arrival = now + plan.grid.reading(gap / pace, plan.gaps is not None)
    if not plan.shape.ticking:
        return arrival, None
    return arrival, gap - pace * plan.grid.unit * (clock.next - now).astype(gap.dtype)


def _paces(plan: ServicePlan, stream: Stream, clock: Clockwork, factor: Array | None) -> Array:
    paces = row_of(plan.paces, clock.part, plan.shape.sources)
    if plan.ticks_per_rate is not None:
        with plan.shape.drawing():
            number = lax.div(clock.tick, plan.ticks_per_rate)
            own = plan.times.draw(stream, number, 2 * plan.shape.cells + 1, slot=_PART_FACTOR)
        factor = own if factor is None else factor * own
    return paces if factor is None else jnp.where(plan.scaled, paces * factor, paces)


def _factor(plan: ServicePlan, stream: Stream, period: Array) -> Array:
    with plan.shape.drawing():
        return plan.times.draw(stream, period, 2 * plan.shape.cells)


def _gap(plan: ServicePlan, own: Stream, number: Array, source: Array, share: Array) -> Array:
    if plan.gaps is None:
        return jnp.abs(jnp.log(as_uniform(share)))
    return plan.gaps.draw(own, number, source, slot=GAP, share=share, any_law=True)


def as_uniform(share: Array) -> Array:
    """A `Stream.signed_share` as a uniform on (0, 1]."""
    return jnp.where(share > 0, share, 1 + share)
