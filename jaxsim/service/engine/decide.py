"""What an event means for its customer, in stages. The rules have their say after each.

A customer's random numbers are addressed by their source, their number there and their visit, so they never
depend on the order of events.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsim.core.entries import entry
from jaxsim.core.lanes import select
from jaxsim.core.packing import unpack
from jaxsim.core.streams import Stream
from jaxsim.service.engine.demand import GAP, PATIENCE, PER_VISIT, ROUTE, SERVICE, Demand, as_uniform
from jaxsim.service.engine.events import Event
from jaxsim.service.engine.lines import NOBODY
from jaxsim.service.engine.plan import ServicePlan
from jaxsim.service.engine.state import Customer, Place, State
from jaxsim.service.engine.timetable import Timetable
from jaxsim.service.engine.trace import Cursor, given_or
from jaxsim.service.rules.rule import Support

_LATER: Any = None


class Turn(NamedTuple):
    """An event's customer, and what becomes of them. Each stage fills in its fields, and the later are None.

    Attributes:
        customer, at, kind, stream: their record before the event, its place, their class, and their source's
            random numbers.
        demand: the sources after the event.
        enters, done, abandons: they come from outside, end a service, or give up.
        marks, rules: by rule, their marks and its state after the event.
        fault: a `Status` that ends the run, or 0.
        becomes: *reclassify.* Their class from here on.
        to: *route.* The station that they go to or stay at, or the count of stations for leaving.
        comes, baulks, fits: *screen.* They come to that station anew, will not join, or have a place there.
        resumes: they go back to a server that they had kept.
        lost, blocks, queues, starts: *admit.* They are turned away, stay on their server for want of a place,
            join the line, or start on a server of `team`.
        begins: that start is the first of their visit.
        vacates, finishes, leaves: their time in a line or on a server ends, their last service does, or they
            leave the network by any way.
        takes, frees: they take a server, or step off one.
        visits, ticket: as in their new record.
        work, timer: *serve.* Their service's time, or -1 if that is not drawn yet; and when it ends, or their
            patience does.
        quits, joins, behind: *position.* Their lines, or `NOBODY`; and whom they follow, if a rule may say.
    """

    event: Event
    slot: Array
    customer: Customer
    at: Place
    kind: Array
    stream: Stream
    demand: Demand | Cursor
    enters: Array
    done: Array
    abandons: Array
    marks: dict[str, Any]
    rules: dict[str, Any]
    fault: Array
    becomes: Array
    to: Array = _LATER
    comes: Array = _LATER
    baulks: Array = _LATER
    fits: Array = _LATER
    resumes: Array = _LATER
    lost: Array = _LATER
    blocks: Array = _LATER
    queues: Array = _LATER
    starts: Array = _LATER
    team: Array = _LATER
    begins: Array = _LATER
    vacates: Array = _LATER
    finishes: Array = _LATER
    leaves: Array = _LATER
    takes: Array = _LATER
    frees: Array = _LATER
    visits: Array = _LATER
    ticket: Array = _LATER
    work: Array = _LATER
    timer: Array = _LATER
    quits: Array = _LATER
    joins: Array = _LATER
    behind: Array = _LATER

    def service_law(self, plan: ServicePlan) -> Array:
        """Its number in the plan's `times`. It goes by the time, since ticks cease after a horizon."""
        cell = self.becomes * plan.shape.stations + self.to
        if plan.services is None:
            return cell
        _, part, _ = Timetable.of(plan).place(self.event.now)
        return entry(plan.services, part * plan.shape.cells + cell)

    def drawn(self, plan: ServicePlan, is_patience: Array, wanted: Any = True) -> Array:
        """This visit's service or patience, as a reading. If it is not `wanted`, any law will do."""
        shape, number = plan.shape, self.customer.number
        patience = shape.cells + self.becomes * shape.stations + self.to
        law = jnp.where(is_patience, patience, jnp.where(wanted, self.service_law(plan), 0))
        slot = self.visits * PER_VISIT + jnp.where(is_patience, PATIENCE, SERVICE)
        with shape.drawing():
            duration = plan.times.draw(self.stream, number, law, slot=slot, any_law=True)
        duration = given_or(duration, plan, number, self.visits, is_patience)
        return plan.through("variate", self, is_patience, plan.duration(duration))


def decide(plan: ServicePlan, stream: Stream, state: State, event: Event) -> Turn:
    turn, uniform = _begun(plan, stream, state, event)
    turn = plan.through("reclassify", state, turn)
    turn = plan.through("route", state, _routed(plan, turn, uniform))
    turn = plan.through("screen", state, _screened(plan, turn))
    turn = plan.through("admit", state, _admitted(plan, state, turn))
    turn = plan.through("serve", state, _served(plan, state, turn))
    return plan.through("position", state, _positioned(plan, state, turn))


