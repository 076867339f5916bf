"""`breakdown`: each server fails on its own. Its customer stays on it, and ends later by the repair.

A team's servers are numbered, and those on duty are the lowest. A service takes the lowest that is idle and
working. An event's work grows with their number.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.entries import add_at, entry, look_up, put
from jaxsim.core.errors import ModelError
from jaxsim.core.lanes import select
from jaxsim.core.numbers import (
    Numbers,
    is_traced,
    namespace,
)
from jaxsim.core.record import Record
from jaxsim.core.streams import Stream
from jaxsim.laws import Exponential, Law
from jaxsim.laws.base import table_of
from jaxsim.laws.table import LawTable
from jaxsim.service.engine.grid import END_OF_TIME, earliest
from jaxsim.service.engine.lines import NOBODY
from jaxsim.service.model.values import (
    is_gap,
    read_table,
    read_time,
    read_word,
)
from jaxsim.service.rules.rule import Proposal, Rule, Support

if TYPE_CHECKING:
    from jaxsim.service.engine.decide import Turn
    from jaxsim.service.engine.events import Openings
    from jaxsim.service.engine.plan import ServicePlan
    from jaxsim.service.engine.state import State
    from jaxsim.service.model.network import ServiceNetwork

CLOCKS = ("time", "busy")
MOST_SERVERS, MOST_IF_TRACED = 2**14, 64
_FEWEST = 4
_STATE, _PHASE, _SPAN = 2, 3, 4


class Breakdown(Record):
    """A station's or a pool's `breakdown`."""

    _static = ("clock",)
    up: Law
    repair: Law
    clock: str

    def __init__(self, what: str, given: Any) -> None:
        entries = read_table(what, given, ["up", "repair"], {"clock": CLOCKS[0]})
        for key in ("up", "repair"):
            law = read_time(f"{what}.{key}", entries[key])
            if not is_traced(law) and not is_gap(law):
                raise ModelError(f"{what}.{key} is {law}: give a law with a mean above 0.")
            self._set(**{key: law})
        self._set(clock=read_word(f"{what}.clock", entries["clock"], CLOCKS))


def _by_team(net: ServiceNetwork) -> dict[int, Breakdown]:
    owners: tuple[Any, ...] = *net.pools, *(station for station in net.stations if not station.pools)
    return {team: owner.breakdown for team, owner in enumerate(owners) if owner.breakdown is not None}


class Servers(NamedTuple):
    """Each field is flat over [team that breaks down, server].

    Attributes:
        change: when it next fails or is repaired.
        life: by a busy clock, the work that an idle server has left in it.
        stream: where its next duration comes from.
        holder, seat: its customer, if any, and their place in the tallies.
    """

    broken: Array
    change: Array
    life: Array
    stream: Stream
    holder: Array
    seat: Array


class Breakdowns(Rule):
    """The tables are for each server, as in `Servers`.

    Attributes:
        exists: whether its team ever has so many.
        busy_clock: whether only work wears it.
        forgets: whether it has a busy clock and an exponential life. It then draws from its customer's
            numbers, which has the same law and lets copies meet.
        laws: the life and then the repair of each team.
        spans, uptime: in a lagged run, their length-biased forms, and the share of the time that it works.
    """

    title, keys, sampled_exactly, slots = "breakdown", {"breakdown": Breakdown}, False, ("holder",)
    support, _static = Support.UNWORKED | Support.BROKEN, ("teams", "width")
    teams: tuple[int, ...]
    width: int
    exists: Numbers
    busy_clock: Numbers
    forgets: Numbers
    laws: LawTable
    spans: LawTable | None
    uptime: Numbers

    def __init__(self, net: ServiceNetwork, lagged: bool) -> None:
        teams, stated = zip(*_by_team(net).items(), strict=True)
        xp, most = namespace(stated), [net.teams[team].max() for team in teams]
        width = MOST_IF_TRACED if is_traced(most) else max(1 << (int(max(most)) - 1).bit_length(), _FEWEST)
        exists = np.arange(width)[None] < namespace(most).asarray(most)[:, None]
        busy_clock = np.array([one.clock == "busy" for one in stated])
        forgets = busy_clock & np.array([type(one.up) is Exponential for one in stated])
        laws = [law for one in stated for law in (one.up, one.repair)]
        self._set(teams=teams, width=width, exists=exists.ravel(), laws=table_of(laws, shortcut=False))
        self._set(busy_clock=busy_clock.repeat(width), forgets=forgets.repeat(width))
        self._set(spans=table_of(laws, shortcut=False, length_biased=True) if lagged else None)
        self._set(uptime=xp.asarray([x.up.mean / (x.up.mean + x.repair.mean) for x in stated]).repeat(width))

    @classmethod
    def times(cls, net: ServiceNetwork) -> Iterable[Law]:
        return (law for one in _by_team(net).values() for law in (one.up, one.repair))

    @classmethod
    def check(cls, net: ServiceNetwork) -> None:
        for station in net.stations:
            if station.breakdown is not None and station.pools:
                raise ModelError(
                    f'station "{station.name}" has a breakdown, but only pools: give it to a pool.'
                )
        for team in _by_team(net):
            if not is_traced(net.teams[team]) and net.teams[team].max() > MOST_SERVERS:
                raise ModelError(
                    f'"{net.team_names[team]}" has a breakdown, which follows each server: give it at most '
                    f"{MOST_SERVERS:,} servers."
                )

    @classmethod
    def conditions(cls, net: ServiceNetwork) -> Iterable[Numbers]:
        yield from map(is_gap, cls.times(net))
        if is_traced(levels := [net.teams[team] for team in _by_team(net)]):
            yield from (servers.max() <= MOST_IF_TRACED for servers in levels)

    @classmethod
    def claims(cls, net: ServiceNetwork) -> Numbers:
        return net.serving[:, list(_by_team(net))].any(axis=1)

    @property
    def fits(self) -> Numbers:
        return self.laws.fits & (self.spans is None or self.spans.fits)

    def initial(self, plan: ServicePlan, stream: Stream, capacity: int) -> Servers:
        """Every server is new, but in a lagged run those on the time clock are in their steady state."""
        rows, numbers = np.divmod(np.arange(len(self.exists), dtype=np.int32), self.width)
        streams = self.stream(stream).child(np.array(self.teams)[rows]).child(numbers)

        @plan.shape.drawing()
        def first(server: tuple[Stream, Array, Array, Array]) -> tuple[Array, Array]:
            own, row, busy_clock, uptime = server
            life = self.laws.draw(own, jnp.int32(0), 2 * row, any_law=True)
            if self.spans is None:
                return jnp.bool_(False), life
            broken = ~busy_clock & (own.uniform(0, _STATE) >= uptime)
            span = self.spans.draw(own, jnp.int32(0), 2 * row + broken, slot=_SPAN, any_law=True)
            return broken, jnp.where(busy_clock, life, span * own.uniform(0, _PHASE))

        broken, time = lax.map(first, (streams, jnp.asarray(rows), self.busy_clock, self.uptime))
        time, nobody = plan.grid.reading(time), jnp.full(len(rows), NOBODY, jnp.int32)
        change = jnp.where(self.exists & ~self.busy_clock, time, plan.shape.never)
        life = jnp.where(self.busy_clock, time, 0)
        return self._forgotten(Servers(broken & self.exists, change, life, streams.child(0), nobody, nobody))

    def inherited(self, own: Servers, elders: Servers) -> Servers:
        return select(self.busy_clock, own, elders._replace(holder=own.holder, seat=own.seat))

    def available(self, plan: ServicePlan, state: State, servers: Array) -> Array:
        own = self.own(state)
        return servers - self._by_team(plan, own.broken & (own.holder == NOBODY) & self._on_duty(plan, state))

    def propose(self, plan: ServicePlan, state: State, openings: Openings, ranks: Array) -> Proposal:
        own = self.own(state)
        server = earliest(own.change)
        time, holder = entry((own.change, own.holder), server)
        return Proposal(time, jnp.where(holder == NOBODY, state.lines.spare, holder), server)

    def serve(self, plan: ServicePlan, state: State, turn: Turn) -> Turn:
        now, never, changes = turn.event.now, plan.shape.never, turn.event.by[self.name]
        own = self._after_work(plan, turn, self.own(state))
        teams, places = (
            np.repeat(self.teams, self.width).astype(np.int32),
            np.arange(len(own.broken), dtype=np.int32),
        )
        idle = (teams == turn.team) & (own.holder == NOBODY) & ~own.broken
        starts = turn.starts & idle.any()
        server = jnp.where(changes, turn.event.target, jnp.where(idle, places, len(places)).min())
        old, (busy_clock, forgets) = entry(own, server), entry((self.busy_clock, self.forgets), server)

        customers = self.stream(turn.stream).child(turn.customer.number).child(turn.visits)
        stream, fails = select(starts & forgets, customers, old.stream), changes & ~old.broken

        @plan.shape.drawing()
        def duration() -> Array:
            return self.laws.draw(stream, jnp.int32(0), 2 * (server // self.width) + fails, any_law=True)

        draws = changes | starts & forgets
        time = plan.grid.reading(lax.cond(draws, duration, lambda: jnp.zeros((), plan.shape.floats)))
        new = Servers(
            broken=old.broken ^ changes,
            change=jnp.where(draws, now + time, jnp.where(starts & busy_clock, now + old.life, old.change)),
            life=jnp.where(starts, 0, old.life),
            stream=select(draws, stream.child(0), old.stream),
            holder=jnp.where(starts, turn.slot, old.holder),
            seat=jnp.where(starts, plan.seat(turn.becomes, turn.to, turn.team), old.seat),
        )
        delayed = fails & (old.holder != NOBODY) & (turn.timer < never)
        timer = jnp.where(delayed, jnp.minimum(turn.timer + time, END_OF_TIME), turn.timer)
        return self.owning(turn._replace(timer=timer), put(own, server, new))

    def gauges(self, plan: ServicePlan, state: State) -> dict[str, Array]:
        own = self.own(state)
        stalled = own.broken & (own.holder != NOBODY)
        return {
            "unworked": add_at(jnp.zeros(plan.shape.seats, jnp.int32), own.seat, stalled),
            "broken": self._by_team(plan, own.broken & self._on_duty(plan, state)),
        }

    def _after_work(self, plan: ServicePlan, turn: Turn, own: Servers) -> Servers:
        """A busy clock stops when the service ends, though the customer may stay on, blocked."""
        theirs = own.holder == turn.slot
        stops, left = theirs & turn.done & self.busy_clock, theirs & turn.frees
        own = own._replace(
            change=jnp.where(stops, plan.shape.never, own.change),
            life=jnp.where(stops, own.change - turn.event.now, own.life),
            holder=jnp.where(left, NOBODY, own.holder),
            seat=jnp.where(left, NOBODY, own.seat),
        )
        return self._forgotten(own)

    def _forgotten(self, own: Servers) -> Servers:
        idle = self.forgets & (own.holder == NOBODY)
        life, stream = jax.tree.map(lambda x: jnp.where(idle, 0, x), (own.life, own.stream))
        return own._replace(life=life, stream=stream)

    def _on_duty(self, plan: ServicePlan, state: State) -> Array:
        levels = look_up(plan.on_duty(state.clock.row), jnp.int32(self.teams))
        return (jnp.arange(self.width, dtype=jnp.int32)[None] < levels[:, None]).ravel()

    def _by_team(self, plan: ServicePlan, flags: Array) -> Array:
        counts = flags.reshape(-1, self.width).sum(axis=1, dtype=jnp.int32)
        return add_at(jnp.zeros(plan.shape.teams, jnp.int32), jnp.int32(self.teams), counts)
