"""One step of a service network: the next event, what it decides, the state after it, and its record.

A step moves at most one customer.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core.draws import Status
from jaxsim.core.entries import entry, put
from jaxsim.core.lanes import select
from jaxsim.core.packing import pack
from jaxsim.core.streams import Stream
from jaxsim.queues.clocks import one_hot
from jaxsim.service.engine.decide import Turn, decide
from jaxsim.service.engine.events import Openings, next_event
from jaxsim.service.engine.lines import NOBODY, Lines
from jaxsim.service.engine.plan import ServicePlan, Shape
from jaxsim.service.engine.state import Counts, Customer, Kept, Place, State

# Time may stand still for so many steps, and for so many more for each slot at each station.
_STILL_STEPS, _STILL_STEPS_EACH = 2**16, 4


class Outcome(NamedTuple):
    """The fields of a `Turn` that the tallies read, to be packed into a word."""

    to: Array
    vacates: Array
    begins: Array
    abandons: Array
    lost: Array
    finishes: Array
    enters: Array
    leaves: Array

    @classmethod
    def sizes(cls, shape: Shape) -> "Outcome":
        return cls(shape.stations + 1, *[2] * 7)  # type: ignore[arg-type]


class Move(NamedTuple):
    """A step's record for the tallies.

    Attributes:
        place, outcome: the customer's `Place` before it, and its `Outcome`, both packed.
        kinds: their class before and after it, where that can change.
        asked: when they came to the station that they go to, or were blocked from it, where they can be.
        released: the kept servers that they gave up or went back to.
        spare, shift_change: with parts, those of its event.
        before, gauges: with gauges, the time of the step before, and their levels since then.
    """

    place: Array
    outcome: Array
    kinds: tuple[Array, Array] | None
    entered: Array
    since: Array
    asked: Array | None
    now: Array
    released: tuple[Kept, ...]
    spare: Array | None
    shift_change: Array | None
    before: Array | None
    gauges: dict[str, Array]


def step(plan: ServicePlan, stream: Stream, state: State) -> tuple[State, Move]:
    openings = Openings.of(plan, state)
    for rule in plan.rules:
        state = rule.prepare(plan, stream, state, openings)
    turn = decide(plan, stream, state, next_event(plan, state, openings))
    after, released = _applied(plan, stream, state, turn)
    return plan.through("apply", stream, state, turn, after), _recorded(plan, state, turn, released)


def _applied(plan: ServicePlan, stream: Stream, state: State, turn: Turn) -> tuple[State, tuple[Kept, ...]]:
    """With the kept servers that were released."""
    shape, event, slot = plan.shape, turn.event, turn.slot
    demand, clock = turn.demand, state.clock
    if shape.ticking:
        demand, clock = lax.cond(
            event.shift_change,
            lambda: state.demand.ticked(plan, stream, state.clock),
            lambda: (demand, clock),
        )
    busy, kept, released = _servers(plan, state.busy, turn)
    record = _customer(shape, turn, kept), turn.ticket if shape.tickets else None
    record = select(event.other, entry((state.customers, state.timers.ranks), slot), record)
    customers, tickets, timers = put(
        (state.customers, state.timers.ranks, state.timers.times), slot, (*record, turn.timer)
    )
    waiting, left_line = state.waiting, turn.vacates & turn.at.waiting
    if waiting is not None:
        waiting += _at(turn.to, shape.stations, turn.queues) - _at(turn.at.station, shape.stations, left_line)
    after = state._replace(
        now=event.now,
        customers=customers,
        timers=state.timers.moved(timers, slot, tickets),
        lines=_lines(state.lines, turn),
        busy=busy,
        waiting=waiting,
        counts=state.counts and _counts(shape, state.counts, turn),
        demand=demand,
        clock=clock,
        rules=turn.rules,
        early=state.early + (turn.customer.visit & 1) * (turn.enters.astype(jnp.int32) - turn.leaves),
        steps=state.steps + event.happens,
        full=state.full | turn.enters & ~turn.leaves & (slot == state.lines.spare),
    )
    return after if state.still is None else _watched(shape, state, turn, after), released


def _customer(shape: Shape, turn: Turn, kept: tuple[Kept, ...]) -> Customer:
    old = turn.customer
    place = Place(turn.at.source, jnp.minimum(turn.to, shape.stations - 1), turn.team, turn.queues)
    visit = turn.visits << 1 | old.visit & 1
    return old._replace(
        place=jnp.where(turn.blocks, old.place, pack(place, Place.sizes(shape))),
        visit=jnp.where(turn.leaves & (shape.may_deadlock or shape.lagged), 0, visit),
        since=jnp.where(turn.blocks, old.since, turn.event.now),
        asked=_asked(turn),
        wants=None if old.wants is None else turn.to,
        kind=None if old.kind is None else turn.becomes,
        work=None if old.work is None else turn.work,
        kept=kept,
        marks=turn.marks,
    )


def _asked(turn: Turn) -> Array | None:
    asked, event = turn.customer.asked, turn.event
    return None if asked is None else jnp.where(turn.at.waiting | event.unblock, asked, event.now)


def _servers(plan: ServicePlan, busy: Array, turn: Turn) -> tuple[Array, tuple[Kept, ...], tuple[Kept, ...]]:
    """Each team's busy servers after the step, those that the customer then keeps, and those `released`."""
    at, frees, keeping, released = turn.at, turn.frees, [], []
    steps_off = turn.vacates & ~at.waiting & ~turn.event.interruption
    for keeper, until, (team, since) in zip(plan.keepers, plan.untils, turn.customer.kept, strict=True):
        begins = steps_off & (at.station == keeper) & ~turn.leaves
        returns = turn.resumes & (turn.to == keeper)
        # Someone who goes straight back must not be blocked by the server that they keep.
        gives_up = turn.leaves | (at.station == until) & (steps_off | turn.done & (turn.to == keeper))
        frees, busy = frees & ~begins, busy - _at(team, len(busy), gives_up)
        released.append(Kept(jnp.where(gives_up | returns, team, NOBODY), since))
        team = jnp.where(returns, NOBODY, jnp.where(begins, at.team, jnp.where(gives_up, NOBODY, team)))
        keeping.append(Kept(team, jnp.where(begins, turn.event.now, since)))
    busy += _at(turn.team, len(busy), turn.takes) - _at(at.team, len(busy), frees)
    return busy, tuple(keeping), tuple(released)


