"""The rules through which a copy of a network differs from its twin in one thing.

Until they are given something to do they change nothing, and say what each step could have had changed.
"""

import enum
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.entries import entry, put
from jaxsim.core.lanes import select
from jaxsim.core.numbers import Numbers
from jaxsim.core.streams import Stream
from jaxsim.laws import Law
from jaxsim.service.derivatives.parameters import Parameters
from jaxsim.service.engine.decide import Turn
from jaxsim.service.engine.events import Openings
from jaxsim.service.engine.lines import NOBODY
from jaxsim.service.engine.plan import ServicePlan, numbered_laws
from jaxsim.service.engine.state import State
from jaxsim.service.model.network import ServiceNetwork
from jaxsim.service.rules import Environment, Ordering
from jaxsim.service.rules.rule import EventType, Proposal, Rule


class Cause(enum.IntEnum):
    """What a pair differs in: one more arrival, a service, a patience that ran out, or a next station."""

    ARRIVAL, SERVICE, PATIENCE, ROUTE = range(4)


class Sighting(NamedTuple):
    """A step's customer, with the address of their variates.

    Attributes:
        which: the law, by its number in `times`, or for a route the cell; or else `NOBODY`.
    """

    which: Array
    slot: Array
    source: Array
    number: Array
    visits: Array


class Change(NamedTuple):
    """What is to be changed at a `step`, if that is not `NOBODY`.

    Attributes:
        time: the length of the service, or the end of the patience of whoever has the `slot`.
        to: the next station.
        skip: the numbers that the sources leave out at that step, so that each pair has a future of its own.
        due: whether that step is the present one.
        seen: of the last step, for this `cause`.
    """

    cause: Array
    step: Array
    time: Array
    slot: Array
    to: Array
    skip: Array
    due: Array
    seen: Sighting


class Changes(Rule):
    """It changes one service, patience or route.

    Attributes:
        rota: the causes that some parameter calls for, each as often as it is to have a turn.
        laws: [law of `times`], whether it moves.
        links: [cell, station], whether that share does. `shares` counts those.
        chance: that with which a block of a run is open to a pair that is dealt a row, at most.
    """

    title, keys, sampled_exactly, derived = "a changed variate", {}, True, Change._fields
    _static = ("rota", "shares")
    rota: tuple[int, ...]
    shares: int
    laws: Numbers
    links: Numbers
    chance: Numbers

    def __init__(self, net: ServiceNetwork, moving: Parameters) -> None:
        stations, cells = len(net.stations), len(net.stations) * len(net.kinds)
        laws, links = np.zeros(len(numbered_laws(net)[0]), bool), np.zeros((cells, stations), bool)
        for law, numbers in zip(moving.laws, moving.numbers, strict=True):
            laws[list(numbers)] = law is not None
        for share, link in zip(moving.shares, moving.links, strict=True):
            links[link] = share is not None
        patience = np.arange(len(laws)) // cells == 1
        rates = sum(max(map(np.size, jax.tree.leaves(one))) for one in moving.arrivals if one is not None)
        # Many blocks have nobody who gives up, so patience has twice the turns.
        counts = rates, laws[~patience].sum(), 4 * laws[patience].sum(), links.sum()
        turns = np.ceil(np.sqrt(counts)).astype(int)
        self._set(rota=tuple(np.repeat(range(len(Cause)), turns).tolist()), laws=laws, links=links)
        self._set(shares=int(links.sum()), chance=1.0)

    @property
    def causes(self) -> list[int]:
        return sorted({*self.rota})

    @classmethod
    def times(cls, net: ServiceNetwork) -> Iterable[Law]:
        return ()

    def initial(self, plan: ServicePlan, stream: Stream, capacity: int) -> Change:
        zero, time = jnp.int32(0), jnp.zeros((), plan.shape.never.dtype)
        return Change(zero, zero + NOBODY, time, zero, zero, zero, jnp.bool_(False), Sighting(*[zero] * 5))

    def prepare(self, plan: ServicePlan, stream: Stream, state: State, openings: Openings) -> State:
        own, timers = self.own(state), state.timers
        due = state.steps == own.step
        if Cause.PATIENCE in self.causes:

            def postponed() -> Any:
                return state.timers.moved(
                    put(state.timers.times, own.slot, own.time), own.slot, state.timers.ranks
                )

            timers = lax.cond(due & (own.cause == int(Cause.PATIENCE)), postponed, lambda: state.timers)
        state = self.owning(state._replace(timers=timers), own._replace(due=due))
        # A service may start with an arrival, who must be the one that was sighted.
        return self._skipped(state, due & (own.cause != int(Cause.SERVICE)))

    def _skipped(self, state: State, where: Array) -> State:
        own, demand = self.own(state), state.demand
        skip = jnp.where(where, own.skip, 0)
        state = state._replace(demand=demand._replace(numbers=demand.numbers + skip))
        return self.owning(state, own._replace(skip=own.skip - skip))

    def _is_due(self, turn: Turn, cause: Cause) -> Array:
        return self.own(turn).due & (self.own(turn).cause == int(cause)) & (cause in self.causes)

    def route(self, plan: ServicePlan, state: State, turn: Turn) -> Turn:
        return turn._replace(to=jnp.where(self._is_due(turn, Cause.ROUTE), self.own(turn).to, turn.to))

    def variate(self, plan: ServicePlan, turn: Turn, is_patience: Any, duration: Array) -> Array:
        changed = self._is_due(turn, Cause.SERVICE) & jnp.logical_not(is_patience)
        return jnp.where(changed, self.own(turn).time, duration)

    def apply(self, plan: ServicePlan, stream: Stream, before: State, turn: Turn, after: State) -> State:
        own, stations = self.own(after), plan.shape.stations
        # A step whose service goes unused only wastes a pair. To miss one that is used would be a bias.
        draws = turn.starts | turn.queues & any(isinstance(rule, Ordering) for rule in plan.rules)
        sightings = {
            Cause.SERVICE: (draws, turn.service_law(plan)),
            Cause.PATIENCE: (turn.abandons, plan.shape.cells + turn.kind * stations + turn.at.station),
            Cause.ROUTE: (turn.done, turn.becomes * stations + turn.at.station),
        }
        which = jnp.int32(NOBODY)
        for cause, (happens, number) in sightings.items():
            which = jnp.where(happens & (own.cause == int(cause)) & (cause in self.causes), number, which)
        seen = Sighting(which, turn.slot, turn.at.source, turn.customer.number, turn.customer.visit >> 1)
        done = own.due & turn.event.happens
        return self._skipped(
            self.owning(after, own._replace(step=jnp.where(done, NOBODY, own.step), seen=seen)), done
        )


