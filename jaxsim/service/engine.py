"""One step of a service network. It moves at most one customer, and has no branch.

Whatever takes no time goes first: a free server calls someone from a line, and then a free place lets in
someone who was blocked. Otherwise time moves on to a tick, the end of a service or of someone's patience, or
an arrival, in that order if they tie.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.entries import after, entry, look_up, put_together
from jaxsim.core.lanes import select
from jaxsim.core.packing import pack, unpack
from jaxsim.core.streams import Stream
from jaxsim.queues.clocks import one_hot
from jaxsim.service.demand import GAP, PATIENCE, PER_VISIT, ROUTE, SERVICE, draw_if, first_least
from jaxsim.service.lines import NOBODY
from jaxsim.service.plan import COUNTLESS, Plan, Shape
from jaxsim.service.state import Customer, Kept, Place, State


class Happening(NamedTuple):
    """What a step did, packed into a word. The customer went from the `Place` that they had `to` a station.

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


class Move(NamedTuple):
    """A step's record for the tallies. `released` has the kept servers whose keeping ended."""

    place: Array
    happening: Array
    entered: Array
    since: Array
    now: Array
    released: tuple[Kept, ...]


class Agenda(NamedTuple):
    """What comes next, and when. At most one of the five kinds of step is true, and none if the run is over.

    Attributes:
        line, slot, source: whose turn it is, for a call or an unblocking, a timer, and an arrival.
        spare: [team], how many more servers it has than are busy.
        staffed, admits: [station], whether a server is free there, and whether a server or a place is.
    """

    now: Array
    calls: Array
    unblocks: Array
    ticks: Array
    rings: Array
    fires: Array
    line: Array
    slot: Array
    source: Array
    spare: Array
    staffed: Array
    admits: Array


def agenda(plan: Plan, state: State) -> Agenda:
    shape, clock = plan.shape, state.clock
    teams = jnp.arange(shape.teams, dtype=jnp.int32)
    levels = look_up(plan.levels, clock.row * shape.teams + teams) if shape.parts > 1 else plan.levels[teams]
    spare = levels - state.busy
    staffed = ((plan.ranks < shape.choices) & (spare > 0)[None, :]).any(axis=1) if shape.pooled else spare > 0
    admits = jnp.ones_like(staffed) if state.waiting is None else staffed | (state.waiting < plan.rooms)
    line = _first_line(shape, state, jnp.concatenate([staffed] * shape.priorities + [admits] * shape.rooms))
    slot, timer = state.calendar.earliest()
    source, arrival = state.demand.next(plan, clock)
    soonest = jnp.minimum(jnp.minimum(timer, arrival), clock.next)
    at_once = line < shape.lines
    now = jnp.where(at_once, state.now, jnp.maximum(soonest, state.now))
    going = (now < jnp.inf) & ((state.early > 0) | (now < clock.read(plan, plan.window.end))) & ~state.full
    going &= ~state.ends_epoch(plan) if shape.epochs else True
    timed, unblocks = going & ~at_once, (line >= shape.priorities * shape.stations) & shape.rooms
    ticks = timed & (clock.next <= soonest) & shape.ticking
    rings = timed & ~ticks & (timer <= arrival)
    return Agenda(
        jnp.where(going, now, state.now), going & at_once & ~unblocks, going & at_once & unblocks, ticks, rings,
        timed & ~ticks & ~rings, line, slot, source, spare, staffed, admits,
    )  # fmt: skip


