"""`if_lost` and `if_abandoned`: those who would leave are transferred to another station at that instant."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsim.core.lanes import select
from jaxsim.core.numbers import (
    Numbers,
)
from jaxsim.core.streams import Stream
from jaxsim.laws import Law
from jaxsim.service.engine.choices import Choices
from jaxsim.service.engine.lines import NOBODY
from jaxsim.service.model.values import (
    ByName,
    are_shares,
    read_shares,
    require_known,
)
from jaxsim.service.rules.rule import EventType, Proposal, Rule

if TYPE_CHECKING:
    from jaxsim.service.engine.decide import Turn
    from jaxsim.service.engine.events import Openings
    from jaxsim.service.engine.plan import ServicePlan
    from jaxsim.service.engine.state import State
    from jaxsim.service.model.network import ServiceNetwork

_KEYS = ("if_lost", "if_abandoned")


def _read(what: str, given: Any) -> ByName | None:
    return read_shares(what, given) or None


class Transfer(NamedTuple):
    """Who is between stations, if anyone, and where they are going."""

    slot: Array
    station: Array


class Diversions(Rule):
    """`ways` has a row for those lost at each station, and then one for those who give up at each."""

    title, keys, sampled_exactly = "if_lost or if_abandoned", dict.fromkeys(_KEYS, _read), False
    event_type, slots = EventType.TRANSFER, ("slot",)
    ways: Choices

    def __init__(self, net: ServiceNetwork, lagged: bool) -> None:
        self._set(ways=Choices(net.shares([getattr(x, key) for key in _KEYS for x in net.stations])))

    @classmethod
    def times(cls, net: ServiceNetwork) -> Iterable[Law]:
        return ()

    @classmethod
    def check_names(cls, net: ServiceNetwork) -> None:
        for station in net.stations:
            for key in _KEYS:
                require_known(
                    f'station "{station.name}": {key}', getattr(station, key) or (), net.names, "station"
                )

    @classmethod
    def conditions(cls, net: ServiceNetwork) -> Iterable[Numbers]:
        return (are_shares(getattr(x, key)) for key in _KEYS for x in net.stations if getattr(x, key))

    def initial(self, plan: ServicePlan, stream: Stream, capacity: int) -> Transfer:
        return Transfer(jnp.int32(NOBODY), jnp.int32(0))

    def propose(self, plan: ServicePlan, state: State, openings: Openings, ranks: Array) -> Proposal:
        slot, station = self.own(state)
        return Proposal(jnp.where(slot == NOBODY, plan.shape.never, state.now - 1), slot, station)

    def admit(self, plan: ServicePlan, state: State, turn: Turn) -> Turn:
        stations = plan.shape.stations
        to = self.ways.pick(jnp.where(turn.abandons, stations, 0) + turn.to, self.uniform(plan, turn))
        goes = (turn.lost | turn.abandons) & (to < stations)
        pending = select(goes, Transfer(turn.slot, to), Transfer(jnp.int32(NOBODY), jnp.int32(0)))
        # Until the transfer, the only steps are starts and unblockings.
        pending = select(turn.event.start | turn.event.unblock, self.own(state), pending)
        return self.owning(turn._replace(leaves=turn.leaves & ~goes, visits=turn.visits + goes), pending)
