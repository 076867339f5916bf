"""One step of a service network. It moves at most one customer.

A customer's random numbers are addressed by their source, their number there and their visit, so they never
depend on the order of events.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core.entries import entry, put
from jaxsim.core.lanes import select
from jaxsim.core.packing import pack, unpack
from jaxsim.core.streams import Stream
from jaxsim.queues.clocks import one_hot
from jaxsim.service.engine.demand import GAP, PATIENCE, PER_VISIT, ROUTE, SERVICE, as_uniform
from jaxsim.service.engine.events import Agenda
from jaxsim.service.engine.lines import NOBODY
from jaxsim.service.engine.plan import ServicePlan, Shape
from jaxsim.service.engine.state import Customer, Kept, Place, State
from jaxsim.service.engine.timetable import Timetable
from jaxsim.service.engine.trace import given_or


class Happening(NamedTuple):
    """What a step did to its customer, who went from their `Place` `to` a station, or past the last.

    Attributes:
        vacates: their time in that line or on that server ended.
        starts, abandons, lost, finishes: they began service, gave up, found no room or ended their last
            service.
        enters: they came from outside.
    """

    to: Array
    vacates: Array
    starts: Array
    abandons: Array
    lost: Array
    finishes: Array
    enters: Array

    @classmethod
    def sizes(cls, shape: Shape) -> "Happening":
        return cls(shape.stations + 1, *[2] * 6)  # type: ignore[arg-type]

    @property
    def leaves(self) -> Array:
        return self.abandons | self.lost | self.finishes


class Move(NamedTuple):
    """A step's record for the tallies, with its `Place` and `Happening` packed.

    `released` has the kept servers that the customer gave up or went back to. `asked` is when they came to
    the station that they go `to`, or were blocked from it; it is None where nobody can be blocked.
    With parts, `spare` and `ticks` are those of its `Agenda`.
    """

    place: Array
    happening: Array
    entered: Array
    since: Array
    asked: Array | None
    now: Array
    released: tuple[Kept, ...]
    spare: Array | None
    ticks: Array | None


class _Turn(NamedTuple):
    """The rest of what becomes of the customer.

    Attributes:
        done: their service ended.
        queues, blocks: they join a line, or stay on their server for want of a place.
        resumes: they start on a server that they had kept.
        team: whose server they start on.
    """

    done: Array
    queues: Array
    blocks: Array
    resumes: Array
    team: Array


def step(plan: ServicePlan, stream: Stream, state: State) -> tuple[State, Move]:
    shape, due = plan.shape, Agenda.of(plan, state)
    who = jnp.where(due.rings, due.slot, jnp.where(due.fires, state.lines.free, state.lines.spare))
    who = jnp.where(due.calls | due.unblocks, entry(state.lines.heads, due.line), who)
    old = _customer(plan, state, due, who)
    source, station, team, waiting = unpack(old.place, Place.sizes(shape))
    at = Place(source, station, team if shape.pooled else station, waiting == 1)
    own, cells, visits = stream.child(source), entry(plan.kinds, source) * shape.stations, old.visit >> 1

    # An arrival needs the next gap, and the end of a service needs the next station.
    with shape.drawing():
        share = own.signed_share(old.number, jnp.where(due.fires, GAP, visits * PER_VISIT + ROUTE))
    demand, enters = state.demand.arrived(
        plan, own, state.clock, due.now, due.source, fires=due.fires, share=share
    )
    clock = state.clock
    if shape.ticking:
        demand, clock = lax.cond(
            due.ticks, lambda: state.demand.ticked(plan, stream, state.clock), lambda: (demand, state.clock)
        )
    event, turn = _decide(
        plan, due, at, old.kept, enters, next_station(plan, cells + station, as_uniform(share))
    )
    busy, kept, released = _servers(plan, state.busy, due.now, at, old.kept, event, turn)

    visits += turn.queues | event.starts & ~due.calls
    place = Place(source, jnp.minimum(event.to, shape.stations - 1), turn.team, turn.queues)
    asked = None if old.asked is None else jnp.where(at.waiting | due.unblocks, old.asked, due.now)
    new = old._replace(
        place=jnp.where(turn.blocks, old.place, pack(place, Place.sizes(shape))),
        visit=jnp.where(event.leaves & (shape.may_deadlock or shape.lagged), 0, visits << 1 | old.visit & 1),
        since=jnp.where(turn.blocks, old.since, due.now),
        asked=asked,
        kept=kept,
    )
    timer = _timer(plan, own, new, cells + event.to, event.starts, turn.queues, due.now)
    ticket = state.steps if shape.tickets else None
    customers, dues, tickets = put(
        (state.customers, state.timers.times, state.timers.ranks), who, (new, timer, ticket)
    )

    first = entry(plan.priorities, source) * shape.stations
    quits = jnp.where(due.calls | due.unblocks, due.line, jnp.where(event.abandons, first + station, NOBODY))
    joins = jnp.where(
        turn.queues, first + event.to, jnp.where(turn.blocks, shape.first_blocked + event.to, NOBODY)
    )
    counts = state.waiting
    if counts is not None:
        counts += _at(event.to, shape.stations, turn.queues) - _at(
            station, shape.stations, at.waiting & event.vacates
        )
    state = State(
        now=due.now,
        customers=customers,
        timers=state.timers.moved(dues, who, tickets),
        lines=state.lines.moved(who, quits, joins, enters, event.leaves),
        busy=busy,
        waiting=counts,
        demand=demand,
        clock=clock,
        early=state.early + (old.visit & 1) * (enters.astype(jnp.int32) - event.leaves),
        steps=state.steps + (due.calls | due.unblocks | due.ticks | due.rings | due.fires),
        full=state.full | enters & ~event.lost & (who == state.lines.spare),
    )
    happening = pack(event, Happening.sizes(shape))
    shifts = (due.spare, due.ticks) if shape.parts > 1 else (None, None)
    return state, Move(old.place, happening, old.entered, old.since, asked, due.now, released, *shifts)


def _customer(plan: ServicePlan, state: State, due: Agenda, who: Array) -> Customer:
    """The customer in a slot, or the one who comes from outside."""
    stored, early = entry(state.customers, who), due.now < plan.window.end
    place = Place(due.source, entry(plan.entries, due.source), jnp.int32(0), jnp.int32(0))
    fresh = Customer(
        place=pack(place, Place.sizes(plan.shape)),
        number=entry(state.demand.numbers, due.source),
        visit=jnp.int32(0) if plan.shape.lagged else early.astype(jnp.int32),
        entered=due.now,
        since=due.now,
        asked=due.now if plan.shape.blocking else None,
        kept=(Kept(jnp.int32(NOBODY), due.now),) * plan.shape.keepers,
    )
    return select(due.fires, fresh, stored)


def next_station(plan: ServicePlan, cell: Array, uniform: Array) -> Array:
    """The next station, or their count for leaving, by bisection."""
    bits, found = plan.shape.stations.bit_length(), jnp.int32(0)
    for bit in reversed(range(bits)):
        beyond = entry(plan.routes, (cell << bits) + found + (1 << bit) - 1) < uniform
        found += beyond.astype(jnp.int32) << bit
    return found


def _decide(
    plan: ServicePlan, due: Agenda, at: Place, kept: tuple[Kept, ...], enters: Array, routed: Array
) -> tuple[Happening, _Turn]:
    """The rules of the network. The customer is `routed` to that station if their service has ended."""
    shape = plan.shape
    abandons, done = due.rings & at.waiting & shape.patience, due.rings & ~at.waiting
    to = jnp.where(done, routed, jnp.where(due.unblocks, due.line - shape.first_blocked, at.station))
    finishes, again = done & (to == shape.stations), done & (to == at.station)
    comes = (enters | due.unblocks | done) & ~finishes
    # The server that they have at the station that they go to: one that they still keep, or are giving up.
    own, keeps = jnp.where(again, at.team, NOBODY), jnp.bool_(False)
    for keeper, until, one in zip(plan.keepers, plan.untils, kept, strict=True):
        own = jnp.where((to == keeper) & ~again, one.team, own)
        keeps |= (to == keeper) & ~(done & (at.station == until))
    resumes = comes & keeps & (own != NOBODY)
    # They may take the place in line that this server is about to make.
    makes_room = (own != NOBODY) & (entry(due.spare, own) >= 0) & entry(plan.unshared, own)
    refused = comes & ~resumes & ~entry(due.admits, to) & ~makes_room & shape.rooms
    blocks, joins = refused & done & ~entry(plan.leaves, to), comes & ~refused
    # Where a station has a choice of teams, the server that is just being freed must be among them. So
    # someone from another station passes through the line.
    starts = due.calls | resumes | joins & entry(due.staffed, to) & (enters | (shape.choices == 1))
    team = entry(plan.preferred[-1], to) if shape.pooled else to
    for better in entry(plan.preferred[-2::-1], to):
        team = jnp.where(entry(due.spare, better) > 0, better, team)
    vacates = due.calls | abandons | due.unblocks | done & ~blocks
    return (
        Happening(to, vacates, starts, abandons, refused & ~blocks, finishes, enters),
        _Turn(done, joins & ~starts, blocks, resumes, jnp.where(resumes, own, team)),
    )


def _servers(
    plan: ServicePlan,
    busy: Array,
    now: Array,
    at: Place,
    kept: tuple[Kept, ...],
    event: Happening,
    turn: _Turn,
) -> tuple[Array, tuple[Kept, ...], tuple[Kept, ...]]:
    """Each team's busy servers after the step, those that the customer then keeps, and those `released`."""
    steps_off = frees = event.vacates & ~at.waiting
    keeping, released = [], []
    for keeper, until, (team, since) in zip(plan.keepers, plan.untils, kept, strict=True):
        begins = steps_off & (at.station == keeper) & ~event.leaves
        returns = turn.resumes & (event.to == keeper)
        # Someone who goes straight back must not be blocked by the server that they keep.
        gives_up = event.leaves | (at.station == until) & (steps_off | turn.done & (event.to == keeper))
        frees, busy = frees & ~begins, busy - _at(team, len(busy), gives_up)
        released.append(Kept(jnp.where(gives_up | returns, team, NOBODY), since))
        team = jnp.where(returns, NOBODY, jnp.where(begins, at.team, jnp.where(gives_up, NOBODY, team)))
        keeping.append(Kept(team, jnp.where(begins, now, since)))
    busy += _at(turn.team, len(busy), event.starts & ~turn.resumes) - _at(at.team, len(busy), frees)
    return busy, tuple(keeping), tuple(released)


