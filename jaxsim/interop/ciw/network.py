"""A Ciw network as plain tables."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxsim.interop.ciw.changes import Ageing
from jaxsim.interop.ciw.nodes import Node
from jaxsim.interop.ciw.routes import Router
from jaxsim.interop.ciw.timetables import Timetable
from jaxsim.laws import Law


class Customers(NamedTuple):
    """A class. Its dicts go by the node's number from 0, and lack the nodes where they do not apply.

    Attributes:
        visits, leaves: [node], whether anyone is there as this class, and is routed from there as it.
        last_arrivals: the dates at which Ciw's `PoissonIntervals` end.
        joining: the chance that someone from outside does not baulk, by the number present.
        unsettled: the nodes at which that chance still changes beyond its last entry.
        reneges_to: the node that those who give up go to.
        becomes: the chance of each class after a service.
    """

    name: str
    priority: int
    routing: np.ndarray
    routers: dict[int, Router]
    visits: np.ndarray
    leaves: np.ndarray
    arrivals: dict[int, Law | Timetable]
    last_arrivals: dict[int, float]
    batch: dict[int, Law]
    joining: dict[int, np.ndarray]
    unsettled: set[int]
    service: dict[int, Law]
    patience: dict[int, Law]
    reneges_to: dict[int, int]
    becomes: dict[int, dict[str, float]]
    ageing: dict[int, Ageing]

    @classmethod
    def blank(cls, name: str, priority: int, routing: np.ndarray, routers: dict[int, Router]) -> "Customers":
        visits, leaves = np.zeros((2, len(routing)), bool)
        return cls(
            name, priority, routing, routers, visits, leaves, {}, {}, {}, {}, set(), {}, {}, {}, {}, {}
        )

    def goes(self, source: int, destination: int) -> bool:
        """Whether anyone of this class does so after a service."""
        return bool(self.leaves[source] and self.routing[source, destination] > 0)


class Network(NamedTuple):
    """`places` limits the whole network. `absent` classes never arrive. `notes` say what is left out."""

    nodes: list[Node]
    classes: list[Customers]
    absent: list[str]
    notes: list[str]
    places: float
    period: float | None = None

    def laws(self, key: str, node: int) -> list[Any]:
        """The entry of each class that has one at a node, for a `key` such as "service"."""
        return [
            getattr(one, key)[node] for one in self.classes if one.visits[node] and node in getattr(one, key)
        ]

    def priorities(self, node: int) -> set[int]:
        return {one.priority for one in self.classes if one.visits[node]}

    def routers(self, node: int) -> list[Router]:
        """The different ones by which customers leave a node."""
        used = (one.routers[node] for one in self.classes if one.leaves[node] and node in one.routers)
        return list(dict.fromkeys(used))

    def sends(self, node: int) -> Router | None:
        """The router that is the node's own `send`: its first that shares no turn with another node."""
        for router in self.routers(node):
            if router.compares or sum(router in self.routers(j) for j in range(len(self.nodes))) == 1:
                return router
        return None

    def goes(self, source: int, destination: int) -> bool:
        return any(one.goes(source, destination) for one in self.classes)

    def is_fed(self, node: int) -> bool:
        """Whether anyone comes to it but from outside."""
        return any(
            (one.routing[one.leaves, node] > 0).any() or node in one.reneges_to.values() or node in one.ageing
            for one in self.classes
        )

    def may_block(self, node: int) -> bool:
        """Whether someone may find their next node full on finishing at this one."""
        return any(other.places < math.inf and self.goes(node, j) for j, other in enumerate(self.nodes))

    def displaced(self, node: int) -> list[Customers]:
        """The classes whose service at a node a better priority can interrupt."""
        best = min(self.priorities(node), default=0)
        ranked = [one for one in self.classes if one.visits[node] and one.priority > best]
        return ranked if self.nodes[node].preempt else []
