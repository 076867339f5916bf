"""Where the customers of a service network can go, and as which class."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from jaxsim.core.numbers import Numbers, is_traced, namespace
from jaxsim.core.record import Record
from jaxsim.core.routing import ROUNDING, reachable
from jaxsim.service.model.parts import CustomerClass, Station
from jaxsim.service.model.values import named


class Routes(Record):
    """The part of a `ServiceNetwork` that knows nothing of servers or times."""

    stations: tuple[Station, ...]
    classes: tuple[CustomerClass, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(station.name for station in self.stations)

    @property
    def kinds(self) -> tuple[CustomerClass, ...]:
        """The classes. A network that states none has one, with the stations' arrivals or population."""
        if self.classes:
            return self.classes
        arrivals = {one.name: one.arrivals for one in self.stations if one.arrivals is not None}
        population = {one.name: one.population for one in self.stations if one.population is not None}
        return (CustomerClass("all", arrivals=arrivals, population=population or None),)

    @property
    def populations(self) -> Numbers:
        """[class, station], how many start there and never leave."""
        rows = [[named(kind.population, name, 0.0) for name in self.names] for kind in self.kinds]
        return namespace(rows).asarray(rows, float)

    @property
    def closed(self) -> np.ndarray:
        """[class], whether its customers belong to a population."""
        starts = self._named_in("population")
        return self._classes_of(starts) if starts.any() else np.zeros(len(starts), bool)

    @property
    def open(self) -> np.ndarray:
        """[class], whether its customers come from outside."""
        return self._classes_of(self._named_in("arrivals"))

    def shares(self, rows: Sequence[Mapping[str, Numbers] | None]) -> Numbers:
        """[row, station], from shares by station name."""
        shares = [share for row in rows for share in (row or {}).values()]
        xp = namespace(shares)
        matrix = xp.zeros((len(rows), len(self.stations)))
        if xp is not np:
            return matrix.at[self._links(rows)].set(xp.asarray(shares, float))
        matrix[self._links(rows)] = shares
        return matrix

    def routes(self, kind: int) -> list[Mapping[str, Numbers]]:
        """For each station, the shares of a class that go on from there, by name."""
        own = self.kinds[kind].route
        return [own.get(x.name, x.route if x.send is None else x.send.even_split) for x in self.stations]

    def routing(self, kind: int) -> Numbers:
        """A class's chance of going from each station to each after a service. A `send` splits evenly."""
        matrix = self.shares(self.routes(kind))
        # The loop that a population circles is no part of another class's way.
        if any(one.population for one in self.kinds):
            return matrix * self._reached(self._named_in("arrivals", "population"))[1][kind][:, None]
        return matrix

    def changes(self, station: int) -> Numbers:
        """[class, class], the chance of leaving a service at this station as each class."""
        kinds, name = self.kinds, self.names[station]
        stated = [named(kind.becomes, name, {}) for kind in kinds]
        xp = namespace(stated)
        others = xp.asarray([[row.get(x.name, 0.0) for x in kinds] for row in stated], float)
        rest = 1 - others.sum(axis=1)
        return others + xp.diag(xp.where(rest > ROUNDING, rest, 0))

    @property
    def transitions(self) -> Numbers:
        """[class × station, class × station], the chance of each next visit after a service."""
        xp, cells = namespace(self), len(self.kinds) * len(self.stations)
        changes = xp.stack([self.changes(j) for j in range(len(self.stations))], axis=1)
        routing = xp.stack([self.routing(kind) for kind in range(len(self.kinds))], axis=1)
        return (changes[..., None] * routing[None]).reshape(cells, cells)

    def onward(self, kind: int) -> np.ndarray:
        """1 where a class may go from a service at one station to another. A traced share is above 0."""
        if not self.kinds[kind].becomes:
            return self._support(self.routes(kind))
        changes = self._possible_changes()[:, kind]
        return np.max(
            [self._support(self.routes(k)) * may[:, None] for k, may in enumerate(changes.T)], axis=0
        )

    def steps(self, kind: int) -> np.ndarray:
        """As `onward`, with the ways of those who are lost or give up."""
        onward, diversions = self.onward(kind), self._diversions()
        return onward if diversions is None else np.maximum(onward, diversions)

    def leads(self, kind: int) -> np.ndarray:
        """Whether a class may get from each station to each, as itself or as what it becomes."""
        if self.kinds[kind].becomes:
            return reachable(sum(self.steps(k) for k in range(len(self.kinds))))
        return reachable(self.steps(kind))

    def visits(self, kind: int) -> np.ndarray:
        """Whether a class may come to each station."""
        starts = self._named_in("arrivals", "population")
        if not any(one.becomes for one in self.classes):
            starts &= (np.arange(len(starts)) == kind)[:, None]
        return self._reached(starts)[0][kind]

    @property
    def departures(self) -> np.ndarray:
        """[class, station], whether someone may end a service there as that class."""
        return self._reached(self._named_in("arrivals", "population"))[1]

    @property
    def blocking(self) -> Numbers:
        """[class, station, station], whether someone may be held at one for want of room at the other."""
        blocks = np.array([one.room is not None and one.when_full == "block" for one in self.stations])
        kinds = range(len(self.kinds))
        return np.stack([(self.onward(k) > 0) & self.visits(k)[:, None] & blocks[None, :] for k in kinds])

    def _links(self, rows: Sequence[Mapping[str, Numbers] | None]) -> tuple[np.ndarray, ...]:
        numbers = {name: number for number, name in enumerate(self.names)}
        pairs = [(i, numbers[name]) for i, row in enumerate(rows) for name in row or ()]
        return tuple(np.array(pairs, int).reshape(-1, 2).T)

    def _support(self, rows: Sequence[Mapping[str, Numbers] | None]) -> np.ndarray:
        steps = np.zeros((len(rows), len(self.stations)))
        steps[self._links(rows)] = [is_traced(x) or x > 0 for row in rows for x in (row or {}).values()]
        return steps

    def _diversions(self) -> np.ndarray | None:
        lost, abandoned = ([getattr(x, key) for x in self.stations] for key in ("if_lost", "if_abandoned"))
        return np.maximum(self._support(lost), self._support(abandoned)) if any(lost + abandoned) else None

    def _possible_changes(self) -> np.ndarray:
        """[station, class, class]. With a traced chance, any that is stated is possible, and so is none."""
        count = len(self.kinds)
        possible = np.tile(np.eye(count, dtype=bool), (len(self.stations), 1, 1))
        for j, name in enumerate(self.names):
            stated = [named(kind.becomes, name, {}) for kind in self.classes]
            if is_traced(stated):
                possible[j] |= np.array([[x.name in row for x in self.classes] for row in stated])
            elif any(stated):
                possible[j] = self.changes(j) > 0
        return possible

    def _named_in(self, *keys: str) -> np.ndarray:
        """[class, station], whether any of these keys of the class names the station."""
        rows = [{name: 1 for key in keys for name in getattr(kind, key) or ()} for kind in self.kinds]
        return self._support(rows) > 0

    def _reached(self, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[class, station]: where those who start so may come, and where they may end a service."""
        routes = functools.cache(lambda kind: self._support(self.routes(kind)) > 0)
        changes = self._possible_changes() if any(one.becomes for one in self.classes) else None
        diversions, reached, latest = self._diversions(), starts, starts

        def served(cells: np.ndarray) -> np.ndarray:
            return cells if changes is None else (cells.T[:, :, None] & changes).any(axis=1).T

        while latest.any():
            ends, following = served(latest), np.zeros_like(latest)
            for kind in np.flatnonzero((latest | ends).any(axis=1)):
                following[kind] = routes(kind)[ends[kind]].any(axis=0)
                following[kind] |= diversions is not None and diversions[latest[kind]].any(axis=0)
            latest = following & ~reached
            reached = reached | latest
        return reached, served(reached)

    def _classes_of(self, starts: np.ndarray) -> np.ndarray:
        return np.any(self._reached(starts), axis=(0, 2))
