"""The service network that a user states, and the checks that span its parts."""

import difflib
import functools
import math
import operator
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import Numbers, is_positive, is_traced, namespace, positive
from jaxsim.core.record import Record
from jaxsim.core.routing import reachable, read_names, read_routing, routing_is_valid
from jaxsim.laws import Deterministic, Law, Poisson
from jaxsim.laws.base import check_law
from jaxsim.queues import QueueNetwork
from jaxsim.service.model.parts import (
    ByName,
    CustomerClass,
    Pool,
    Station,
    is_batch,
    is_count,
    is_gap,
    is_time,
)
from jaxsim.service.model.schedules import Schedule, each_law

MOST_CLASSES, MOST_POOLS, MOST_SOURCES, MOST_PARTS = 100, 1000, 1000, 10_080
_NO_TIME = Deterministic(0.0)


class Source(NamedTuple):
    """One class's arrivals from outside at one station."""

    kind: int
    station: int
    arrivals: Law | Poisson
    batch: Law | None


class ServiceNetwork(Record):
    """Stations with classes, priorities, patience, rooms, batches, shifts, and shared or kept servers.

    Args:
        stations: a list of `Station`.
        classes: a list of `CustomerClass`. With it, arrivals belong to the classes alone.
        pools: a list of `Pool`.
        period: the time after which demand and staffing repeat. A list of rates, servers or services splits
            it into equal parts.
        demand_factor: a law. One variate for each period multiplies all the `Poisson` rates in it.
        part_factor: a law. One variate for each part of each period multiplies them likewise. Its parts are
            those of the lists of rates, whatever the other lists are.
    """

    stations: tuple[Station, ...]
    classes: tuple[CustomerClass, ...]
    pools: tuple[Pool, ...]
    period: Numbers | None
    demand_factor: Law | None
    part_factor: Law | None = None

    def __init__(
        self,
        stations: Sequence[Station],
        classes: Sequence[CustomerClass] | None = None,
        pools: Sequence[Pool] | None = None,
        period: Any = None,
        demand_factor: Law | None = None,
        part_factor: Law | None = None,
    ) -> None:
        self._set(
            stations=_named("stations", stations, Station, None),
            classes=_named("classes", classes or (), CustomerClass, MOST_CLASSES),
            pools=_named("pools", pools or (), Pool, MOST_POOLS),
            period=None if period is None else positive("period", period),
            demand_factor=demand_factor,
        )
        if part_factor is not None:
            self._set(part_factor=part_factor)
        read_names(self.names, len(self.stations))
        self._check_names()
        if len(self.teams) > MOST_POOLS:
            raise ModelError(
                f"There are {len(self.teams):,} pools and stations with servers of their own: give at most "
                f"{MOST_POOLS:,} together."
            )
        self._check_arrivals()
        self._check_period()
        for kind in range(len(self.kinds)):
            self._check_way(kind)
        self._check_keeping()

    @classmethod
    def of(cls, model: Any) -> "ServiceNetwork":
        """`model` itself, or a `QueueNetwork` as a service network of one class."""
        if isinstance(model, cls):
            return model
        if not isinstance(model, QueueNetwork):
            raise ModelError(f"The model is a {type(model).__name__}: give a ServiceNetwork or QueueNetwork.")
        names = model.names or tuple(map(str, range(len(model.servers))))

        def route(shares: Numbers) -> dict[str, Numbers]:
            return {name: shares[j] for j, name in enumerate(names) if is_traced(shares) or shares[j]}

        columns = zip(names, model.services, model.arrivals, model.servers, model.routing, strict=True)
        return cls(
            [
                Station(name, service=service, arrivals=arrivals, servers=servers, route=route(shares))
                for name, service, arrivals, servers, shares in columns
            ]
        )

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(station.name for station in self.stations)

    @property
    def kinds(self) -> tuple[CustomerClass, ...]:
        """The classes. A network that states none has one, with the stations' arrivals."""
        arrivals = {one.name: one.arrivals for one in self.stations if one.arrivals is not None}
        return self.classes or (CustomerClass("all", arrivals=arrivals),)

    @property
    def sources(self) -> list[Source]:
        return [
            Source(number, index, kind.arrivals[station.name], kind.at(station, "batch"))
            for number, kind in enumerate(self.kinds)
            for index, station in enumerate(self.stations)
            if station.name in kind.arrivals
        ]

    @property
    def parts(self) -> int:
        """The fewest equal parts of the period in which no rate, level or law changes."""
        return math.lcm(1, *(size for _, size in self._lists()))

    @property
    def rate_parts(self) -> int:
        """The parts that the lists of rates alone make."""
        return math.lcm(1, *(law.rates.size for _, _, law, _ in self.sources if isinstance(law, Poisson)))

    @property
    def factors(self) -> dict[str, Law]:
        """Those of `demand_factor` and `part_factor` that are given."""
        given = {"demand_factor": self.demand_factor, "part_factor": self.part_factor}
        return {name: law for name, law in given.items() if law is not None}

    @property
    def has_schedules(self) -> bool:
        """Whether any service is a list over the period."""
        return any(self._schedules())

    @property
    def part_length(self) -> Numbers | None:
        """The time between changes of demand or staffing, or None if they never change."""
        steady = self.period is None or self.parts == 1 and not self.factors
        return None if steady else self.period / self.parts  # type: ignore[operator]

    @property
    def teams(self) -> list[Numbers]:
        """The `servers` of each pool, and then of each station that has its own."""
        own = [station.servers for station in self.stations if not station.pools]
        return [pool.servers for pool in self.pools] + own

    @property
    def team_names(self) -> list[str]:
        """As in a path: a pool's is `pool.NAME`."""
        return [f"pool.{pool.name}" for pool in self.pools] + [x.name for x in self.stations if not x.pools]

    @property
    def preferences(self) -> list[list[int]]:
        """For each station, the numbers of its teams in order of preference."""
        numbers = {pool.name: number for number, pool in enumerate(self.pools)}
        own = iter(range(len(self.pools), len(self.teams)))
        return [[numbers[name] for name in one.pools] or [next(own)] for one in self.stations]

    def by_part(self, lists: Sequence[Numbers]) -> Numbers:
        """`[part, list]`, from numbers or lists over the period."""
        xp, parts = namespace(lists), self.parts
        return xp.stack([xp.repeat(xp.reshape(one, -1), parts // xp.size(one)) for one in lists], axis=1)

    def routing(self, kind: int) -> Numbers:
        """A class's chance of going from each station to each."""
        xp, routes = namespace(self._routes(kind)), self._routes(kind)
        matrix = xp.zeros((len(routes), len(routes)))
        shares = xp.asarray([share for route in routes for share in route.values()], float)
        if xp is not np:
            return matrix.at[self._links(kind)].set(shares)
        matrix[self._links(kind)] = shares
        return matrix

    def steps(self, kind: int) -> np.ndarray:
        """1 where a class may go straight from one station to another. Any traced share counts as above 0."""
        steps = np.zeros((len(self.stations),) * 2)
        shares = (share for route in self._routes(kind) for share in route.values())
        steps[self._links(kind)] = [is_traced(share) or share > 0 for share in shares]
        return steps

    def leads(self, kind: int) -> np.ndarray:
        """Whether a class may get from each station to each."""
        return reachable(self.steps(kind))

    def visits(self, kind: int) -> np.ndarray:
        """Whether a class may come to each station."""
        steps, entries = self.steps(kind) > 0, self.kinds[kind].arrivals
        reached = latest = np.isin(self.names, list(entries))
        while latest.any():
            latest = steps[latest].any(axis=0) & ~reached
            reached = reached | latest
        return reached

    @property
    def blocking(self) -> Numbers:
        """[class, station, station], whether someone may be held at one for want of room at the other."""
        blocks = np.array([one.room is not None and one.when_full == "block" for one in self.stations])
        kinds = range(len(self.kinds))
        return np.stack([(self.steps(k) > 0) & self.visits(k)[:, None] & blocks[None, :] for k in kinds])

    def laws(self, key: str) -> list[list[Any]]:
        """`[class][station]`: the law of "service" or "patience"; None where it has none or never comes.

        A service may be a `Schedule`.
        """

        def law(kind: CustomerClass, station: Station) -> Law | Schedule | None:
            found = kind.at(station, key)
            return _NO_TIME if found is None and key == "service" and station.keep_until else found

        return [
            [
                law(kind, one) if comes else None
                for one, comes in zip(self.stations, self.visits(k), strict=True)
            ]
            for k, kind in enumerate(self.kinds)
        ]

    @property
    def is_valid(self) -> Numbers:
        """Whether the numbers are what the constructors accept, for a traced network."""
        times = each_law(law for key in ("service", "patience") for row in self.laws(key) for law in row)
        checks = [
            *(is_time(law) for law in (*times, *self.factors.values())),
            *(is_gap(source.arrivals) for source in self.sources),
            *(is_batch(source.batch) for source in self.sources if source.batch is not None),
            *(is_count(servers).all() & (servers > 0).any() for servers in self.teams),
            *(is_count(station.room) for station in self.stations if station.room is not None),
            *(routing_is_valid(self.routing(kind)) for kind in range(len(self.kinds))),
            self.period is None or is_positive(self.period),
        ]
        return functools.reduce(operator.and_, checks)

    def _routes(self, kind: int) -> list[ByName]:
        chosen = self.kinds[kind]
        return [chosen.at(station, "route") for station in self.stations]

    def _links(self, kind: int) -> tuple[np.ndarray, ...]:
        numbers = {name: number for number, name in enumerate(self.names)}
        pairs = [(i, numbers[name]) for i, route in enumerate(self._routes(kind)) for name in route]
        return tuple(np.array(pairs, int).reshape(-1, 2).T)

    def _who(self, kind: int) -> str:
        return f'class "{self.classes[kind].name}": ' if self.classes else ""

    def _schedules(self) -> Iterator[tuple[str, Schedule]]:
        given: list[tuple[str, Any]] = [(f'station "{x.name}": service', x.service) for x in self.stations]
        for kind in self.classes:
            own = kind.service.values() if isinstance(kind.service, ByName) else [kind.service]
            given += [(f'class "{kind.name}": service', one) for one in own]
        return ((place, one) for place, one in given if isinstance(one, Schedule))

    def _lists(self) -> Iterator[tuple[str, int]]:
        """Where each is, and its length."""
        yield from ((place, len(schedule)) for place, schedule in self._schedules())
        for word, teams in (("pool", self.pools), ("station", self.stations)):
            yield from (
                (f'{word} "{x.name}": servers', x.servers.size) for x in teams if x.servers is not None
            )
        for kind, station, arrivals, _ in self.sources:
            if isinstance(arrivals, Poisson):
                yield f'{self._who(kind)}station "{self.names[station]}": rates', arrivals.rates.size

    def _check_names(self) -> None:
        names, pools = self.names, [pool.name for pool in self.pools]
        for station in self.stations:
            place = f'station "{station.name}"'
            _require_known(f"{place}: route", station.route, names, "station")
            _require_known(f"{place}: keep_until", filter(None, [station.keep_until]), names, "station")
            _require_known(f"{place}: pools", station.pools, pools, "pool")
        for kind in self.classes:
            for key in ("arrivals", "service", "patience", "batch", "route"):
                if isinstance(given := getattr(kind, key), ByName):
                    _require_known(f'class "{kind.name}": {key}', given, names, "station")
            for name, route in kind.route.items():
                _require_known(f'class "{kind.name}": route for "{name}"', route, names, "station")

    def _check_arrivals(self) -> None:
        for station in self.stations:
            if self.classes and station.arrivals is not None:
                raise ModelError(
                    f'station "{station.name}" has arrivals, but with classes these belong to the classes '
                    "alone: move them to a class."
                )
        for number, kind in enumerate(self.kinds):
            if not kind.arrivals:
                raise ModelError(f"{self._who(number)}Nobody arrives: give arrivals at some station.")
        if len(self.sources) > MOST_SOURCES:
            raise ModelError(
                f"There are {len(self.sources):,} arrival streams: give {MOST_SOURCES:,} at most."
            )
        fed = {source.station for source in self.sources}
        for index, station in enumerate(self.stations):
            if station.batch is not None and index not in fed:
                raise ModelError(
                    f'station "{station.name}" has a batch, but nobody arrives there from outside: move it '
                    "to a station with arrivals."
                )

    def _check_period(self) -> None:
        for place, size in self._lists():
            if size > 1 and self.period is None:
                raise ModelError(
                    f"{place} is a list of {size}, but the model has no period for it to divide: "
                    'give one, such as period = "24 h" at the top of a file.'
                )
        if self.parts > MOST_PARTS:
            lengths = sorted({size for _, size in self._lists()} - {1})
            raise ModelError(
                f"Lists of lengths {lengths} split the period into {self.parts:,} equal parts, and the limit "
                f"is {MOST_PARTS:,}: give shorter lists, whose lengths divide one another."
            )
        for name, law in self.factors.items():
            check_law(law, name)
            if self.period is None:
                raise ModelError(f"{name} is drawn anew in each period, but there is none: give period.")
            if not any(isinstance(source.arrivals, Poisson) for source in self.sources):
                raise ModelError(
                    f"{name} multiplies the rates of Poisson arrivals, but there are none: state the "
                    'arrivals as Poisson(rates), or { law = "poisson", rates = [...] } in a file.'
                )

    def _check_way(self, kind: int) -> None:
        try:
            read_routing(self.routing(kind), len(self.stations), self.names)
        except ModelError as error:
            raise ModelError(f"{self._who(kind)}{error}") from None
        for station, comes in zip(self.stations, self.visits(kind), strict=True):
            if comes and self.kinds[kind].at(station, "service") is None and not station.keep_until:
                raise ModelError(
                    f'{self._who(kind)}Customers come to station "{station.name}", but have no service law '
                    f"there: give service to the station{' or to the class' * bool(self.classes)}."
                )

    def _check_keeping(self) -> None:
        for index, station in enumerate(self.stations):
            if station.keep_until is None:
                continue
            until = self.names.index(station.keep_until)
            later = np.any([self.leads(kind)[index] for kind in range(len(self.kinds))], axis=0)
            later[index] = False
            if not later[until]:
                choices = ", ".join(f'"{self.names[j]}"' for j in np.flatnonzero(later)[:12])
                others = f", or give one of {choices}" if choices else ""
                raise ModelError(
                    f'station "{station.name}": keep_until is "{station.keep_until}", which is not a later '
                    f"station on any route from there: add a route{others}."
                )


def _named(what: str, given: Any, kind: type[Record], most: int | None) -> tuple[Any, ...]:
    """The parts, each with a name that no other has."""
    parts = tuple(given) if isinstance(given, list | tuple) else (given,)
    for part in parts:
        if not isinstance(part, kind):
            raise ModelError(f"{what} holds {part!r:.60}: give a list of {kind.__name__}.")
    if most and len(parts) > most:
        raise ModelError(f"There are {len(parts):,} {what}: give at most {most:,}.")
    parts = tuple(part if part.name else part._with(name=str(i)) for i, part in enumerate(parts))
    seen = set()
    for part in parts:
        if part.name in seen:
            raise ModelError(f'Two {what} are called "{part.name}": rename one.')
        seen.add(part.name)
    return parts


def _require_known(what: str, given: Any, known: Sequence[str], kind: str) -> None:
    for name in given:
        if name not in known:
            nearest = difflib.get_close_matches(name, known, 1)
            listed = ", ".join(f'"{one}"' for one in known[:12]) or "none yet"
            advice = f'Did you mean "{nearest[0]}"?' if nearest else f"Add it, or name one of: {listed}."
            raise ModelError(f'{what} names "{name}", which is not a {kind}. {advice}')