def _first_line(shape: Shape, state: State, may_move: Array) -> Array:
    """The line whose head moves next: by priority, then by order of joining. If none, the count of lines."""
    heads, lines = state.lines.heads, np.arange(shape.lines, dtype=np.int32)
    ready = may_move & (heads != NOBODY)
    if state.customers.ticket is not None:
        ranks = jnp.where(ready, lines // shape.stations, shape.lines)
        tickets = look_up(state.customers.ticket, jnp.maximum(heads, 0))
        tickets = jnp.where(ready & (ranks == ranks.min()), tickets, np.iinfo(np.int32).max)
        ready &= tickets == tickets.min()
    return jnp.where(ready, lines, shape.lines).min()


def step(plan: Plan, stream: Stream, state: State) -> tuple[State, Move]:
    shape, due = plan.shape, agenda(plan, state)
    now, lines = due.now, state.lines
    who = jnp.where(due.rings, due.slot, jnp.where(due.fires, lines.free, lines.spare))
    who = jnp.where(due.calls | due.unblocks, entry(lines.heads, due.line), who)
    old = _actor(plan, state, due, who)
    source, station, team, waiting = unpack(old.place, Place.sizes(shape))
    team, waiting = team if shape.pooled else station, waiting == 1
    own, cell = stream.child(source), entry(plan.kinds, source) * shape.stations
    visits = old.visit >> 1
    # An arrival needs the next gap, and the end of a service needs the next station.
    share = own.signed_share(old.number, jnp.where(due.fires, GAP, visits * PER_VISIT + ROUTE))
    demand, enters = state.demand.arrived(plan, own, due.source, due.fires, share)
    abandons, done = due.rings & waiting & shape.patience, due.rings & ~waiting

    to = jnp.where(due.unblocks, due.line - shape.priorities * shape.stations, station)
    to = jnp.where(done, _route(plan, cell + station, jnp.where(share > 0, share, 1 + share)), to)
    finishes = done & (to == shape.stations)
    comes = (enters | due.unblocks | done) & ~finishes
    kept = [done & (station == until) for until in plan.untils]
    kept = [jnp.where(ends, NOBODY, one.team) for ends, one in zip(kept, old.kept, strict=True)]
    held = _held(plan, kept, to, jnp.where(done & (to == station), team, NOBODY))
    resumes = comes & (held != NOBODY)
    refused = comes & ~resumes & ~entry(due.admits, to)
    # Someone who goes round again takes the place that their own server is about to make.
    refused &= ~(done & (to == station) & (entry(due.spare, team) >= 0) & entry(plan.unshared, team))
    blocks = refused & done & ~entry(plan.leaves, to)
    lost = refused & ~blocks
    joins, leaves = comes & ~refused, abandons | lost | finishes
    # Where a station has a choice of teams, the server that is just being freed must be among them.
    direct = entry(due.staffed, to) & (enters | (shape.choices == 1))
    starts = due.calls | resumes | joins & direct
    queues, steps_off = joins & ~starts, done & ~blocks | due.unblocks

    new_team = jnp.where(resumes, held, _free_team(plan, due, to))
    busy, kept, released = _keep(
        plan, state.busy, old, kept, (station, team, steps_off), (to, resumes), leaves, now
    )
    busy += one_hot(new_team, shape.teams) & starts & ~resumes

    visits += joins
    timer = _timer(plan, own, old.number, visits, cell + to, now, starts, queues)
    first = entry(plan.priorities, source) * shape.stations
    quits = jnp.where(due.calls | due.unblocks, due.line, jnp.where(abandons, first + station, NOBODY))
    line = jnp.where(queues, first + to, jnp.where(blocks, shape.priorities * shape.stations + to, NOBODY))
    place = pack(Place(source, jnp.minimum(to, shape.stations - 1), new_team, queues), Place.sizes(shape))
    new = old._replace(
        place=jnp.where(blocks, old.place, place),
        visit=visits << 1 | old.visit & 1,
        since=jnp.where(blocks, old.since, now),
        ticket=state.steps if shape.pooled else None,
        kept=kept,
    )
    counts = state.waiting
    if counts is not None:
        counts += one_hot(to, shape.stations) & queues
        counts -= (one_hot(station, shape.stations) & (due.calls | abandons)).astype(jnp.int32)
    clock = state.clock
    if shape.ticking:
        demand, clock = demand.ticked(plan, stream, clock, due.ticks)
    happening = Happening(to, steps_off | due.calls | abandons, starts, abandons, lost, finishes, enters)
    customers, dues = put_together((state.customers, state.calendar.dues), after(who, old), (new, timer))
    state = State(
        now=now,
        customers=customers,
        calendar=state.calendar.moved(dues, who),
        lines=lines.moved(who, quits, line, enters, leaves),
        busy=busy,
        waiting=counts,
        demand=demand,
        clock=clock,
        early=state.early + (old.visit & 1) * (enters.astype(jnp.int32) - leaves),
        steps=state.steps + (due.calls | due.unblocks | due.ticks | due.rings | due.fires),
        full=state.full | enters & ~lost & (who == lines.spare),
    )
    return state, Move(
        old.place, pack(happening, Happening.sizes(shape)), old.entered, old.since, now, released
    )


def _actor(plan: Plan, state: State, due: Agenda, who: Array) -> Customer:
    """The customer in a slot, or the one who comes from outside."""
    stored, early = entry(state.customers, who), due.now < state.clock.read(plan, plan.window.end)
    place = Place(due.source, entry(plan.entries, due.source), jnp.int32(0), jnp.int32(0))
    fresh = Customer(
        place=pack(place, Place.sizes(plan.shape)),
        number=entry(state.demand.numbers, due.source),
        visit=early.astype(jnp.int32),
        entered=due.now,
        since=due.now,
        ticket=stored.ticket,
        kept=(Kept(jnp.int32(NOBODY), due.now),) * plan.shape.keepers,
    )
    return select(due.fires, fresh, stored)


def _route(plan: Plan, cell: Array, uniform: Array) -> Array:
    """The next station, or their count for leaving, by bisection."""
    bits, found = plan.shape.stations.bit_length(), jnp.int32(0)
    for bit in reversed(range(bits)):
        beyond = entry(plan.routes, (cell << bits) + found + (1 << bit) - 1) < uniform
        found += beyond.astype(jnp.int32) << bit
    return found


def _free_team(plan: Plan, due: Agenda, station: Array) -> Array:
    if not plan.shape.pooled:
        return station
    return first_least(jnp.where(due.spare > 0, entry(plan.ranks, station), COUNTLESS))[0]


def _held(plan: Plan, kept: list[Array], to: Array, own: Array) -> Array:
    """The team whose server the customer already keeps at the station that they go `to`, if any."""
    held = jnp.int32(NOBODY)
    for keeper, team in zip(plan.keepers, kept, strict=True):
        held = jnp.where(to == keeper, jnp.maximum(team, own), held)
    return held


def _keep(plan, busy, old, kept, origin, target, leaves, now):
    (station, team, steps_off), (to, resumes) = origin, target
    frees, keeping, released = steps_off, [], []
    for keeper, before, still in zip(plan.keepers, old.kept, kept, strict=True):
        begins, returns = steps_off & (station == keeper) & ~leaves, resumes & (to == keeper)
        frees &= ~begins
        gives_up = (before.team != NOBODY) & (leaves | (still == NOBODY))
        busy -= (one_hot(before.team, len(busy)) & gives_up).astype(jnp.int32)
        released.append(Kept(jnp.where(gives_up | returns, before.team, NOBODY), before.since))
        after_ = jnp.where(returns | leaves, NOBODY, jnp.where(begins, team, still))
        keeping.append(Kept(after_, jnp.where(begins, now, before.since)))
    return busy - (one_hot(team, len(busy)) & frees).astype(jnp.int32), tuple(keeping), tuple(released)


def _timer(
    plan: Plan,
    own: Stream,
    number: Array,
    visit: Array,
    cell: Array,
    now: Array,
    starts: Array,
    queues: Array,
) -> Array:
    """When the service ends of someone who `starts`, or the patience of someone who `queues`."""
    frets = queues & entry(plan.impatient, cell) & plan.shape.patience
    law = jnp.where(starts, cell, jnp.where(frets, plan.shape.cells + cell, 0))
    slot = visit * PER_VISIT + jnp.where(frets, PATIENCE, SERVICE)
    time = draw_if(starts | frets, lambda: plan.times.draw(own, number, law, slot=slot, any_law=True))
    # Someone who is offered a server at the very end of their patience takes it.
    late = frets & (time > 0)
    return jnp.where(starts | frets, (now + time) * jnp.where(late, 1 + jnp.finfo(now.dtype).eps, 1), jnp.inf)
