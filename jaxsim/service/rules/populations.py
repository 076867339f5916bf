"""`population`: closed classes, whose customers enter as a run begins and never leave."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core.entries import add, entry, put
from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import (
    Numbers,
    is_traced,
)
from jaxsim.core.routing import ROUNDING
from jaxsim.core.streams import Stream
from jaxsim.laws import Law
from jaxsim.service.engine.grid import as_whole
from jaxsim.service.engine.lines import NOBODY
from jaxsim.service.model.schedules import each_law
from jaxsim.service.model.values import (
    ByName,
    is_whole,
    read_whole,
    require_known,
    total,
)
from jaxsim.service.rules.rule import EventType, Proposal, Rule

if TYPE_CHECKING:
    from jaxsim.service.engine.decide import Turn
    from jaxsim.service.engine.events import Openings
    from jaxsim.service.engine.plan import ServicePlan
    from jaxsim.service.engine.state import State
    from jaxsim.service.model.network import ServiceNetwork


def _read(what: str, given: Any) -> Any:
    if isinstance(given, Mapping):
        return ByName(what, given, lambda what, count: read_whole(what, count, 0)) or None
    return read_whole(what, given, 0)


class Unplaced(NamedTuple):
    """[source], those who have yet to enter."""

    counts: Array


class Populations(Rule):
    """Each class's population at each station is a source, after those of the arrivals."""

    title, keys, sampled_exactly, event_type = "a population", {"population": _read}, False, EventType.ARRIVAL
    counts: Numbers

    def __init__(self, net: ServiceNetwork, lagged: bool) -> None:
        counts = [0] * len(net.sources) + [net.populations[x.kind, x.station] for x in net.closed_sources]
        self._set(counts=as_whole(counts))

    @classmethod
    def times(cls, net: ServiceNetwork) -> Iterable[Law]:
        return ()

    @classmethod
    def check_names(cls, net: ServiceNetwork) -> None:
        for station in net.stations:
            if isinstance(station.population, ByName) or net.classes and station.population is not None:
                raise ModelError(
                    f'station "{station.name}": population is one number, in a network with no classes. With '
                    f'classes, give it to a class, as population = {{"{station.name}": 6}}.'
                )
        for kind in net.classes:
            require_known(f'class "{kind.name}": population', kind.population or (), net.names, "station")

    @classmethod
    def check(cls, net: ServiceNetwork) -> None:
        if not is_traced(net.populations) and not net.sources and not net.populations.any():
            raise ModelError("The population is 0, and nobody arrives: give a population of 1 or more.")
        for kind in np.flatnonzero(net.closed & net.open).tolist():
            raise ModelError(
                f"{net.who(kind)}A population never leaves, and this one is joined by arrivals from outside: "
                "give the arrivals to a class of their own, which never becomes this one nor this one it."
            )
        for kind, station, share, fault in _ways_out(net):
            if not is_traced(share) and share < 1 - ROUNDING:
                raise ModelError(
                    f'{net.who(kind)}A population never leaves, but it can at station "{station}", where '
                    f"{fault} sum to {share:.7g}: make them sum to 1."
                )
        services = each_law(
            law for kind in np.flatnonzero(net.closed).tolist() for law in net.laws("service")[kind]
        )
        if not is_traced(services) and not any(law.mean for law in services):
            raise ModelError(
                "The population circles without taking any time: give some service a mean above 0."
            )

    @classmethod
    def conditions(cls, net: ServiceNetwork) -> Iterable[Numbers]:
        yield is_whole(net.populations, 0).all()
        yield from (share >= 1 - ROUNDING for _, _, share, _ in _ways_out(net))

    def initial(self, plan: ServicePlan, stream: Stream, capacity: int) -> Unplaced:
        return Unplaced(jnp.asarray(self.counts))

    def propose(self, plan: ServicePlan, state: State, openings: Openings, ranks: Array) -> Proposal:
        sources = plan.shape.sources
        source = jnp.where(self.own(state).counts > 0, np.arange(sources, dtype=np.int32), sources).min()
        return Proposal(jnp.where(source < sources, state.now - 1, plan.shape.never), target=source)

    def screen(self, plan: ServicePlan, state: State, turn: Turn) -> Turn:
        """They start there whatever the room."""
        placed = turn.event.by[self.name]
        unplaced = Unplaced(add(self.own(state).counts, turn.event.source, -placed.astype(jnp.int32)))
        return self.owning(turn._replace(baulks=turn.baulks & ~placed, fits=turn.fits | placed), unplaced)

    def apply(self, plan: ServicePlan, stream: Stream, before: State, turn: Turn, after: State) -> State:
        """A run follows them until all that they began in its window has been tallied."""
        if plan.shape.lagged:
            return after
        visit, kept = entry((after.customers.visit, after.customers.kept), turn.slot)
        free = (entry(self.counts, turn.at.source) > 0) & (visit & 1 == 1) & (after.now >= plan.window.end)
        free &= turn.starts | turn.event.transfer
        for team, since in kept:
            free &= (team == NOBODY) | (since >= plan.window.end)
        customers = after.customers._replace(visit=put(after.customers.visit, turn.slot, visit - free))
        return after._replace(customers=customers, early=after.early - free)


def _ways_out(net: ServiceNetwork) -> Iterable[tuple[int, str, Numbers, str]]:
    """Each class and station where a population could leave, the share that stays, and what that is."""
    departures, patience = net.departures, net.laws("patience")
    for kind in np.flatnonzero(net.closed).tolist():
        visits, onward = net.visits(kind), net.routing(kind).sum(axis=1)
        here = [station for station, comes in zip(net.stations, visits, strict=True) if comes]
        # Someone who is sent on from a line has no server to block.
        sent_to = {name for x in here for way in (x.if_lost, x.if_abandoned) for name in way or ()}
        for j, station in enumerate(net.stations):
            turns_away = station.room is not None and (
                station.when_full == "leave" or station.name in sent_to
            )
            if departures[kind, j]:
                yield kind, station.name, onward[j], "the shares of its route"
            if visits[j] and (turns_away or station.joins is not None):
                yield kind, station.name, total(station.if_lost), "some are lost, and the shares of if_lost"
            if patience[kind][j] is not None:
                yield (
                    kind,
                    station.name,
                    total(station.if_abandoned),
                    "some give up, and the shares of if_abandoned",
                )
