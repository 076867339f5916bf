"""`becomes`: a change of class after a service. The new class chooses the route."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import (
    Numbers,
    is_traced,
    namespace,
)
from jaxsim.core.routing import can_leave
from jaxsim.core.streams import Stream
from jaxsim.laws import Law
from jaxsim.service.engine.choices import Choices
from jaxsim.service.model.values import (
    ByName,
    are_shares,
    read_shares,
    require_known,
)
from jaxsim.service.rules.rule import Rule, Support

if TYPE_CHECKING:
    from jaxsim.service.engine.decide import Turn
    from jaxsim.service.engine.plan import ServicePlan
    from jaxsim.service.engine.state import State
    from jaxsim.service.model.network import ServiceNetwork

# The traffic equations of all the classes are one matrix.
MOST_CELLS = 4000


def _read(what: str, given: Any) -> ByName | None:
    return ByName(what, given, lambda what, shares: read_shares(what, shares, "class")) or None


class ClassChanges(Rule):
    """`changes` has a row for each class at each station."""

    title, keys, sampled_exactly, support = "becomes", {"becomes": _read}, False, Support.CLASSES
    changes: Choices

    def __init__(self, net: ServiceNetwork, lagged: bool) -> None:
        changes = [net.changes(station) for station in range(len(net.stations))]
        self._set(changes=Choices(namespace(changes).stack(changes, axis=1).reshape(-1, len(net.kinds))))

    @classmethod
    def times(cls, net: ServiceNetwork) -> Iterable[Law]:
        return ()

    @classmethod
    def check_names(cls, net: ServiceNetwork) -> None:
        for kind in net.classes:
            place = f'class "{kind.name}": becomes'
            require_known(place, kind.becomes or (), net.names, "station")
            for name, shares in (kind.becomes or {}).items():
                require_known(f'{place} for "{name}"', shares, [x.name for x in net.classes], "class")
        if (cells := len(net.kinds) * len(net.stations)) > MOST_CELLS:
            raise ModelError(
                f"With becomes, classes times stations may be {MOST_CELLS:,}, and not {cells:,}: merge some."
            )

    @classmethod
    def check(cls, net: ServiceNetwork) -> None:
        if not is_traced(trapped := _trapped(net)):
            for kind, station in np.argwhere(trapped):
                raise ModelError(
                    f"{net.who(kind)}The routing has a closed loop: nobody who reaches station "
                    f'"{net.names[station]}" ever leaves, as any class. Make some route sum to less than 1.'
                )

    @classmethod
    def conditions(cls, net: ServiceNetwork) -> Iterable[Numbers]:
        yield from (are_shares(row) for kind in net.classes for row in (kind.becomes or {}).values())
        yield ~_trapped(net).any()

    def initial(self, plan: ServicePlan, stream: Stream, capacity: int) -> None:
        return None

    def reclassify(self, plan: ServicePlan, state: State, turn: Turn) -> Turn:
        """Someone who is blocked keeps their class meanwhile, and then draws the same one again."""
        cell = turn.kind * plan.shape.stations + turn.at.station
        drawn = jnp.minimum(self.changes.pick(cell, self.uniform(plan, turn)), plan.shape.classes - 1)
        return turn._replace(becomes=jnp.where(turn.done | turn.event.unblock, drawn, turn.kind))


def _trapped(net: ServiceNetwork) -> Numbers:
    """[class, station], where someone from outside may come, and then never leave."""
    visits = np.array([net.visits(kind) for kind in range(len(net.kinds))])
    return ~can_leave(net.transitions).reshape(visits.shape) & visits & ~net.closed[:, None]
