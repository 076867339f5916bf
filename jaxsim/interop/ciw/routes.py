"""Ciw's routers as a matrix."""

from numbers import Integral
from typing import Any

import numpy as np

from jaxsim.interop.ciw.refusals import Refusals, Refused, kind_of

EXIT = -1
_BY_CHANCE = "give a matrix of probabilities, or Probabilistic, Direct and Leave routers"


def read_routes(router: Any, nodes: int, whose: str, refusals: Refusals) -> np.ndarray:
    """The chance of going from each node to each. A row that is refused is NaN."""
    shares = np.full((nodes, nodes), np.nan)
    with refusals.at(whose.strip()):
        if kind_of(router) not in ("TransitionMatrix", "NetworkRouting"):
            raise Refused(f"{type(router).__name__} routing", _BY_CHANCE)
        if _is_default(router):
            return np.zeros_like(shares)
        if len(router.routers) != nodes:
            raise Refused(
                f"routing from {len(router.routers)} nodes in a network of {nodes}",
                "give one row or router for each node",
            )
        for i, rule in enumerate(router.routers):
            with refusals.at(f"at node {i + 1}{whose}"):
                shares[i] = _row(rule, nodes)
    return shares


def _is_default(router: Any) -> bool:
    """Given no routing, Ciw makes the matrix [[0.0]] however many nodes there are."""
    return kind_of(router) == "TransitionMatrix" and [rule.probs for rule in router.routers] == [[0, 1]]


def _row(rule: Any, nodes: int) -> np.ndarray:
    destinations, chances = _choices(rule)
    for to in destinations:
        if not isinstance(to, Integral) or not (to == EXIT or 1 <= int(to) <= nodes):
            raise Refused(
                f"a route to node {to!r}, which does not exist,",
                f"number the nodes from 1 to {nodes}, and the exit {EXIT}",
            )
    if len(destinations) != len(chances):
        raise Refused("routing whose destinations and probabilities differ in number", "give one for each")
    row = np.zeros(nodes + 2)
    np.add.at(row, destinations, chances)
    return row[1:EXIT]


def _choices(rule: Any) -> tuple[list[Any], list[float]]:
    match kind_of(rule):
        case "Probabilistic":
            return rule.destinations, rule.probs
        case "Direct":
            return [rule.to], [1.0]
        case "Leave":
            return [EXIT], [1.0]
        case "Cycle" if len(set(rule.cycle)) == 1:
            return [rule.cycle[0]], [1.0]
        case "JoinShortestQueue" | "LoadBalancing" if len(set(rule.destinations)) == 1:
            return [rule.destinations[0]], [1.0]
    raise Refused(f"{type(rule).__name__} routing", _BY_CHANCE)
