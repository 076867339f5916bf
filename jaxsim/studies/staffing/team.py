"""The servers that are to be planned, and the figures that they must keep."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsim.core.errors import ModelError, TargetError
from jaxsim.core.estimate import Estimate
from jaxsim.core.words import did_you_mean, listed, plain, quoted
from jaxsim.estimators.summary import POOL_UTILISATION, Summary
from jaxsim.service import ServiceNetwork
from jaxsim.service.loads import loads_of, serving
from jaxsim.studies.subjects import USES, Figure
from jaxsim.studies.targets import Target

_RISE_WITH_SERVERS = ("service_level", "throughput")
_EVERYONE = re.compile(r"(at least )?100(\.0*)? ?%|all ")


class Team(NamedTuple):
    """A station's own servers, or a pool. `number` is its place among the network's `teams`.

    In `net` it has one server in every part, so that the file's own levels have no bearing on the plan.
    """

    net: ServiceNetwork
    name: str
    number: int

    @classmethod
    def named(cls, net: ServiceNetwork, typed: str) -> "Team":
        pools = [pool.name for pool in net.pools]
        names = pools + [station.name for station in net.stations if not station.pools]
        # Of two that share a name, the station comes first.
        for number, name in reversed(list(enumerate(names))):
            if plain(typed) in (plain(name), f"pool.{plain(name)}" if number < len(pools) else None):
                return cls(cls(net, name, number).staffed(np.ones(net.parts)), name, number)
        for station in net.stations:
            if plain(station.name) == plain(typed):
                raise ModelError(
                    f"station {quoted(station.name)} has no servers of its own: name one of its pools, "
                    f"{listed(station.pools)}."
                )
        advice = did_you_mean(typed, names) or f"Choose from {listed(names)}."
        raise ModelError(f"There is no station{' or pool' * bool(pools)} {quoted(typed)}. {advice}")

    @property
    def is_pool(self) -> bool:
        return self.number < len(self.net.pools)

    @property
    def kind(self) -> str:
        return "pool" if self.is_pool else "station"

    @property
    def stations(self) -> np.ndarray:
        """The numbers of those that it serves."""
        return np.flatnonzero(serving(self.net)[:, self.number])

    @property
    def helpers(self) -> np.ndarray:
        """In each part, the servers of other teams at its stations."""
        others = serving(self.net)[self.stations].any(axis=0) & (
            np.arange(len(self.net.teams)) != self.number
        )
        return np.asarray(self.net.by_part(self.net.teams)[:, others].sum(axis=1))

    def demand(self) -> tuple[np.ndarray, np.ndarray]:
        """In each part, the visits per unit time, and the servers they would keep busy if it lasted."""
        loads = loads_of(self.net)
        flows, work = (np.asarray(x)[:, :, self.stations].sum(axis=(1, 2)) for x in (loads.flows, loads.work))
        return flows, work

    def staffed(self, levels: np.ndarray) -> ServiceNetwork:
        field = f"{self.kind}s"
        servers = np.asarray(levels, float)
        changed = (x._with(servers=servers) if x.name == self.name else x for x in getattr(self.net, field))
        return self.net._with(**{field: tuple(changed)})


class Duty(NamedTuple):
    """One figure that must meet a target in every part."""

    target: Target
    figure: Figure

    def by_part(self, summary: Summary, net: ServiceNetwork) -> Estimate:
        parts = range(net.parts) if net.parts > 1 else [None]
        return Estimate(*np.array([self.figure.read(summary, part) for part in parts]).T)

    @property
    def sign(self) -> int:
        """Times this, a figure is worse the larger it is."""
        return -1 if self.target.above else 1


def read_duties(team: Team, targets: Sequence[str], unit: str | None) -> list[Duty]:
    """A target that names no place is for those that the team serves."""
    net, duties = team.net, []
    if not team.demand()[0].any():
        raise ModelError(f"Nobody comes to {quoted(team.name)}, so it needs no servers: name another.")
    if not targets:
        raise ModelError('There is no target: give one, such as "80% wait under 20s".')
    for text in targets:
        if _EVERYONE.match(plain(str(text))):
            raise _never(quoted(text))
        target = Target.read(text, unit).in_runs(net)
        subject = target.subject
        assert subject
        _require_staffable(target, subject.figure, net)
        figure, places = subject.figure, [net.names[number] for number in team.stations]
        if figure.place is None and not subject.overall and figure.quantity in USES and team.is_pool:
            figures = [figure._replace(quantity=POOL_UTILISATION, place=team.name)]
        else:
            figures = subject.figures([net])
            if figure.place is None and figures[0].place is not None:
                named = (figure._replace(place=place) for place in places)
                figures = [one for one in named if one.applies(net).any()]
        if not any(one.can_happen(net) for one in figures) and not target.above:
            raise ModelError(
                f"--target is {quoted(target.text)}, which this model meets at {quoted(team.name)} with any "
                "servers: aim at another figure, or give the model the patience or room that it lacks."
            )
        duties += [Duty(target, one) for one in figures]
    return duties


def _require_staffable(target: Target, figure: Figure, net: ServiceNetwork) -> None:
    said = quoted(target.text)
    if target.above != (figure.quantity in _RISE_WITH_SERVERS) or figure.quantity == "arrivals":
        raise ModelError(
            f"--target is {said}, and more servers bring that no nearer: aim at one that they help, such as "
            '"80% wait under 20s" or "abandoned under 2%".'
        )
    if figure.share is not None and net.parts > 1:
        raise ModelError(
            f"--target is {said}, but a quantile covers the whole period, and a plan must hold in each part: "
            'aim at a mean, or at a share who start in time, as in "80% wait under 20s".'
        )
    if target.limit == (1 if figure.quantity == "service_level" else 0) and figure.quantity != "throughput":
        raise _never(said)


def _never(said: str) -> TargetError:
    return TargetError(
        f"No staffing can meet {said}, since chance can bring more customers at once than any number of "
        'servers: allow a little, as in "99% wait under 20s" or "abandoned under 0.1%".'
    )
