"""`needs`: servers of several pools, all taken at one moment. None is held for someone who waits for more."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core.entries import entry
from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import (
    Numbers,
    is_traced,
    namespace,
)
from jaxsim.core.streams import Stream
from jaxsim.laws import Law
from jaxsim.queues.clocks import one_hot
from jaxsim.service.engine.grid import as_whole
from jaxsim.service.model.values import (
    ByName,
    is_whole,
    read_whole,
)
from jaxsim.service.rules.rule import Rule, Support, by_pool, refuse_circles

if TYPE_CHECKING:
    from jaxsim.service.engine.decide import Turn
    from jaxsim.service.engine.plan import ServicePlan
    from jaxsim.service.engine.state import State
    from jaxsim.service.model.network import ServiceNetwork


def _read(what: str, given: Any) -> ByName:
    if not (needs := ByName(what, given, read_whole, "pool")):
        raise ModelError(f'{what} is empty: give the servers that a service takes, as in {{"nurses": 1}}.')
    return needs


def _are_met(levels: Numbers, amounts: Numbers) -> Numbers:
    """[part, station]."""
    return (levels[:, None] >= amounts[None]).all(axis=2)


class Needs(Rule):
    """`amounts` is [station, team]. To the engine a customer is on one server of the first pool."""

    title, keys, sampled_exactly, support = "needs", {"needs": _read}, False, Support.IDLING
    amounts: Numbers
    needy: Numbers

    def __init__(self, net: ServiceNetwork, lagged: bool) -> None:
        self._set(amounts=as_whole(by_pool(net, "needs", 0)), needy=net.uses("needs"))

    @classmethod
    def times(cls, net: ServiceNetwork) -> Iterable[Law]:
        return ()

    @classmethod
    def check(cls, net: ServiceNetwork) -> None:
        refuse_circles(net, "needs")
        levels, amounts = net.by_part(net.teams), by_pool(net, "needs", 0)
        if is_traced(levels, amounts):
            return
        for station in np.flatnonzero(~_are_met(levels, amounts).any(axis=0)):
            place = f'station "{net.names[station]}": needs can never be met'
            for team in np.flatnonzero(amounts[station] > levels.max(axis=0)):
                raise ModelError(
                    f'{place}: a service takes {amounts[station, team]:g} of pool "{net.pools[team].name}", '
                    f"which has at most {levels[:, team].max():g}. Add servers to it, or lower the need."
                )
            raise ModelError(
                f"{place}: its pools never have enough in the same part of the period. Overlap their shifts."
            )

    @classmethod
    def conditions(cls, net: ServiceNetwork) -> Iterable[Numbers]:
        yield from (is_whole(x) for station in net.stations for x in (station.needs or {}).values())
        yield _are_met(net.by_part(net.teams), by_pool(net, "needs", 0)).any(axis=0).all()

    @classmethod
    def claims(cls, net: ServiceNetwork) -> Numbers:
        return net.uses("needs")

    def closing_levels(self, later: Numbers, levels: Numbers) -> Numbers:
        """A station that is short of some pool has what it needs from the first shift that brings it."""
        xp = namespace(self, later, levels)
        open_ = xp.cumsum(_are_met(later, self.amounts), axis=0) > 0
        return xp.maximum(levels, (open_[:, :, None] * self.amounts[None]).max(axis=1))

    def initial(self, plan: ServicePlan, stream: Stream, capacity: int) -> None:
        return None

    def places(self, plan: ServicePlan, state: State, available: Array, places: Array) -> Array:
        met = (available[None] >= self.amounts) | (self.amounts == 0)
        return jnp.where(self.needy, met.all(axis=1).astype(jnp.int32), places)

    def apply(self, plan: ServicePlan, stream: Stream, before: State, turn: Turn, after: State) -> State:
        def others(station: Array, team: Array, where: Array) -> Array:
            rest = entry(self.amounts, station) - one_hot(team, plan.shape.teams)
            return jnp.where(where & entry(self.needy, station), rest, 0)

        change = others(turn.to, turn.team, turn.takes) - others(turn.at.station, turn.at.team, turn.frees)
        return after._replace(busy=after.busy + change)
