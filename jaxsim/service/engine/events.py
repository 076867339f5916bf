"""Which step of a service network comes next.

Whatever takes no time goes first: a free server calls someone from a line, and then a free place lets in
someone who was blocked. Otherwise time moves on to a tick, the end of a service or of someone's patience, or
an arrival, in that order if they tie.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core.entries import look_up, row_of
from jaxsim.service.engine.grid import END_OF_TIME, instant
from jaxsim.service.engine.lines import NOBODY
from jaxsim.service.engine.plan import ServicePlan, Shape
from jaxsim.service.engine.state import State


class Agenda(NamedTuple):
    """The next step and its time. One of its five kinds is true, or none if the run is over.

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

    @classmethod
    def of(cls, plan: ServicePlan, state: State) -> "Agenda":
        shape, clock = plan.shape, state.clock
        spare = row_of(plan.levels, clock.row, shape.teams) - state.busy
        staffed = plan.at_any(spare > 0)
        admits = jnp.ones_like(staffed) if state.waiting is None else staffed | (state.waiting < plan.rooms)
        line = _first_line(
            shape, state, jnp.concatenate([staffed] * shape.priorities + [admits] * shape.rooms)
        )
        slot, timer = state.timers.earliest()
        timer, (source, arrival) = instant(timer) if shape.patience else timer, state.demand.next(plan)
        other = jnp.where(clock.next < arrival, clock.next, arrival) if shape.ticking else arrival
        soonest, at_once = jnp.where(timer < other, timer, other), line < shape.lines
        now = jnp.where(at_once, state.now, soonest)
        going = (now < END_OF_TIME) & ((state.early > 0) | (now < plan.window.end)) & ~state.full
        blocked, timed = (line >= shape.first_blocked) & shape.rooms, going & ~at_once
        ticks = timed & (clock.next <= soonest) & shape.ticking
        rings = timed & ~ticks & (timer <= arrival)
        kinds = going & at_once & ~blocked, going & at_once & blocked, ticks, rings, timed & ~ticks & ~rings
        return cls(jnp.where(going, now, state.now), *kinds, line, slot, source, spare, staffed, admits)


def _first_line(shape: Shape, state: State, may_move: Array) -> Array:
    """The line whose head moves next: by priority, then by order of joining. If none, the count of lines."""
    heads, lines = state.lines.heads, np.arange(shape.lines, dtype=np.int32)
    ready = may_move & (heads != NOBODY)
    if shape.pooled:
        ranks = jnp.where(ready, lines // shape.stations, shape.lines)
        tickets = look_up(state.timers.ranks, jnp.maximum(heads, 0))
        tickets = jnp.where(ready & (ranks == ranks.min()), tickets, np.iinfo(np.int32).max)
        ready &= tickets == tickets.min()
    return jnp.where(ready, lines, shape.lines).min()