def _timer(
    plan: ServicePlan, own: Stream, who: Customer, cell: Array, starts: Array, queues: Array, now: Array
) -> Array:
    """When the service ends of someone who `starts`, or the patience of someone who `queues`."""
    frets = queues & entry(plan.impatient, cell) & plan.shape.patience
    law = jnp.where(starts, _service_law(plan, cell, now), jnp.where(frets, plan.shape.cells + cell, 0))
    slot = (who.visit >> 1) * PER_VISIT + jnp.where(frets, PATIENCE, SERVICE)
    with plan.shape.drawing():
        duration = plan.times.draw(own, who.number, law, slot=slot, any_law=True)
    duration = given_or(duration, plan, who.number, who.visit >> 1, frets)
    # Someone who is offered a server at the very end of their patience takes it.
    end = jnp.where(frets, now + 1, now) + plan.grid.reading(
        duration, plan.shape.tickets or plan.shape.patience
    )
    return jnp.where(starts | frets, end, plan.shape.never)


def _service_law(plan: ServicePlan, cell: Array, now: Array) -> Array:
    """Its number in the plan's `times`. It goes by the time, since ticks cease after a horizon."""
    if plan.services is None:
        return cell
    _, part, _ = Timetable.of(plan).place(now)
    return entry(plan.services, part * plan.shape.cells + cell)


def _at(index: Array, size: int, where: Array) -> Array:
    """A 1 at `index`, `where` it holds."""
    return one_hot(jnp.where(where, index, NOBODY), size).astype(jnp.int32)
