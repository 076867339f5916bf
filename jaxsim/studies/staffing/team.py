"""The servers that are to be planned."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.words import did_you_mean, listed, plain, quoted
from jaxsim.service import ServiceNetwork
from jaxsim.service.model.loads import loads_of
from jaxsim.service.model.servers import owners, per_pool


class Team(NamedTuple):
    """A station's own servers, or a pool.

    Attributes:
        kind: "station" or "pool".
        number: its place among the network's `teams`.
        stations: the numbers of those that it serves.
    """

    name: str
    kind: str
    number: int
    stations: np.ndarray


class Workforce(NamedTuple):
    """The teams that are staffed together. Levels and other arrays are `[team, part]`.

    In `net` each has the `fewest` in every part, so that the file's own levels have no bearing on the plan.
    """

    net: ServiceNetwork
    teams: Sequence[Team]

    @classmethod
    def named(cls, net: ServiceNetwork, typed: Sequence[str]) -> "Workforce":
        """A comma may part two names, or belong to one."""
        known = {plain(name) for name in (*net.names, *(pool.name for pool in net.pools))}
        names = [
            name.strip()
            for text in typed
            for name in ([text] if plain(text).removeprefix("pool.") in known else text.split(","))
        ]
        teams = {team.number: team for team in (_team(net, name) for name in names or [""])}
        if len({team.name for team in teams.values()}) < len(teams):
            raise ModelError("A station and a pool of one name cannot be staffed together: rename one.")
        force = cls(net, list(teams.values()))
        for station in np.flatnonzero(force.needy & (force.serves.sum(axis=0) > 1)):
            together = listed(itertools.compress(force.names, force.serves[:, station]))
            raise ModelError(
                f"station {quoted(net.names[station])} needs {together} at once, so more of one is no help "
                "without the other, and they cannot be planned together. Staff one with plenty of the other "
                "in the model, and then the other."
            )
        return force._replace(net=force.staffed(force.fewest.repeat(net.parts, axis=1)))

    @property
    def names(self) -> list[str]:
        return [team.name for team in self.teams]

    @property
    def serves(self) -> np.ndarray:
        """[team, station]."""
        return self.net.serving.T[[team.number for team in self.teams]]

    @property
    def needy(self) -> np.ndarray:
        """[station], whether it has `needs`. No pool can then stand in for another."""
        return self.net.uses("needs")

    @property
    def takes(self) -> np.ndarray:
        """[team, station], how many of its servers one service there takes."""
        return np.asarray(per_pool(self.net, "needs").T[[team.number for team in self.teams]])

    @property
    def fewest(self) -> np.ndarray:
        """[team, 1], the servers without which one of its stations could serve nobody."""
        return self.takes.max(axis=1, keepdims=True, initial=1)

    @property
    def may_fail(self) -> np.ndarray:
        """[team], whether it has a `breakdown`."""
        return np.array([owners(self.net)[team.number].breakdown is not None for team in self.teams])

    @property
    def helpers(self) -> np.ndarray:
        """The servers who could stand in for each one's, and are not being planned."""
        others = (self.serves & ~self.needy) @ self.net.serving
        others[:, [team.number for team in self.teams]] = False
        levels = self.net.by_part(self.net.teams)
        return np.array([levels[:, own].sum(axis=1) for own in others])

    def demand(self) -> tuple[np.ndarray, np.ndarray]:
        """[station, part], the visits per unit time, and the servers they would keep busy if it lasted."""
        loads = loads_of(self.net)
        return np.sum(loads.flows, axis=1).T, np.sum(loads.work, axis=1).T

    def at_stations(self, values: np.ndarray) -> np.ndarray:
        """From `[station, part]`, the sum over those that each team serves."""
        return np.array([values[team.stations].sum(axis=0) for team in self.teams])

    def kept_busy(self, services: np.ndarray) -> np.ndarray:
        """From `[station, part]` services at once, the servers of each team that would do them all."""
        return np.asarray(self.takes @ services)

    def staffed(self, levels: np.ndarray) -> ServiceNetwork:
        net = self.net
        for team, servers in zip(self.teams, np.asarray(levels, float), strict=True):
            field = f"{team.kind}s"
            changed = (x._with(servers=servers) if x.name == team.name else x for x in getattr(net, field))
            net = net._with(**{field: tuple(changed)})
        return net


def _team(net: ServiceNetwork, typed: str) -> Team:
    pools = [pool.name for pool in net.pools]
    names = pools + [station.name for station in net.stations if not station.pools]
    # Of two that share a name, the station comes first.
    for number, name in reversed(list(enumerate(names))):
        is_pool = number < len(pools)
        if plain(typed) in (plain(name), f"pool.{plain(name)}" if is_pool else None):
            return Team(
                name, "pool" if is_pool else "station", number, np.flatnonzero(net.serving[:, number])
            )
    for station in net.stations:
        if plain(station.name) == plain(typed):
            raise ModelError(
                f"station {quoted(station.name)} has no servers of its own: name one of its pools, "
                f"{listed(station.pools)}."
            )
    advice = did_you_mean(typed, names) or f"Choose from {listed(names)}."
    raise ModelError(f"There is no station{' or pool' * bool(pools)} {quoted(typed)}. {advice}")
