"""`preempt`: a better priority, or a fall in the level, interrupts a service.

Those who can be interrupted are listed by their line and their pool, with the first to go at the head. A
ticket is kept through a service and its interruptions, so it remains the order of joining.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.entries import entry, look_up
from jaxsim.core.numbers import (
    Numbers,
)
from jaxsim.core.streams import Stream
from jaxsim.laws import Law
from jaxsim.service.engine.grid import scaled
from jaxsim.service.engine.lines import NOBODY, Lines
from jaxsim.service.model.values import (
    read_word,
)
from jaxsim.service.rules.rule import EventType, Proposal, Rule, Support

if TYPE_CHECKING:
    from jaxsim.service.engine.decide import Turn
    from jaxsim.service.engine.events import Openings
    from jaxsim.service.engine.plan import ServicePlan
    from jaxsim.service.engine.state import State
    from jaxsim.service.model.network import ServiceNetwork

MODES = ("resume", "restart", "redraw")
_RESUME, _RESTART, _REDRAW = range(3)
_NEVER = -1


def modes_of(net: ServiceNetwork) -> np.ndarray:
    """[choice, station], the number in `MODES` of the station's word, or else of its pool's; or -1."""
    modes = np.full((max(map(len, net.preferences)), len(net.stations)), _NEVER, np.int32)
    for number, (station, teams) in enumerate(zip(net.stations, net.preferences, strict=True)):
        for choice, team in enumerate(teams):
            if word := station.preempt or (net.pools[team].preempt if station.pools else None):
                modes[choice, number] = MODES.index(word)
    return modes


class InService(NamedTuple):
    lists: Lines


class Preemption(Rule):
    """A customer's mark says that their service has been interrupted. Lists run over [choice, tier, station].

    Attributes:
        modes: [choice, station], flat.
        serving: [station, team].
        lifo, shortest: [station], whether it has that `order`.
    """

    title, sampled_exactly = "preempt", False
    keys = {"preempt": lambda what, given: read_word(what, given, MODES)}
    event_type, derived = EventType.INTERRUPTION, ("lists",)
    support, _static = Support.WORK | Support.TICKETS | Support.POSITIONS, ("ordered",)
    ordered: bool
    modes: Numbers
    serving: Numbers
    lifo: Numbers
    shortest: Numbers

    def __init__(self, net: ServiceNetwork, lagged: bool) -> None:
        orders = np.array([station.order for station in net.stations])
        self._set(modes=modes_of(net).ravel(), serving=net.serving, ordered=bool((orders != "fifo").any()))
        self._set(lifo=orders == "lifo", shortest=orders == "shortest")

    @classmethod
    def times(cls, net: ServiceNetwork) -> Iterable[Law]:
        return ()

    @classmethod
    def claims(cls, net: ServiceNetwork) -> Numbers:
        """An interruption must let the one who waits start, at whichever station that is."""
        pairs = np.argwhere(modes_of(net) != _NEVER)
        return net.serving[:, [net.preferences[station][choice] for choice, station in pairs]].any(axis=1)

    def initial(self, plan: ServicePlan, stream: Stream, capacity: int) -> InService:
        none = jnp.zeros(plan.shape.choices * plan.shape.first_blocked, jnp.int32)
        return InService(Lines.of(none, none, jnp.int32(0), capacity, True))

    def marks(self, plan: ServicePlan) -> Array:
        return jnp.int32(0)

    def propose(self, plan: ServicePlan, state: State, openings: Openings, ranks: Array) -> Proposal:
        shape, heads = plan.shape, self.own(state).lists.heads

        def by_list(by_line: Array) -> Array:
            return jnp.concatenate([by_line] * shape.choices)

        first = state.lines.heads[: shape.first_blocked]
        best = jnp.where(first == NOBODY, np.inf, ranks).reshape(-1, shape.stations).min(axis=0)
        best = jnp.where(self.serving, best[:, None], np.inf).min(axis=0) if shape.pooled else best
        teams = _teams(plan)
        ranks = by_list(ranks)
        due = (ranks > look_up(best, teams)) | (look_up(openings.spare, teams) < 0) | (ranks == np.inf)
        if self.ordered:
            due |= self._outdone(plan, state, heads, by_list(first))
        due &= heads != NOBODY

        def chosen() -> Array:
            """Of the worst priority, the one who began last."""
            among = due
            for key in (ranks, look_up(state.customers.since, heads), look_up(state.tickets, heads)):
                among &= key == jnp.where(among, key, key.min()).max()
            return jnp.where(among, heads, NOBODY).max()

        slot = lax.cond(due.any(), chosen, lambda: jnp.int32(NOBODY))
        return Proposal(jnp.where(slot == NOBODY, shape.never, state.now), slot)

    def ready(self, plan: ServicePlan, state: State, settled: Array, ready: Array) -> Array:
        """All whom a fall in a level interrupts are back in line before another pool takes anyone."""
        if plan.shape.choices == 1 or not plan.shape.ticking:
            return ready
        beyond = look_up(state.busy > plan.on_duty(state.clock.row), _teams(plan))
        return ready & ~(beyond & (self.own(state).lists.heads != NOBODY)).any()

    def admit(self, plan: ServicePlan, state: State, turn: Turn) -> Turn:
        stopped, was_stopped = turn.event.interruption, turn.marks[self.name] == 1
        mode = entry(self.modes, self._choice(plan, turn.at.station, turn.at.team))
        left = jnp.where(mode == _RESTART, turn.work, _work_left(plan, state, turn.slot))
        # A new draw needs a new address.
        redraws = stopped & (mode == _REDRAW)
        work = jnp.where(redraws, -1, jnp.where(stopped, left, turn.work))
        keeps_ticket = stopped | turn.event.start & (
            entry(self.modes, self._choice(plan, turn.to, turn.team)) != _NEVER
        )
        turn = turn._replace(
            work=work,
            visits=turn.visits + redraws,
            begins=turn.begins & ~was_stopped,
            ticket=jnp.where(keeps_ticket, entry(state.tickets, turn.slot), turn.ticket),
        )
        return self.marking(turn, jnp.where(turn.vacates, stopped, turn.marks[self.name]))

    def position(self, plan: ServicePlan, state: State, turn: Turn) -> Turn:
        stopped = turn.event.interruption
        behind = state.lines.last_ahead(
            turn.joins, stopped, lambda slot, _: entry(state.tickets, slot) < turn.ticket
        )
        return turn._replace(behind=jnp.where(stopped, behind, turn.behind))

    def apply(self, plan: ServicePlan, stream: Stream, before: State, turn: Turn, after: State) -> State:
        def list_of(kind: Array, station: Array, team: Array, where: Array) -> Array:
            choice = self._choice(plan, station, team)
            number = (choice - station) * plan.shape.priorities + plan.line(kind, station)
            return jnp.where(where & (entry(self.modes, choice) != _NEVER), number, NOBODY)

        old = list_of(turn.kind, turn.at.station, turn.at.team, turn.done | turn.event.interruption)
        new = list_of(turn.becomes, turn.to, turn.team, turn.starts)
        lifo, shortest = entry((self.lifo, self.shortest), turn.to)

        def goes_sooner(slot: Array, _: Array) -> Array:
            ticket, since, end = entry((after.tickets, after.customers.since, after.timers.times), slot)
            theirs, ours = jnp.where(shortest, end, since), jnp.where(shortest, turn.timer, after.now)
            later = (theirs > ours) | (theirs == ours) & (ticket > turn.ticket)
            return jnp.where(lifo, ticket < turn.ticket, later)

        lists = self.own(after).lists.without(turn.slot, old)
        lists = lists.inserted(turn.slot, new, lists.last_ahead(new, new != NOBODY, goes_sooner))
        return self.owning(after, InService(lists))

    def _choice(self, plan: ServicePlan, station: Array, team: Array) -> Array:
        """The place in `modes`."""
        return plan.choice(station, team) * plan.shape.stations + station

    def _outdone(self, plan: ServicePlan, state: State, heads: Array, rivals: Array) -> Array:
        """For each list, whether the first in its line came later, or has less to do, where that counts."""
        lifo, shortest = (jnp.concatenate([x] * (len(heads) // len(x))) for x in (self.lifo, self.shortest))
        later = look_up(state.tickets, rivals) > look_up(state.tickets, heads)
        shorter = look_up(state.customers.work, rivals) < _work_left(plan, state, heads)
        return (rivals != NOBODY) & (lifo & later | shortest & shorter)


def _teams(plan: ServicePlan) -> Array:
    """The team of each list."""
    return jnp.concatenate([column for column in plan.preferred for _ in range(plan.shape.priorities)])


def _work_left(plan: ServicePlan, state: State, slots: Array) -> Array:
    """The time left, in the measure of the work: a pool may have a speed of its own."""
    end, since, work = (
        look_up(x, slots) for x in (state.timers.times, state.customers.since, state.customers.work)
    )
    work, time = (x.astype(plan.shape.floats) for x in (work, end - since))
    return scaled(end - state.now, jnp.where(time > 0, work / time, 1))