class Arrival(NamedTuple):
    """A batch that is added to a `source` at a `time`, with `left` still to come.

    Attributes:
        number: that of its last customer. The sources' own are far from it.
        rate, factor: which of the source's rates then held, flat over [the environment's state, part];
            and what that was multiplied by. They are 0 until then.
        covered: the time up to which the run has been open to additions.
    """

    time: Array
    source: Array
    left: Array
    number: Array
    rate: Array
    factor: Array
    covered: Array


class Additions(Rule):
    """It adds one arrival, and leaves the others as they were.

    Attributes:
        sources: those whose rates move.
        rates: how many values `Arrival.rate` has.
    """

    title, keys, sampled_exactly, derived = "an added arrival", {}, True, Arrival._fields
    event_type = EventType.ARRIVAL
    _static = ("rates",)
    sources: Numbers
    rates: int

    def __init__(self, net: ServiceNetwork, moving: Parameters) -> None:
        self._set(rates=net.parts * (1 if net.environment is None else len(net.environment)))
        self._set(sources=np.flatnonzero([one is not None for one in moving.arrivals]).astype(np.int32))

    @classmethod
    def times(cls, net: ServiceNetwork) -> Iterable[Law]:
        return ()

    def initial(self, plan: ServicePlan, stream: Stream, capacity: int) -> Arrival:
        zero, time = jnp.int32(0), jnp.zeros((), plan.shape.never.dtype)
        return Arrival(time, zero, zero, zero, zero, jnp.zeros((), plan.shape.floats), time)

    def propose(self, plan: ServicePlan, state: State, openings: Openings, ranks: Array) -> Proposal:
        own = self.own(state)
        return Proposal(jnp.where(own.left > 0, own.time, plan.shape.never), target=own.source)

    def reclassify(self, plan: ServicePlan, state: State, turn: Turn) -> Turn:
        own, added = self.own(turn), turn.event.by[self.name]
        number = jnp.where(added, own.number - own.left, turn.customer.number)
        return turn._replace(
            customer=turn.customer._replace(number=number),
            demand=select(added, state.demand, turn.demand),
            enters=turn.enters | added,
        )

    def apply(self, plan: ServicePlan, stream: Stream, before: State, turn: Turn, after: State) -> State:
        own = self.own(after)

        def added() -> Arrival:
            chain = before.rules.get(Environment.__name__)
            rate = before.clock.part if chain is None else chain.state * plan.shape.parts + before.clock.part
            factor = entry(before.demand.factors(plan, stream, before.clock), own.source)  # type: ignore[union-attr]
            return own._replace(left=own.left - 1, rate=rate, factor=factor)

        return self.owning(after, lax.cond(turn.event.by[self.name], added, lambda: own))
