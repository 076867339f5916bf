"""Ciw's routers as a matrix, and those that do not go by chance."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from jaxsim.interop.ciw.refusals import Refusals, Refused, kind_of

EXIT = -1
_KNOWN = "give a matrix of probabilities, or a NetworkRouting of the node routers in ciw.routing"


class Router(NamedTuple):
    """A `Cycle`, `JoinShortestQueue` or `LoadBalancing`. Those that are equal act as one.

    Attributes:
        to: the nodes' numbers from 0, or `EXIT`.
        at_random: whether ties are drawn, or go to the first.
        identity: tells apart cycles, each of which keeps its own turn.
    """

    kind: str
    to: tuple[int, ...]
    at_random: bool = True
    identity: int = 0

    @property
    def compares(self) -> bool:
        return self.kind != "Cycle"


def read_routes(
    router: Any, nodes: int, whose: str, refusals: Refusals
) -> tuple[np.ndarray, dict[int, Router]]:
    """The chance of going from each node to each, and the `Router` of each node that has one.

    A row that is refused is NaN, and that of a `Router` is an even split.
    """
    shares, routers = np.full((nodes, nodes), np.nan), {}
    with refusals.at(whose.strip()):
        if kind_of(router) not in ("TransitionMatrix", "NetworkRouting"):
            raise Refused(f"{type(router).__name__} routing", _KNOWN)
        if _is_default(router):
            return np.zeros_like(shares), {}
        if len(router.routers) != nodes:
            raise Refused(
                f"routing from {len(router.routers)} nodes in a network of {nodes}",
                "give one row or router for each node",
            )
        for i, rule in enumerate(router.routers):
            with refusals.at(f"at node {i + 1}{whose}"):
                row = _row(rule, nodes)
                if found := _router(rule):
                    routers[i] = found
                shares[i] = row
    return shares, routers


def _is_default(router: Any) -> bool:
    """Given no routing, Ciw makes the matrix [[0.0]] however many nodes there are."""
    return kind_of(router) == "TransitionMatrix" and [rule.probs for rule in router.routers] == [[0, 1]]


def read_destination(to: Any, nodes: int) -> int:
    """A node's number from 0, or `EXIT`."""
    if not isinstance(to, Integral) or not (to == EXIT or 1 <= int(to) <= nodes):
        raise Refused(
            f"a route to node {to!r}, which does not exist,",
            f"number the nodes from 1 to {nodes}, and the exit {EXIT}",
        )
    return _from_zero(int(to))


def _from_zero(to: int) -> int:
    return EXIT if to == EXIT else to - 1


def _row(rule: Any, nodes: int) -> np.ndarray:
    given, chances = _choices(rule)
    destinations = [read_destination(to, nodes) for to in given]
    if len(destinations) != len(chances):
        raise Refused("routing whose destinations and probabilities differ in number", "give one for each")
    row = np.zeros(nodes + 1)
    np.add.at(row, destinations, chances)
    return row[:EXIT]


def _choices(rule: Any) -> tuple[list[Any], list[float]]:
    match kind_of(rule):
        case "Probabilistic":
            return rule.destinations, rule.probs
        case "Direct":
            return [rule.to], [1.0]
        case "Leave":
            return [EXIT], [1.0]
        case "Cycle" if len(rule.cycle):
            return rule.cycle, [1 / len(rule.cycle)] * len(rule.cycle)
        case "JoinShortestQueue" | "LoadBalancing" if len(rule.destinations):
            return rule.destinations, [1 / len(rule.destinations)] * len(rule.destinations)
    raise Refused(f"{type(rule).__name__} routing", _KNOWN)


def _router(rule: Any) -> Router | None:
    kind, to = kind_of(rule), tuple(_from_zero(int(node)) for node in _choices(rule)[0])
    if kind not in ("Cycle", "JoinShortestQueue", "LoadBalancing") or len(set(to)) == 1:
        return None
    if kind == "Cycle":
        return Router(kind, to, identity=id(rule))
    if EXIT in to:
        raise Refused(f"{kind} routing with the exit among its destinations", "compare only nodes")
    if rule.tie_break not in ("random", "order"):
        raise Refused(f"the tie_break {rule.tie_break!r}", 'give "random" or "order"')
    return Router(kind, to, rule.tie_break == "random")
