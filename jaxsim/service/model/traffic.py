"""Where customers go: the traffic equations over classes and stations, for open and closed classes."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxsim.core.numbers import Numbers, namespace, ratio_or_zero
from jaxsim.core.planning import iterate
from jaxsim.core.routing import reachable, total_flow
from jaxsim.service.model.network import ServiceNetwork

# A closed class leaks this share at each move, which gives its equations one solution.
_LEAK = 1e-5
_ROUNDS = 64

Cells = tuple[np.ndarray, np.ndarray]
"""The classes and the stations of some visits."""


@dataclasses.dataclass(frozen=True)
class Traffic:
    """A network's moves.

    Attributes:
        routing: for each class, its chance of going from each station to each after a service.
        changes: [station, class, class], the chance of each class after a service. None if nobody changes.
        groups: the cells of classes that can become one another, whose equations are solved together.
        turned: for `if_lost` and `if_abandoned`, the chance [class, station] of that fate, and the shares
            [station, station] that then go on.
    """

    net: ServiceNetwork
    routing: list[Numbers]
    changes: Numbers | None
    groups: list[Cells]
    turned: tuple[tuple[Numbers, Numbers], ...] = ()

    @classmethod
    def of(cls, net: ServiceNetwork) -> "Traffic":
        """If nobody were lost or gave up."""
        kinds, stations, changes = range(len(net.kinds)), range(len(net.stations)), None
        linked, names = np.eye(len(kinds)), [kind.name for kind in net.kinds]
        if any(kind.becomes for kind in net.kinds):
            changes = namespace(net).stack([net.changes(station) for station in stations])
            for number, kind in enumerate(net.kinds):
                linked[number] += np.isin(names, [x for one in (kind.becomes or {}).values() for x in one])
        comes = visited(net) if net.rules else np.ones((len(kinds), len(stations)), bool)
        groups: Any = [
            np.nonzero(comes & members[:, None])
            for members in np.unique(reachable(linked + linked.T), axis=0)
        ]
        return cls(net, [net.routing(kind) for kind in kinds], changes, groups)

    @property
    def diverted(self) -> Numbers:
        """[class, station], the share of visits that go on elsewhere unserved."""
        return sum(chance * shares.sum(axis=1)[None] for chance, shares in self.turned)

    def scaled(self, shares: Numbers) -> "Traffic":
        """With only these `shares` [class, station] of the moves from each station."""
        return dataclasses.replace(self, routing=[x * shares[k][:, None] for k, x in enumerate(self.routing)])

    def moves(self) -> Iterator[tuple[Cells, Numbers]]:
        """For each group, its cells and the chance of going from each to each."""
        xp, closed = namespace(self.routing, self.changes, self.turned), self.net.closed
        for kinds, stations in self.groups:
            blocks = [self.routing[k][np.ix_(stations, stations[kinds == k])] for k in np.unique(kinds)]
            moves = xp.concatenate(blocks, axis=1) if blocks else np.zeros((0, 0))
            if self.changes is not None:
                moves = moves * self.changes[stations[:, None], kinds[:, None], kinds[None, :]]
            if self.turned:
                moves = moves * (1 - self.diverted[kinds, stations])[:, None]
            for chance, shares in self.turned:
                same = kinds[:, None] == kinds[None, :]
                moves = moves + chance[kinds, stations][:, None] * shares[np.ix_(stations, stations)] * same
            yield (kinds, stations), moves * (1 - _LEAK * closed[kinds])[:, None]

    def flows(self, outside: Numbers, stays: Numbers | None = None) -> Numbers:
        """[row, class, station], from those from `outside`. Of those routed to a cell, only `stays` count."""
        return self._gathered(
            [
                total_flow(outside[:, *cells].T, moves if stays is None else moves * stays[cells][None, :])
                for cells, moves in self.moves()
            ]
        )

    def holding(self, services: Numbers, stays: Numbers) -> Numbers:
        """[part, class, station], each one's part of the time that its servers are held.

        Only `stays` [class, station] of those routed to a cell go on.
        """
        if not any(station.keep_until for station in self.net.stations):
            return services
        xp, names, found = namespace(services, stays, self.net), self.net.names, []
        for cells, moves in self.moves():
            times = own = services[:, *cells].T
            for index, station in enumerate(self.net.stations):
                if station.keep_until:
                    # A return to the station is a visit of its own, so it ends this one's share.
                    onward = (stays[cells] * (cells[1] != index))[None, :] * moves
                    onward = onward * (cells[1] != names.index(station.keep_until))[:, None]
                    times = xp.where((cells[1] == index)[:, None], total_flow(own, onward.T), times)
            found.append(times)
        return self._gathered(found)

    def leaving(self, served: Numbers) -> Numbers:
        """[part, class, station], those of the `served` who then leave, by their class at leaving."""
        xp = namespace(served, self.routing, self.changes)
        served = served if self.changes is None else xp.einsum("pkj,jkl->plj", served, self.changes)
        shares = xp.maximum(1 - xp.stack([one.sum(axis=1) for one in self.routing]), 0)
        return served * (shares * ~self.net.closed[:, None])[None]

    def circling(self, times: Numbers, servers: Numbers, shared: np.ndarray) -> Numbers:
        """[class, station], about the flows of the closed classes, by Schweitzer's mean value analysis.

        A visit takes its mean of `times` [class, station], or longer if it finds more than the `servers`
        at those stations that they are `shared` with.
        """
        xp, populations = namespace(self.net, times, servers), self.net.populations
        # Those who start in one cell make a chain, since others may never come their way.
        starts = visited(self.net) & self.net.closed[:, None] if xp is not np else populations > 0
        chains = np.eye(starts.size)[starts.ravel()].reshape(-1, *starts.shape)
        sizes, visits = populations[starts][:, None], xp.maximum(self.flows(chains), 0)
        demands = (visits * times[None]).sum(axis=1)

        def residence(places: Numbers) -> Numbers:
            seen = (sizes * places).sum(axis=0, keepdims=True) - places
            return demands * xp.maximum((1 + seen @ shared) / servers[None], 1)

        def shares(times: Numbers) -> Numbers:
            return ratio_or_zero(times, times.sum(axis=1, keepdims=True))

        places = iterate(xp, _ROUNDS, lambda places: shares(residence(places)), shares(demands))
        rounds = ratio_or_zero(sizes, residence(places).sum(axis=1, keepdims=True))
        return (rounds[:, :, None] * visits).sum(axis=0)

    def _gathered(self, parts: list[Numbers]) -> Numbers:
        """[row, class, station], from each group's `[cell, row]`."""
        xp, places = namespace(parts), np.full((len(self.routing), len(self.net.stations)), -1)
        kinds, stations = np.concatenate(self.groups, axis=1)
        places[kinds, stations] = np.arange(len(kinds))
        return xp.pad(xp.concatenate(parts).T, [(0, 0), (0, 1)])[:, places].copy()


def visited(net: ServiceNetwork) -> np.ndarray:
    """[class, station], whether it may come there."""
    return np.stack([net.visits(kind) for kind in range(len(net.kinds))])


def onward_shares(net: ServiceNetwork, key: str) -> Numbers:
    """[station, station], the shares of "if_lost" or "if_abandoned"."""
    return net.shares([getattr(station, key) for station in net.stations])


def sends(net: ServiceNetwork) -> np.ndarray:
    """[class, station], whether a `send` says where it goes from there."""
    return np.array(
        [[x.send is not None and x.name not in kind.route for x in net.stations] for kind in net.kinds]
    )


def chooses(net: ServiceNetwork) -> Numbers:
    """[class, station], whether where it is sent from there may depend on the lines."""
    return sends(net) & np.array([[x.send is not None and x.send.rule != "in-turn" for x in net.stations]])