def _begun(plan: ServicePlan, stream: Stream, state: State, event: Event) -> tuple[Turn, Array]:
    """With the uniform that routes them."""
    shape, stored = plan.shape, entry(state.customers, event.slot)
    fresh = Customer.entering(plan, event.source, entry(state.demand.numbers, event.source), event.now)
    customer = select(event.arrival, fresh, stored)
    source, station, team, waiting = unpack(customer.place, Place.sizes(shape))
    at, own = Place(source, station, team if shape.pooled else station, waiting == 1), stream.child(source)
    kind = entry(plan.kinds, source) if customer.kind is None else customer.kind
    # An arrival needs the next gap, and the end of a service needs the next station.
    with shape.drawing():
        slot = jnp.where(event.arrival, GAP, (customer.visit >> 1) * PER_VISIT + ROUTE)
        share = own.signed_share(customer.number, slot)
    demand, enters = state.demand.arrived(
        plan, own, state.clock, event.now, event.source, due=event.arrival, share=share
    )
    done, abandons = event.timer & ~at.waiting, event.timer & at.waiting & shape.patience
    turn = Turn(
        event, event.slot, customer, at, kind, own, demand, enters, done, abandons, customer.marks,
        state.rules, fault=jnp.int32(0), becomes=kind,
    )  # fmt: skip
    return turn, as_uniform(share)


def _routed(plan: ServicePlan, turn: Turn, uniform: Array) -> Turn:
    event, station = turn.event, turn.at.station
    routed = plan.routes.pick(turn.becomes * plan.shape.stations + station, uniform)
    to = jnp.where(event.unblock, event.line - plan.shape.first_blocked, station)
    return turn._replace(to=jnp.where(turn.done, routed, jnp.where(event.transfer, event.target, to)))


def _screened(plan: ServicePlan, turn: Turn) -> Turn:
    """Its `team` is for now that of any server that they have at the station: kept, or about to be left."""
    event, at, to, done = turn.event, turn.at, turn.to, turn.done
    finishes, again = done & (to == plan.shape.stations), done & (to == at.station)
    comes = (turn.enters | event.unblock | event.transfer | done) & ~finishes
    own, keeps = jnp.where(again, at.team, NOBODY), jnp.bool_(False)
    for keeper, until, kept in zip(plan.keepers, plan.untils, turn.customer.kept, strict=True):
        own = jnp.where((to == keeper) & ~again, kept.team, own)
        keeps |= (to == keeper) & ~(done & (at.station == until))
    # They may take the place in line that this server is about to make.
    makes_room = (own != NOBODY) & (entry(event.openings.spare, own) >= 0) & entry(plan.unshared, own)
    fits = entry(event.openings.admits, to) | makes_room | (not plan.shape.rooms)
    resumes = comes & keeps & (own != NOBODY)
    return turn._replace(
        comes=comes, baulks=jnp.bool_(False), fits=fits, resumes=resumes, finishes=finishes, team=own
    )


def _admitted(plan: ServicePlan, state: State, turn: Turn) -> Turn:
    shape, event, to, resumes = plan.shape, turn.event, turn.to, turn.resumes
    refused = turn.comes & ~resumes & (turn.baulks | ~turn.fits)
    blocks, joins = refused & ~turn.baulks & turn.done & ~entry(plan.leaves, to), turn.comes & ~refused
    # Where a station has a choice of teams, the server that is just being freed must be among them. So
    # someone from another station passes through the line.
    directly = (turn.enters | (shape.choices == 1)) & (Support.IDLING not in shape.support)
    starts = event.start | resumes | joins & entry(event.openings.staffed, to) & directly
    team = entry(plan.preferred[-1], to) if shape.pooled else to
    for better in entry(plan.preferred[-2::-1], to):
        team = jnp.where(entry(event.openings.available, better) > 0, better, team)
    vacates = event.start | event.unblock | event.interruption | turn.abandons | turn.done & ~blocks
    lost, work = refused & ~blocks, turn.customer.work
    return turn._replace(
        becomes=jnp.where(blocks, turn.kind, turn.becomes),
        lost=lost,
        blocks=blocks,
        queues=joins & ~starts | event.interruption,
        starts=starts,
        team=jnp.where(resumes, turn.team, team),
        begins=starts,
        vacates=vacates,
        leaves=turn.abandons | lost | turn.finishes,
        takes=starts & ~resumes,
        frees=vacates & ~turn.at.waiting,
        visits=(turn.customer.visit >> 1) + joins,
        ticket=state.steps,
        work=_LATER if work is None else jnp.where(event.start | event.interruption, work, -1),
    )


def _served(plan: ServicePlan, state: State, turn: Turn) -> Turn:
    shape, event = plan.shape, turn.event
    impatient = entry(plan.impatient, turn.becomes * shape.stations + turn.to) & shape.patience
    patience = turn.queues & impatient & ~event.interruption
    drawn = work = turn.drawn(plan, patience, turn.starts)
    if turn.work is not None:
        work = jnp.where(turn.starts & (turn.work < 0), drawn, turn.work)
    # Someone who is offered a server at the very end of their patience takes it.
    end = jnp.where(patience, event.now + 1, event.now) + jnp.where(patience, drawn, work)
    idle = jnp.where(event.other, entry(state.timers.times, turn.slot), shape.never)
    return turn._replace(work=work, timer=jnp.where(turn.starts | patience, end, idle))


def _positioned(plan: ServicePlan, state: State, turn: Turn) -> Turn:
    event, blocked = turn.event, jnp.where(turn.blocks, plan.shape.first_blocked + turn.to, NOBODY)
    abandoned = jnp.where(turn.abandons, plan.line(turn.kind, turn.at.station), NOBODY)
    joins = jnp.where(turn.queues, plan.line(turn.becomes, turn.to), blocked)
    return turn._replace(
        quits=jnp.where(event.start | event.unblock, event.line, abandoned),
        joins=joins,
        behind=state.lines.last(joins) if Support.POSITIONS in plan.shape.support else _LATER,
    )