def _lines(lines: Lines, turn: Turn) -> Lines:
    if turn.behind is None:
        return lines.moved(turn.slot, turn.quits, turn.joins, turn.enters, turn.leaves)
    lines = lines.moved(turn.slot, turn.quits, jnp.int32(NOBODY), turn.enters, turn.leaves)
    return lines.inserted(turn.slot, turn.joins, turn.behind)


def _counts(shape: Shape, counts: Counts, turn: Turn) -> Counts:
    def change(comes: Array, goes: Array) -> Array:
        new, old = turn.becomes * shape.stations + turn.to, turn.kind * shape.stations + turn.at.station
        return (_at(new, shape.cells, comes) - _at(old, shape.cells, turn.vacates & goes)).reshape(
            shape.classes, -1
        )

    waiting = turn.at.waiting
    return Counts(
        counts.in_line + change(turn.queues, waiting), counts.in_service + change(turn.starts, ~waiting)
    )


def _watched(shape: Shape, before: State, turn: Turn, after: State) -> State:
    """With any fault of a rule. Only a rule can make a loop that takes no time."""
    moves_on = (after.now > before.now) | turn.event.arrival
    still = jnp.where(moves_on, 0, before.still + turn.event.happens)  # type: ignore[operator]
    limit = min(_STILL_STEPS + _STILL_STEPS_EACH * shape.stations * before.lines.spare, 2**30)
    return (
        after._replace(still=still)
        .faulted(turn.fault != 0, turn.fault)
        .faulted(still > limit, Status.STALLED)
    )


def _recorded(plan: ServicePlan, state: State, turn: Turn, released: tuple[Kept, ...]) -> Move:
    shape, event, customer = plan.shape, turn.event, turn.customer
    gauges: dict[str, Array] = {}
    for rule in plan.rules:
        gauges |= {
            name: gauges.get(name, 0) + x.astype(shape.floats) for name, x in rule.gauges(plan, state).items()
        }
    return Move(
        place=customer.place,
        outcome=pack(tuple(getattr(turn, name) for name in Outcome._fields), Outcome.sizes(shape)),
        kinds=None if customer.kind is None else (turn.kind, turn.becomes),
        entered=customer.entered,
        since=customer.since,
        asked=_asked(turn),
        now=event.now,
        released=released,
        spare=event.openings.spare if shape.parts > 1 else None,
        shift_change=event.shift_change if shape.parts > 1 else None,
        before=state.now if gauges else None,
        gauges=gauges,
    )


def _at(index: Array, size: int, where: Array) -> Array:
    """A 1 at `index`, `where` it holds."""
    return one_hot(jnp.where(where, index, NOBODY), size).astype(jnp.int32)
