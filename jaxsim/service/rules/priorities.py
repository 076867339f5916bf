"""A class's `priority` by station."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from jax import Array

from jaxsim.core.numbers import (
    Numbers,
    as_numbers,
    namespace,
    require,
)
from jaxsim.core.streams import Stream
from jaxsim.laws import Law
from jaxsim.service.engine.grid import as_whole
from jaxsim.service.model.values import (
    ByName,
    is_count,
    require_known,
)
from jaxsim.service.rules.rule import Rule

if TYPE_CHECKING:
    from jaxsim.service.engine.plan import ServicePlan
    from jaxsim.service.engine.state import State
    from jaxsim.service.model.network import ServiceNetwork

_MOST = 10**6


def _is_priority(x: Numbers) -> Numbers:
    return is_count(x + _MOST) & (x <= _MOST)


def _read(what: str, given: Any) -> ByName | None:
    def one(what: str, number: Any) -> Numbers:
        return require(
            what, as_numbers(what, number, 0), _is_priority, f"a whole number within {_MOST:,} of 0"
        )

    return ByName(what.removesuffix("_at"), given, one) or None


class Priorities(Rule):
    """A station has as many lines as there are classes, so a change of priority changes only numbers.

    Attributes:
        ahead: [class, station], how many classes have a better priority there. That is its line.
        by_line: [tier, station], flat: the priority of each line.
    """

    title, keys, sampled_exactly = "priorities", {"priority_at": _read}, False
    ahead: Numbers
    by_line: Numbers

    def __init__(self, net: ServiceNetwork, lagged: bool) -> None:
        priorities = net.priorities
        ahead = (priorities[:, None] > priorities[None]).sum(axis=1)
        self._set(ahead=as_whole(ahead), by_line=namespace(priorities).sort(priorities, axis=0).ravel())

    @classmethod
    def times(cls, net: ServiceNetwork) -> Iterable[Law]:
        return ()

    @classmethod
    def check_names(cls, net: ServiceNetwork) -> None:
        for kind in net.classes:
            require_known(f'class "{kind.name}": priority', kind.priority_at or (), net.names, "station")

    @classmethod
    def conditions(cls, net: ServiceNetwork) -> Iterable[Numbers]:
        return (_is_priority(x) for kind in net.classes for x in (kind.priority_at or {}).values())

    def tiers(self) -> tuple[int, Numbers]:
        return len(self.ahead), self.ahead.ravel()

    def initial(self, plan: ServicePlan, stream: Stream, capacity: int) -> None:
        return None

    def ranks(self, plan: ServicePlan, state: State, ranks: Array) -> Array:
        return self.by_line
