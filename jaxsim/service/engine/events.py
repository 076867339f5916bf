"""Which event of a service network comes next.

Whatever takes no time goes first: a free server starts someone from a line, and then a free place unblocks
someone. Otherwise time moves on to a change of shift, the end of a service, an event of a rule, the end of
someone's patience or an arrival, in that order if they tie.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core.entries import entry, look_up
from jaxsim.service.engine.grid import END_OF_TIME, instant
from jaxsim.service.engine.lines import NOBODY
from jaxsim.service.engine.plan import ServicePlan, Shape
from jaxsim.service.engine.state import State
from jaxsim.service.rules.rule import EventType, Proposal

# So that a sum over a station's pools fits in 32 bits.
_PLENTY = 2**20


class Openings(NamedTuple):
    """Where there is a server or a place.

    Attributes:
        spare: [team], how many more servers are on duty than are busy.
        available: [team], those of them that could start a service.
        staffed, admits: [station], whether a service could start there, and whether a newcomer would fit.
    """

    spare: Array
    available: Array
    staffed: Array
    admits: Array

    @classmethod
    def of(cls, plan: ServicePlan, state: State) -> "Openings":
        spare = plan.on_duty(state.clock.row) - state.busy
        available = plan.through("available", state, spare)
        if not plan.rules:
            staffed = plan.at_any(spare > 0)
            admits = (
                jnp.ones_like(staffed) if state.waiting is None else staffed | (state.waiting < plan.rooms)
            )
            return cls(spare, available, staffed, admits)
        # A rule may leave a server free while some wait, so those whom it could take do not fill the room.
        places = plan.through("places", state, available, plan.at_each(jnp.clip(available, 0, _PLENTY)))
        admits = places >= 0 if state.waiting is None else state.waiting - places < plan.rooms
        return cls(spare, available, places > 0, admits | (state.waiting is None))


class Event(NamedTuple):
    """The next event and its time. One of its types is true, or none if the run is over.

    Attributes:
        start, unblock: the head of a `line` takes a server, or a place at their next station.
        timer: a service ends, or someone's patience does.
        transfer: someone who was lost or gave up comes to the station `target`.
        interruption: a service is broken off, and its customer goes back in line.
        other: an event of a rule that moves nobody.
        slot: whom it concerns: a free slot for an arrival from `source`, and the spare for nobody.
        by: for each rule that proposes events, whether this is one of its own.
    """

    now: Array
    start: Array
    unblock: Array
    shift_change: Array
    timer: Array
    arrival: Array
    transfer: Array
    interruption: Array
    other: Array
    line: Array
    slot: Array
    source: Array
    target: Array
    by: dict[str, Array]
    openings: Openings

    @property
    def happens(self) -> Array:
        own = self.start | self.unblock | self.shift_change | self.timer | self.arrival
        return functools.reduce(jnp.logical_or, self.by.values(), own)


def next_event(plan: ServicePlan, state: State, openings: Openings) -> Event:
    shape, clock, no = plan.shape, state.clock, jnp.bool_(False)
    tiers = np.arange(shape.first_blocked, dtype=np.int32) // shape.stations
    ranks: Any = plan.through("ranks", state, tiers.astype(shape.floats)) if plan.rules else tiers
    proposals = {rule: rule.propose(plan, state, openings, ranks) for rule in plan.rules}
    proposed = {rule: proposal for rule, proposal in proposals.items() if proposal is not None}

    (slot, timer), (source, arrival) = state.timers.earliest(), state.demand.next(plan)
    ending = instant(timer) if shape.patience else timer
    outside = _least(clock.next, arrival) if shape.ticking else arrival
    soonest, by_rule = _least(ending, outside), no
    ruled = functools.reduce(_least, (proposal.time for proposal in proposed.values()), shape.never)
    if proposed:
        by_rule = (ruled < timer) & (ruled <= arrival) & (ruled < clock.next)
        soonest = jnp.where(by_rule, jnp.maximum(ruled, state.now), soonest)

    ready = jnp.concatenate([openings.staffed] * shape.priorities + [openings.admits] * shape.rooms)
    ready &= state.lines.heads != NOBODY
    ready = plan.through("ready", state, _least(_least(timer, outside), ruled) > state.now, ready)
    line = _first_line(shape, state, ready, ranks)
    at_once, blocked = line < shape.lines, (line >= shape.first_blocked) & shape.rooms
    now = jnp.where(at_once, state.now, soonest)
    # A gauge is tallied when its level is past, so that needs an event past the window.
    followed = (state.early > 0) | (
        (state.now if shape.gauges and not shape.lagged else now) < plan.window.end
    )
    going = (now < END_OF_TIME) & followed & ~state.stopped
    timed = going & ~at_once & ~by_rule
    shift_change = timed & (clock.next <= soonest) & shape.ticking
    is_timer = timed & ~shift_change & (ending <= arrival)
    event = Event(
        now=jnp.where(going, now, state.now),
        start=going & at_once & ~blocked,
        unblock=going & at_once & blocked,
        shift_change=shift_change,
        timer=is_timer,
        arrival=timed & ~shift_change & ~is_timer,
        transfer=no,
        interruption=no,
        other=no,
        line=line,
        slot=jnp.where(
            going & at_once, entry(state.lines.heads, line), jnp.where(is_timer, slot, state.lines.spare)
        ),
        source=source,
        target=jnp.int32(0),
        by={},
        openings=openings,
    )
    due = going & ~at_once & by_rule
    for rule, proposal in proposed.items():
        wins = due & (proposal.time == ruled)
        event, due = _with_proposal(event, rule.name, rule.event_type, proposal, wins), due & ~wins
    return event._replace(slot=jnp.where(event.arrival, state.lines.free, event.slot))


def _with_proposal(event: Event, name: str, kind: EventType, proposal: Proposal, wins: Array) -> Event:
    flag, target = kind.name.lower(), "source" if kind is EventType.ARRIVAL else "target"
    changes: dict[str, Any] = {flag: getattr(event, flag) | wins, "by": event.by | {name: wins}}
    for field, value in (("slot", proposal.slot), (target, proposal.target)):
        if value is not None:
            changes[field] = jnp.where(wins, value, getattr(event, field))
    return event._replace(**changes)


def _least(first: Any, second: Any) -> Array:
    return jnp.where(first < second, first, second)


def _first_line(shape: Shape, state: State, ready: Array, ranks: Any) -> Array:
    """The line whose head moves next: by rank, then by order of joining. If none, the count of lines."""
    lines = np.arange(shape.lines, dtype=np.int32)
    # Without pools or ranks from a rule, each server's lines are in order already.
    if shape.pooled or not isinstance(ranks, np.ndarray):
        last = np.inf if ranks.dtype.kind == "f" else shape.lines
        ranks = jnp.pad(ranks, (0, shape.lines - shape.first_blocked), constant_values=last)
        ready &= (ranks < last) | (lines >= shape.first_blocked)
        ready &= ranks == jnp.where(ready, ranks, last).min()
        if shape.tickets:
            tickets = jnp.where(ready, look_up(state.tickets, state.lines.heads), np.iinfo(np.int32).max)
            ready &= tickets == tickets.min()
    return jnp.where(ready, lines, shape.lines).min()
