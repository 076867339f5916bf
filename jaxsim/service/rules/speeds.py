"""`pools` as a dict: each pool's speed at the station. A service takes its drawn time over that speed."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp

from jaxsim.core.entries import entry
from jaxsim.core.numbers import (
    Numbers,
    is_positive,
    positive,
)
from jaxsim.core.streams import Stream
from jaxsim.laws import Deterministic, Law
from jaxsim.service.model.schedules import each_law
from jaxsim.service.model.values import (
    ByName,
)
from jaxsim.service.rules.rule import Rule, by_pool

if TYPE_CHECKING:
    from jaxsim.service.engine.decide import Turn
    from jaxsim.service.engine.plan import ServicePlan
    from jaxsim.service.engine.state import State
    from jaxsim.service.model.network import ServiceNetwork


def _read(what: str, given: Any) -> ByName:
    return ByName(what.removesuffix("speeds") + "pools", given, positive, "pool")


class Speeds(Rule):
    """`speeds` is [station, team], flat."""

    title, keys, sampled_exactly = "pools with speeds", {"speeds": _read}, False
    speeds: Numbers

    def __init__(self, net: ServiceNetwork, lagged: bool) -> None:
        self._set(speeds=by_pool(net, "speeds", 1).ravel())

    @classmethod
    def times(cls, net: ServiceNetwork) -> Iterable[Law]:
        for station, laws in zip(net.stations, zip(*net.laws("service"), strict=True), strict=True):
            fixed = [law for law in each_law(laws) if isinstance(law, Deterministic)]
            yield from (Deterministic(law.mean / x) for law in fixed for x in (station.speeds or {}).values())

    @classmethod
    def conditions(cls, net: ServiceNetwork) -> Iterable[Numbers]:
        return (is_positive(x) for station in net.stations for x in (station.speeds or {}).values())

    def initial(self, plan: ServicePlan, stream: Stream, capacity: int) -> None:
        return None

    def serve(self, plan: ServicePlan, state: State, turn: Turn) -> Turn:
        speed = entry(self.speeds, turn.to * plan.shape.teams + turn.team)
        time = plan.grid.reading(turn.work.astype(speed.dtype) * plan.grid.unit / speed, plan.shape.tickets)
        return turn._replace(timer=jnp.where(turn.starts & (speed != 1), turn.event.now + time, turn.timer))
