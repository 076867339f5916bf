"""Stations and the routing between them: what fluid and queueing networks check alike."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jax import lax

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import Numbers, as_numbers, is_non_negative, is_traced, namespace, non_negative
from jaxsim.core.precision import standard_arithmetic

MOST_STATIONS = 1000
ROUNDING = 1e-6
"""A row sum this near 1 is 1. It covers shares that were computed in float32."""
FULL_LOAD = 1 - 1e-12
"""The traffic equations are solved with rounding, which must not turn a load of 1 into a stable one."""

Names = tuple[str, ...] | None


def read_names(names: Sequence[str] | None, stations: int) -> Names:
    if not 1 <= stations <= MOST_STATIONS:
        raise ModelError(f"The network has {stations} stations: give from 1 to {MOST_STATIONS}.")
    if names is None:
        return None
    names = tuple(map(str, names))
    if len(names) != stations or len(set(names)) != stations:
        raise ModelError(f"names is {names!r:.80}: give {stations} different names, one for each station.")
    return names


def station(names: Names, index: int) -> str:
    """How a message refers to a station."""
    return f"station {index}" if names is None else f'station "{names[index]}"'


def read_routing(routing: Any, stations: int, names: Names = None, may_circle: bool = False) -> Numbers:
    """A checked routing matrix, open unless it `may_circle`. With None, all leave after one station."""
    routing = as_numbers("routing", np.zeros((stations, stations)) if routing is None else routing, 2)
    if routing.shape != (stations, stations):
        raise ModelError(
            f"routing has shape {routing.shape}, but there are {stations} stations: "
            f"give {stations} rows of {stations} shares."
        )
    if not is_traced(routing):
        non_negative(
            "routing", routing, 2,
            label=lambda i, j: f"The share routed from {station(names, i)} to {station(names, j)}",
        )  # fmt: skip
        _check_rows(routing, names)
        trapped = np.flatnonzero(~can_leave(routing))
        if trapped.size and not may_circle:
            listed = ", ".join(station(names, i) for i in trapped[:6]) + ", …" * (trapped.size > 6)
            raise ModelError(
                f"The routing has a closed loop: nothing that reaches {listed} ever leaves. "
                "Make the shares of one of those rows sum to less than 1."
            )
    totals = routing.sum(axis=1, keepdims=True)
    totals = lax.stop_gradient(totals) if is_traced(totals) else totals
    return routing / namespace(routing).where((totals > 1) & (totals <= 1 + ROUNDING), totals, 1)


def _check_rows(routing: np.ndarray, names: Names) -> None:
    totals = routing.sum(axis=1)
    for row in np.flatnonzero(totals > 1 + ROUNDING)[:1]:
        transposed = (routing.sum(axis=0) <= 1 + ROUNDING).all()
        hint = " Its columns would be valid rows: is the matrix transposed?" * bool(transposed)
        raise ModelError(
            f"The shares routed from {station(names, row)} sum to {totals[row]:.7g}: a routing row must "
            f"sum to at most 1, and the rest leaves. Lower them.{hint}"
        )


def reachable(rates: Numbers) -> Numbers:
    """Whether j can be reached from i along positive entries, for each i and j."""
    reach = (rates > 0) | np.eye(len(rates), dtype=bool)
    for _ in range((len(rates) - 1).bit_length()):
        reach = reach.astype(rates.dtype) @ reach.astype(rates.dtype) > 0
    return reach


def can_leave(routing: Numbers) -> Numbers:
    """For each station, whether some route from it leads out of the network."""
    return (reachable(routing) & (routing.sum(axis=1) < 1 - ROUNDING)[None, :]).any(axis=1)


def routing_is_valid(routing: Numbers, may_circle: bool = False) -> Numbers:
    """What `read_routing` checks, for a traced matrix."""
    rows_fit = is_non_negative(routing).all() & (routing.sum(axis=1) <= 1 + ROUNDING).all()
    return rows_fit & (may_circle or can_leave(routing).all())


@standard_arithmetic()
def total_flow(outside: Numbers, routing: Numbers) -> Numbers:
    """The solution of the traffic equations: each station's flow, from outside and from other stations."""
    xp = namespace(outside, routing)
    return xp.linalg.solve(xp.eye(len(routing)) - routing.T, outside)
