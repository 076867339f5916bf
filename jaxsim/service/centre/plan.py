"""Which service networks are call centres, and their numbers."""

from typing import Any, NamedTuple

import numpy as np

from jaxsim.core.numbers import Numbers, afresh, is_traced, namespace, special_functions
from jaxsim.core.planning import planner, running_max
from jaxsim.laws import Deterministic, Law
from jaxsim.laws.base import table_of
from jaxsim.laws.curves import OCTAVES, PIECES
from jaxsim.laws.table import LawTable
from jaxsim.laws.tabulated import Tabulated, tabulate
from jaxsim.service.model.loads import source_rates
from jaxsim.service.model.network import ServiceNetwork
from jaxsim.service.model.plain import first_used, rule_in_the_way
from jaxsim.service.model.schedules import each_law
from jaxsim.service.model.values import is_poisson

STRETCHES = 96
"""The past is cut into so many. Each reaches √2 times as far back as the last."""
ROOM_NEGLECTED = 2.0**-53
"""A room is left out if an arrival finds it full with less than this chance."""
_ARRIVALS_IN_THE_FIRST = 64
_EDGES = _ARRIVALS_IN_THE_FIRST * np.append(0, 2 ** (np.arange(STRETCHES) / 2))
_PAST_ROUNDING = 1.001
_NO_PATIENCE = Deterministic(0.0)


class Centre(NamedTuple):
    """A call centre. Candidates come at the highest rate of the period, and are thinned to each part's.

    Attributes:
        rate: that of the candidates.
        shares: [part, class], running sums of the chances that a candidate is a customer of each class.
        times: each class's law of service, and then each one's law of patience.
        stays: [octave], a bound on patience plus service where each has a chance of at least 2^(octave − 65)
            above it.
        edges: how far back each stretch of the past begins, and where the last ends.
        room: the places in line, if they matter. `loses` says that there are none.
    """

    servers: Numbers
    room: Numbers | None
    loses: Numbers
    period: Numbers
    rate: Numbers
    shares: Numbers
    times: LawTable
    stays: Numbers
    edges: Numbers

    @classmethod
    def of(cls, net: ServiceNetwork) -> "Centre":
        """For a network without `feature_in_the_way`."""
        xp, rates, loses = namespace(net), source_rates(net), _has_no_room(net)
        services = _laws(net, "service")
        patience = [_NO_PATIENCE] * len(services) if loses else _laws(net, "patience")
        rate = xp.maximum(rates.sum(axis=1).max(), 1e-30)
        bounds = xp.stack([_bounds(table) for table in tabulate([*services, *patience])])
        plan = cls(
            servers=net.teams[0].ravel()[0],
            room=net.stations[0].room if _room_matters(net, rates, patience) else None,
            loses=np.bool_(loses),
            period=xp.asarray(1.0 if net.period is None else net.period, float),
            rate=rate,
            shares=xp.cumsum(rates, axis=1) / rate,
            times=table_of([*services, *patience], shortcut=False),
            stays=_PAST_ROUNDING * bounds.reshape(2, -1, OCTAVES).sum(axis=0).max(axis=0),
            edges=_EDGES / rate,
        )
        return afresh(plan)

    @property
    def is_valid(self) -> Numbers:
        """Nobody from before the last stretch may still be there."""
        return self.times.fits & (self.stays[0] < self.edges[-1] / 2) & (self.servers < np.inf)


def is_call_centre(net: ServiceNetwork) -> bool:
    """Whether the envelope is the sampler to ask, though it may yet find a `feature_in_the_way`."""
    return (
        len(net.stations) == 1
        and not rule_in_the_way(net)
        and (_has_no_room(net) or any(_laws(net, "patience")))
    )


def feature_in_the_way(net: ServiceNetwork) -> str | None:
    station, servers = net.stations[0], net.teams[0]
    known, laws = (
        not is_traced(servers),
        _laws(net, "service") + _laws(net, "patience") * (not _has_no_room(net)),
    )
    features = {
        "pools": bool(net.pools),
        "staffing that changes": servers.size > 1,
        "unlimited servers": known and (servers == np.inf).all(),
        "priorities": len({kind.priority for kind in net.kinds}) > 1,
        "a class that never gives up": not all(laws),
        "arrivals that are not Poisson": not all(is_poisson(source.arrivals) for source in net.sources),
        "batches": any(source.batch is not None for source in net.sources),
        "a demand factor": net.demand_factor is not None,
        "a part factor": net.part_factor is not None,
        "service that changes through the period": net.has_schedules,
        f'customers who come back to "{station.name}"': any(
            net.steps(k).any() for k in range(len(net.kinds))
        ),
        # The time since the oldest customer came would have no mean, and nor would a draw's work.
        "a law of infinite variance": any(
            not is_traced(law) and law.variance == np.inf for law in each_law(laws)
        ),
    }
    return first_used(features)


def _laws(net: ServiceNetwork, key: str) -> list[Any]:
    return [row[0] for row in net.laws(key)]


def _has_no_room(net: ServiceNetwork) -> bool:
    room = net.stations[0].room
    return room is not None and not is_traced(room) and bool(room == 0)


def _room_matters(net: ServiceNetwork, rates: Numbers, patience: list[Law]) -> bool:
    """Those in line are among those whose patience lasts, whose number is at most Poisson."""
    room = net.stations[0].room
    if room is None or _has_no_room(net):
        return False
    if is_traced(net):
        return True
    fretting = sum(rate * law.mean for rate, law in zip(rates.max(axis=0), patience, strict=True))
    return bool(special_functions().gammainc(room, fretting) >= ROOM_NEGLECTED)


@planner
def _bounds(table: Tabulated) -> Numbers:
    """[octave], the most that a law draws from a signed share with at least 2^(octave − 65) above it."""
    xp, curves = namespace(table), len(table.logarithmic)
    tops = table.coefficients[..., 0] + xp.abs(table.coefficients[..., 1:]).sum(axis=-1)
    tops = xp.where(table.logarithmic[:, None], xp.exp(tops), tops)
    tops = xp.where(table.log_chances[:curves, None] > -np.inf, tops, 0).max(axis=0, initial=0)
    rest = xp.maximum(tops[:PIECES].max(), xp.append(table.atoms, table.bins.sum(axis=1)).max(initial=0))
    octaves = xp.maximum(tops[PIECES:].reshape(OCTAVES, -1).max(axis=1), rest)
    return xp.minimum(running_max(xp, octaves[::-1])[::-1], table.high)
