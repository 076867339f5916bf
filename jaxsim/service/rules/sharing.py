"""`sharing`: processor sharing, in virtual time.

A station's *progress* is the work that each sharer has had since it was last empty. A service ends when that
reaches its start's progress plus its work, so an event changes no record but its own customer's.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core.entries import add, add_at, entry, look_up
from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import (
    Numbers,
    as_numbers,
    require,
)
from jaxsim.core.streams import Stream
from jaxsim.laws import Law
from jaxsim.queues.clocks import one_hot
from jaxsim.service.engine.grid import END_OF_TIME, as_whole, earliest, scaled
from jaxsim.service.engine.heaps import Heaps
from jaxsim.service.engine.lines import NOBODY
from jaxsim.service.model.values import (
    is_count,
)
from jaxsim.service.rules.rule import EventType, Proposal, Rule, Support, refuse_circles

if TYPE_CHECKING:
    from jaxsim.service.engine.decide import Turn
    from jaxsim.service.engine.events import Openings
    from jaxsim.service.engine.plan import ServicePlan
    from jaxsim.service.engine.state import State
    from jaxsim.service.model.network import ServiceNetwork


def _is_limit(x: Numbers) -> Numbers:
    return is_count(x) & (x >= 1)


def _read(what: str, given: Any) -> Numbers | None:
    if isinstance(given, bool | np.bool_):
        return as_numbers(what, np.inf) if given else None
    return require(what, as_numbers(what, given, 0), _is_limit, "True, or a whole number from 1 up")


class Shared(NamedTuple):
    """All but `heaps` are for each station that shares.

    Attributes:
        progress, since: the progress at the last change, and when that was.
        due: the next end of a service, if nothing changes first.
        sharers: [class, station], flat.
        heaps: the sharers, by the progress at which they end. That is each one's mark.
    """

    progress: Array
    since: Array
    due: Array
    sharers: Array
    heaps: Heaps


class Sharing(Rule):
    """`numbers` is each station's place among `stations`, those that share. Sharers are not `busy`."""

    title, keys, sampled_exactly = "sharing", {"sharing": _read}, False
    event_type, derived, support = EventType.TIMER, ("heaps",), Support.COUNTS | Support.UNWORKED
    stations: Numbers
    teams: Numbers
    numbers: Numbers
    limits: Numbers

    def __init__(self, net: ServiceNetwork, lagged: bool) -> None:
        shares = net.uses("sharing")
        stations = np.flatnonzero(shares)
        self._set(stations=as_whole(stations), teams=as_whole([net.preferences[j][0] for j in stations]))
        self._set(numbers=as_whole(np.where(shares, np.cumsum(shares) - 1, NOBODY)))
        self._set(limits=as_whole([0 if x.sharing is None else x.sharing for x in net.stations]))

    @classmethod
    def times(cls, net: ServiceNetwork) -> Iterable[Law]:
        return ()

    @classmethod
    def check(cls, net: ServiceNetwork) -> None:
        refuse_circles(net, "sharing")
        for station in net.stations:
            if station.sharing is not None and station.pools:
                raise ModelError(
                    f'station "{station.name}": sharing does not work with pools or needs: give the station '
                    "servers of its own."
                )

    @classmethod
    def conditions(cls, net: ServiceNetwork) -> Iterable[Numbers]:
        return (_is_limit(x.sharing) for x in net.stations if x.sharing is not None)

    @classmethod
    def claims(cls, net: ServiceNetwork) -> Numbers:
        return net.uses("sharing")

    def initial(self, plan: ServicePlan, stream: Stream, capacity: int) -> Shared:
        count, never = len(self.stations), plan.shape.never
        zeros, sharers = jnp.zeros(count, never.dtype), jnp.zeros(plan.shape.classes * count, jnp.int32)
        return Shared(zeros, zeros, jnp.full(count, never), sharers, Heaps.empty(count, capacity))

    def marks(self, plan: ServicePlan) -> Array:
        return jnp.zeros((), plan.shape.never.dtype)

    def places(self, plan: ServicePlan, state: State, available: Array, places: Array) -> Array:
        left = self.limits - state.counted.in_service.sum(axis=0, dtype=jnp.int32)
        return jnp.where((self.numbers != NOBODY) & (places > 0), left, places)

    def propose(self, plan: ServicePlan, state: State, openings: Openings, ranks: Array) -> Proposal:
        own = self.own(state)
        return Proposal(own.due.min(), entry(own.heaps.roots, earliest(own.due)))

    def serve(self, plan: ServicePlan, state: State, turn: Turn) -> Turn:
        """It brings the progress up to now wherever the pace is about to change."""
        own, (left, joined), now = self.own(state), self._places(turn), turn.event.now
        count, mark = len(self.stations), turn.marks[self.name]
        changes = one_hot(left, count) | one_hot(joined, count) | turn.event.shift_change
        progress = own.progress + jnp.where(changes, scaled(now - own.since, self._paces(plan, state)), 0)
        progress = jnp.where(one_hot(left, count), mark, progress)
        sharers = add(own.sharers, turn.kind * count + left, -(left != NOBODY).astype(jnp.int32))
        progress = jnp.where(sharers.reshape(-1, count).any(axis=0), progress, 0)
        sharers = add(sharers, turn.becomes * count + joined, joined != NOBODY)
        since = jnp.where(sharers.reshape(-1, count).any(axis=0), jnp.where(changes, now, own.since), 0)
        turn = self.marking(turn, jnp.where(joined == NOBODY, 0, entry(progress, joined) + turn.work))
        turn = turn._replace(
            timer=jnp.where(joined == NOBODY, turn.timer, END_OF_TIME),
            takes=turn.takes & (joined == NOBODY),
            frees=turn.frees & (entry(self.numbers, turn.at.station) == NOBODY),
        )
        return self.owning(turn, own._replace(progress=progress, since=since, sharers=sharers))

    def apply(self, plan: ServicePlan, stream: Stream, before: State, turn: Turn, after: State) -> State:
        own, (left, joined) = self.own(after), self._places(turn)
        ends, tickets = after.customers.marks[self.name], after.timers.ranks
        heaps = own.heaps.popped(left, ends, tickets).pushed(joined, turn.slot, ends, tickets)
        paces = self._paces(plan, after)
        rests = jnp.maximum(look_up(ends, heaps.roots) - own.progress, 0)
        due = jnp.where(
            (heaps.roots != NOBODY) & (paces > 0), own.since + scaled(rests, 1 / paces), plan.shape.never
        )
        return self.owning(after, own._replace(due=due, heaps=heaps))

    def gauges(self, plan: ServicePlan, state: State) -> dict[str, Array]:
        sharers = self.own(state).sharers.reshape(plan.shape.classes, -1)
        working = sharers.astype(plan.shape.floats) * self._paces(plan, state)[None]
        cells = (
            np.arange(plan.shape.classes, dtype=np.int32)[:, None] * plan.shape.stations + self.stations[None]
        )
        unworked = look_up(state.counted.in_service.ravel(), cells).astype(working.dtype) - working
        return {
            "unworked": add_at(
                jnp.zeros(plan.shape.seats, working.dtype), cells * plan.shape.choices, unworked
            )
        }

    def _places(self, turn: Turn) -> tuple[Array, Array]:
        """Where the customer ceases to share, and where they begin to, among `stations`."""
        left, joined = entry(self.numbers, turn.at.station), entry(self.numbers, turn.to)
        return jnp.where(turn.done, left, NOBODY), jnp.where(turn.starts, joined, NOBODY)

    def _paces(self, plan: ServicePlan, state: State) -> Array:
        """The share of a server that each sharer has."""
        sharers = self.own(state).sharers.reshape(plan.shape.classes, -1).sum(axis=0, dtype=jnp.int32)
        servers = look_up(plan.on_duty(state.clock.row), self.teams)
        pace = servers.astype(plan.shape.floats) / sharers.astype(plan.shape.floats)
        return jnp.where(sharers > servers, pace, 1)
