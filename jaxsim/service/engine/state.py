"""A service network between two steps."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxsim.core.draws import Status, status_if
from jaxsim.core.entries import entry
from jaxsim.core.packing import pack
from jaxsim.core.streams import Stream
from jaxsim.core.tournament import Tournament
from jaxsim.service.engine.demand import Clockwork, Demand
from jaxsim.service.engine.lines import NOBODY, Lines
from jaxsim.service.engine.plan import ServicePlan, Shape
from jaxsim.service.engine.trace import Cursor
from jaxsim.service.rules.rule import Support


class Place(NamedTuple):
    """Who a customer is and where, packed into a word.

    Attributes:
        source: where they came from. Those present at the start may have a number past the last source's.
        team: whose server they are on, where there are pools.
        waiting: whether they are in line. If not they are on a server, being served or blocked.
    """

    source: Array
    station: Array
    team: Array
    waiting: Array

    @classmethod
    def sizes(cls, shape: Shape) -> "Place":
        return cls(shape.sources + 1, shape.stations, shape.teams if shape.pooled else 1, 2)  # type: ignore[arg-type]


class Kept(NamedTuple):
    """A server that a customer keeps at a station left behind: its team, or `NOBODY`; and since when."""

    team: Array
    since: Array


class Customer(NamedTuple):
    """One customer, or with a leading axis all the slots.

    Attributes:
        number: with the source and `visit`, the address of their random numbers.
        visit: twice the visits begun, plus 1 if they entered before the tallies' end. In a lagged
            run, or where a deadlock is possible, a free slot has under 2.
        entered, since: when they entered the network, and their present line or server.
        asked: where there is blocking, when they came to their line or were first blocked from it.
        wants: where a deadlock is possible, the station that they wait for.
        kind: their class, where it can change.
        work: where a rule needs it, the time of their service, or what an interruption left of it; or -1.
        kept: an entry for each station with a `keep_until`.
        marks: what each rule records of them.
    """

    place: Array
    number: Array
    visit: Array
    entered: Array
    since: Array
    asked: Array | None
    wants: Array | None
    kind: Array | None
    work: Array | None
    kept: tuple[Kept, ...]
    marks: dict[str, Any]

    @classmethod
    def entering(cls, plan: ServicePlan, source: Array, number: Array, now: Array) -> "Customer":
        shape, zero = plan.shape, jnp.int32(0)
        station, kind = entry((plan.entries, plan.kinds), source)
        return cls(
            place=pack(Place(source, station, zero, zero), Place.sizes(shape)),
            number=number,
            visit=zero if shape.lagged else (now < plan.window.end).astype(jnp.int32),
            entered=now,
            since=now,
            asked=now if shape.blocking else None,
            wants=station if shape.may_deadlock else None,
            kind=kind if Support.CLASSES in shape.support else None,
            work=jnp.full_like(now, -1) if Support.WORK in shape.support else None,
            kept=(Kept(jnp.int32(NOBODY), now),) * shape.keepers,
            marks={rule.name: rule.marks(plan) for rule in plan.rules},
        )


class Counts(NamedTuple):
    """[class, station]. Those in service include the blocked."""

    in_line: Array
    in_service: Array


class Start(NamedTuple):
    """The customers who are present at time 0. A run takes its times as the readings of a clock.

    Attributes:
        customers: [station].
        services: [server, station], the time left of each service in progress, longest first.
        gaps: [source], the time to its next arrival, or 0 to draw one.
        sources: at a lone station, where each came from. `services` then goes on with the patience left to
            those in line. Without it there is one class, and nobody gives up.
    """

    customers: Array
    services: Array
    gaps: Array
    sources: Array | None = None


class State(NamedTuple):
    """The network, with each customer in a slot.

    Attributes:
        timers: when each slot's service or patience ends. Their ranks are *tickets*: the step at which each
            was set. Those order the lines of a shared pool too, and nothing depends on who has which slot.
        busy: [team], its servers that are serving, blocked or kept.
        waiting: [station], those in line, where there are rooms.
        counts: where a rule needs them.
        rules: the state of each.
        still, fault: with rules, the steps since time moved on, and any `Status` that has ended the run.
        early: those inside who entered before the tallies' end.
        full: whether someone came who found no slot.
    """

    now: Array
    customers: Customer
    timers: Tournament
    lines: Lines
    busy: Array
    waiting: Array | None
    demand: Demand | Cursor
    clock: Clockwork
    counts: Counts | None
    rules: dict[str, Any]
    still: Array | None
    fault: Array | None
    early: Array
    steps: Array
    full: Array

    @classmethod
    def opened(cls, plan: ServicePlan, stream: Stream, start: Start | None, capacity: int) -> "State":
        shape, zero = plan.shape, jnp.int32(0)
        now, clock = jnp.zeros((), shape.never.dtype), Clockwork.at(plan, zero)
        if start is None:
            counts = jnp.zeros(shape.stations, jnp.int32)
            start = Start(counts, jnp.full((1, shape.stations), now), jnp.full(shape.sources, now))
        # With pools nobody is present.
        serving = (
            start.customers if shape.pooled else jnp.minimum(start.customers, plan.levels[: shape.teams])
        )
        ends = jnp.cumsum(start.customers, dtype=jnp.int32)
        firsts, slots = ends - start.customers, jnp.arange(capacity, dtype=jnp.int32)
        passed = jnp.searchsorted(ends, slots, side="right", method="scan_unrolled")
        station = jnp.minimum(passed, shape.stations - 1).astype(jnp.int32)
        rank = slots - firsts[station]
        served = rank < serving[station]
        none = jnp.zeros_like(slots)
        listed, timed, source, number = (
            jnp.minimum(rank, len(start.services) - 1),
            served,
            none + shape.sources,
            slots,
        )
        if start.sources is not None:
            # Those who are still to come have the numbers from 1 up.
            timed, source, number = slots < ends[-1], start.sources[listed], -1 - slots
        due = jnp.where(timed, start.services[listed, station], shape.never)
        anyone = Customer.entering(plan, zero, zero, now - 2)
        customers = jax.tree.map(lambda field: jnp.full(capacity, field), anyone)._replace(
            place=pack(Place(source, station, none, ~served), Place.sizes(shape)),
            number=number,
            visit=jnp.where(slots < ends[-1], 3, none),
        )
        nobody = jnp.zeros((shape.classes, shape.stations), jnp.int32)
        both_ways = shape.patience or Support.POSITIONS in shape.support
        others = 0, shape.lines - shape.stations
        state = cls(
            now=now,
            customers=customers,
            timers=Tournament.of(due, slots - capacity if shape.tickets else None),
            lines=Lines.of(
                jnp.pad(firsts + serving, others), jnp.pad(ends, others), ends[-1], capacity, both_ways
            ),
            busy=jnp.zeros(shape.teams, jnp.int32) if shape.pooled else serving,
            waiting=start.customers - serving if shape.rooms else None,
            demand=Cursor(zero[None]) if plan.trace else Demand.opened(plan, stream, clock, start.gaps),
            clock=clock,
            counts=Counts(nobody, nobody) if Support.COUNTS in shape.support else None,
            rules={rule.name: rule.initial(plan, stream, capacity) for rule in plan.rules},
            still=zero if plan.rules else None,
            fault=zero if plan.rules else None,
            early=ends[-1],
            steps=zero,
            full=ends[-1] >= capacity,
        )
        return plan.through("opened", stream, state)

    def beside(self, plan: ServicePlan, elder: "State", now: Array) -> "State":
        """This empty network as a copy that starts `now`, and has the demand that its elder has."""
        rules = {rule.name: rule.inherited(rule.own(self), rule.own(elder)) for rule in plan.rules}
        return self._replace(now=now, demand=elder.demand, clock=elder.clock, rules=rules)

    def faulted(self, where: Array, status: Any) -> "State":
        """The first fault stands."""
        assert self.fault is not None
        return self._replace(fault=jnp.where(where & (self.fault == 0), jnp.int32(status), self.fault))

    @property
    def status(self) -> Array:
        """Why it can go no further, or 0."""
        return status_if(self.full, Status.BUFFER_FULL, 0 if self.fault is None else self.fault)

    @property
    def stopped(self) -> Array:
        return self.full if self.fault is None else self.full | (self.fault != 0)

    @property
    def counted(self) -> Counts:
        assert self.counts is not None
        return self.counts

    @property
    def tickets(self) -> Array:
        assert self.timers.ranks is not None
        return self.timers.ranks

    @property
    def inside(self) -> Array:
        """[slot], whether it holds a customer."""
        return (self.customers.visit > 1) & (jnp.arange(len(self.customers.visit)) != self.lines.spare)
