"""`joins`: the chance of joining a line, by its length."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np

from jaxsim.core.entries import entry
from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import (
    Numbers,
    as_numbers,
    namespace,
    require,
)
from jaxsim.core.streams import Stream
from jaxsim.laws import Law
from jaxsim.service.rules.rule import Rule, Support

if TYPE_CHECKING:
    from jaxsim.service.engine.decide import Turn
    from jaxsim.service.engine.plan import ServicePlan
    from jaxsim.service.engine.state import State
    from jaxsim.service.model.network import ServiceNetwork

_LEAST_WIDTH = 16


def _are_chances(x: Numbers) -> Numbers:
    return (x >= 0) & (x <= 1)


def _read(what: str, given: Any) -> Numbers:
    chances = require(what, as_numbers(what, given, 1), _are_chances, "a chance from 0 to 1")
    if not chances.size:
        raise ModelError(
            f"{what} is empty: give the chance of joining with nobody in line, with one, and so on."
        )
    return chances


class Baulking(Rule):
    """`chances` is [station, number in line]. Its width is a power of two, so most lists share a program."""

    title, keys, sampled_exactly, support = "joins", {"joins": _read}, False, Support.COUNTS
    chances: Numbers

    def __init__(self, net: ServiceNetwork, lagged: bool) -> None:
        lists = [np.ones(1) if station.joins is None else station.joins for station in net.stations]
        width = max(1 << (max(map(len, lists)) - 1).bit_length(), _LEAST_WIDTH)
        rows = [one[np.minimum(np.arange(width), len(one) - 1)] for one in lists]
        self._set(chances=namespace(rows).stack(rows))

    @classmethod
    def times(cls, net: ServiceNetwork) -> Iterable[Law]:
        return ()

    @classmethod
    def conditions(cls, net: ServiceNetwork) -> Iterable[Numbers]:
        return (_are_chances(x.joins).all() for x in net.stations if x.joins is not None)

    def initial(self, plan: ServicePlan, stream: Stream, capacity: int) -> None:
        return None

    def screen(self, plan: ServicePlan, state: State, turn: Turn) -> Turn:
        width = self.chances.shape[1]
        length = jnp.minimum(entry(state.counted.in_line.sum(axis=0, dtype=jnp.int32), turn.to), width - 1)
        stays_away = self.uniform(plan, turn) >= entry(self.chances.ravel(), turn.to * width + length)
        # Someone who was blocked chose to join before that.
        return turn._replace(baulks=turn.comes & ~turn.event.unblock & stays_away)
