"""Refusing a steady state to servers that are surely overloaded."""

from typing import Any

import numpy as np

from jaxsim.core.errors import UnstableError
from jaxsim.core.numbers import is_traced
from jaxsim.core.routing import FULL_LOAD, reachable
from jaxsim.service.model.loads import Loads, loads_of, serving, sharing, sure_work
from jaxsim.service.model.network import ServiceNetwork
from jaxsim.service.model.schedules import each_law


def _left_over(net: ServiceNetwork) -> np.ndarray:
    """[station], a bound on the mean rest of a service that spans a part's end: Lorden's E S²/E S."""
    left = [
        np.inf
        if station.keep_until
        else max((law.mean + law.variance / law.mean for law in each_law(laws) if law.mean), default=0.0)
        for station, laws in zip(net.stations, zip(*net.laws("service"), strict=True), strict=True)
    ]
    return np.array(left)


def _overtime(net: ServiceNetwork) -> np.ndarray:
    """For each team, a bound on the mean number of servers who are finishing a service past their shift."""
    levels = np.minimum(net.by_part(net.teams), np.finfo(np.float32).max)
    falls = np.maximum(np.roll(levels, 1, axis=0) - levels, 0).sum(axis=0)
    if not falls.any():
        return falls
    longest = np.where(serving(net) & (falls > 0), _left_over(net)[:, None], 0).max(axis=0)
    return np.minimum(falls * longest / net.period, levels.max(axis=0) - levels.mean(axis=0))


@np.errstate(all="ignore")
def _pace(net: ServiceNetwork, loads: Loads, stations: Any, teams: Any) -> float:
    """A bound on the `sure_work` that each of these teams' servers can do, since schedules slow them."""
    means, levels = loads.services[:, :, stations], net.by_part(net.teams)[:, teams].sum(axis=1)
    if not net.has_schedules or levels.max() == np.inf:
        return 1.0
    paces = np.nan_to_num(means.min(axis=0) / means).max(axis=(1, 2), initial=0)
    # The services that start in a part may go on past it.
    stretch = 1 + _left_over(net)[stations].max(initial=0) / net.part_length
    return float(np.fmin(stretch * (paces @ levels) / levels.sum(), 1)) or 1.0


def check_stable(net: ServiceNetwork) -> None:
    """Raise `UnstableError` if some servers are surely overloaded. Passing does not prove a steady state."""
    if is_traced(net):
        return
    loads = loads_of(net)
    work, teams = sure_work(net, loads).sum(axis=0), serving(net)
    levels, overtime = net.by_part(net.teams).mean(axis=0), _overtime(net)
    linked = reachable(sharing(net)) @ teams
    for chosen in np.unique(np.concatenate([teams, linked]), axis=0):
        within = ~teams[:, ~chosen].any(axis=1)
        asked, present, extra = work[within].sum(), levels[chosen].sum(), overtime[chosen].sum()
        if (paced := asked / _pace(net, loads, within, chosen)) > asked and paced >= present:
            asked, extra = paced, 0
        if asked >= (present + extra) * FULL_LOAD:
            names = [f'"{name}"' for name in np.array(net.names)[within]]
            subject = f"station {names[0]} is" if len(names) == 1 else f"stations {', '.join(names)} are"
            raise UnstableError(
                f"{subject} overloaded: customers who never give up bring work for {asked:.3g} servers, and "
                f"there are {present:.3g}{' on average' * (net.parts > 1)} (load {asked / present:.3g}). A "
                f"steady state needs load below 1: use more than {asked:.3g} servers, or add patience or "
                "a room."
            )
