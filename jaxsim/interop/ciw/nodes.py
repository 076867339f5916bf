"""A node of Ciw's: its servers, its capacity, and the rules by which it serves."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.interop.ciw.refusals import Refusals, Refused, kind_of
from jaxsim.interop.ciw.timetables import Rota, read_schedule

_ORDERS = {"FIFO": "fifo", "LIFO": "lifo", "SIRO": "random"}
_PREEMPTIONS = {"resume": "resume", "restart": "restart", "resample": "redraw"}


class Node(NamedTuple):
    """A node, with our names for its rules.

    Attributes:
        servers: Ciw's number of them, which at a `PSNode` is the most who share.
        places: the most customers that it holds, in line and on servers together.
        shared: at a `PSNode`, the servers that are shared.
        preempt: what becomes of a service that a better priority or the end of a shift interrupts.
    """

    servers: float | Rota
    places: float
    shared: float | None = None
    order: str = "fifo"
    preempt: str | None = None

    @property
    def room(self) -> float | None:
        """The places in line, if the limit can be stated so."""
        if self.places == math.inf:
            return math.inf
        return (
            None
            if isinstance(self.servers, Rota) or self.places < self.servers
            else self.places - self.servers
        )

    @property
    def watches_line(self) -> bool:
        """Whether Ciw lets those in line give up or change class."""
        return self.servers != math.inf and self.shared is None


def read_kinds(node_class: Any, count: int) -> list[Any]:
    """Each node's class, or None where none is given."""
    kinds = list(node_class) if isinstance(node_class, list | tuple) else [node_class] * count
    if len(kinds) != count:
        raise ModelError(
            f"node_class has {len(kinds)} classes for {count} nodes: give one for all, or one for each."
        )
    return kinds


def read_servers(centre: Any, kind: Any, place: str, refusals: Refusals) -> Node:
    """The node, without the rules that depend on who comes to it."""
    servers, line = centre.number_of_servers, float(centre.queueing_capacity)
    node = Node(math.inf, math.inf)
    with refusals.at(place):
        if not isinstance(servers, int | float | np.integer):
            # Ciw adds the servers to the capacity once, at time 0, when a schedule has none yet.
            node = Node(Rota(read_schedule(servers)), line)
            if not line:
                raise Refused("a schedule with a queue capacity of 0", "Ciw then admits nobody: raise it")
        elif servers:
            node = Node(float(servers), float(servers) + line)
        else:
            raise Refused("0 servers", "give 1 or more")
    with refusals.at(place):
        node = node._replace(shared=_shared(node, kind, centre.ps_threshold))
    return node  # noqa: RET504 - a refusal is collected, and the reading goes on


def _shared(node: Node, kind: Any, threshold: Any) -> float | None:
    if kind is None and threshold != 1:
        raise Refused(
            "ps_thresholds with no node_class", "give from_ciw the node_class that ciw.Simulation is given"
        )
    if kind is None or kind_of(kind) == "Node":
        return None
    if kind_of(kind) != "PSNode":
        raise Refused(f"the node class {getattr(kind, '__name__', kind)}", "give ciw.Node or ciw.PSNode")
    if isinstance(node.servers, Rota):
        raise Refused("processor sharing with a schedule", "give a fixed number of servers")
    if not (threshold >= 1 and float(threshold).is_integer()):
        raise Refused(f"the ps_threshold {threshold}", "give a whole number of servers, from 1")
    return min(float(threshold), node.servers)


def read_rules(node: Node, centre: Any, priorities: int, place: str, refusals: Refusals) -> Node:
    """The node with its order and pre-emption, where customers of so many `priorities` come to it."""
    if not priorities or node.servers == math.inf:
        return node
    has_line = float(centre.queueing_capacity) > 0
    with refusals.at(place):
        if node.shared is not None:
            if has_line and priorities > 1:
                raise Refused(
                    "priorities in the line for processor sharing",
                    "Ciw then starts the wrong customer: give one priority, or unlimited servers",
                )
            return node
        if has_line:
            node = node._replace(order=_read_order(centre.service_discipline))
            node = node._replace(preempt=_read_preemption(node, centre, priorities > 1))
    return node


def _read_order(discipline: Any) -> str:
    if (order := _ORDERS.get(kind_of(discipline) or "")) is None:
        raise Refused(
            "a service discipline of your own",
            "give FIFO, LIFO or SIRO of ciw.disciplines, or state it afterwards as a js.Policy",
        )
    return order


def _read_preemption(node: Node, centre: Any, ranked: bool) -> str | None:
    """Ciw has one rule for priorities and another for shifts, where a station has one for both."""
    scheduled = isinstance(node.servers, Rota)
    by_priority = ranked and centre.priority_preempt
    by_shift = scheduled and centre.number_of_servers.preemption
    if not (given := by_priority or by_shift):
        return None
    if given not in _PREEMPTIONS:
        raise Refused(f"pre-emption by {given!r}", 'give "resume", "restart" or "resample"')
    if ranked and scheduled and by_priority != by_shift:
        raise Refused(
            "priorities and a schedule that differ in their pre-emption", "give both the same, or neither"
        )
    # Here the last to come would interrupt their own priority, and a shift would interrupt in another order.
    if node.order == "lifo" or by_shift and node.order == "random":
        raise Refused(f"pre-emption with {kind_of(centre.service_discipline)}", "keep one of the two")
    return _PREEMPTIONS[given]


def passed_over(node: Node, centre: Any, impatient: bool) -> list[str]:
    """What the network states at this node, and a `PSNode` does not heed."""
    if node.shared is None or node.servers == math.inf:
        return []
    unheeded = {"reneging": impatient, "the discipline": kind_of(centre.service_discipline) != "FIFO"}
    return [name for name, given in unheeded.items() if given]
