"""The service network that a user states, and the checks that span its parts."""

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
from jaxsim.service.model.parts import CustomerClass, Pool, Station
from jaxsim.service.model.routes import Routes
from jaxsim.service.model.schedules import Schedule, each_law
from jaxsim.service.model.values import ByName, is_batch, is_count, is_gap, is_time, named, require_known
from jaxsim.service.rules import check_rules, read_keys, rules_of
from jaxsim.service.rules.environment import check_rates_by_state
from jaxsim.service.rules.policy import Policy
from jaxsim.service.rules.rule import Rule

MOST_CLASSES, MOST_POOLS, MOST_SOURCES, MOST_PARTS = 100, 1000, 1000, 10_080
_NO_TIME, _NO_ARRIVALS = Deterministic(0.0), Poisson(0.0)


class Source(NamedTuple):
    """One class's arrivals from outside at one station."""

    kind: int
    station: int
    arrivals: Law | Poisson
    batch: Law | None


class ServiceNetwork(Routes):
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
        environment: the generator of a Markov chain. Its state chooses among the rates of
            `Poisson(by_state=...)`.
        policy: a `Policy`, which chooses whom to serve or where to send.
    """

    stations: tuple[Station, ...]
    classes: tuple[CustomerClass, ...]
    pools: tuple[Pool, ...]
    period: Numbers | None
    demand_factor: Law | None
    part_factor: Law | None = None
    environment: Numbers | None = None
    policy: Policy | None = None

    def __init__(
        self,
        stations: Sequence[Station],
        classes: Sequence[CustomerClass] | None = None,
        pools: Sequence[Pool] | None = None,
        period: Any = None,
        demand_factor: Law | None = None,
        part_factor: Law | None = None,
        *,
        environment: Any = None,
        policy: Policy | None = None,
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
        self._set(**read_keys("", environment=environment, policy=policy))
        read_names(self.names, len(self.stations))
        self._check_names()
        if len(self.teams) > MOST_POOLS:
            raise ModelError(
                f"There are {len(self.teams):,} pools and stations with servers of their own: give at most "
                f"{MOST_POOLS:,} together."
            )
        for rule in self.rules:
            rule.check_names(self)
        self._check_arrivals()
        check_rates_by_state(self)
        self._check_period()
        for kind in range(len(self.kinds)):
            self._check_way(kind)
        self._check_keeping()
        check_rules(self)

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
    def rules(self) -> tuple[type[Rule], ...]:
        """Those that the network uses, beyond lines, priorities, patience, rooms, pools and shifts."""
        return rules_of(self)

    @property
    def priorities(self) -> Numbers:
        """[class, station]."""
        rows = [[named(x.priority_at, name, x.priority) for name in self.names] for x in self.kinds]
        return namespace(rows).asarray(rows, float)

    @property
    def sources(self) -> list[Source]:
        return [
            Source(number, index, kind.arrivals[station.name], kind.at(station, "batch"))
            for number, kind in enumerate(self.kinds)
            for index, station in enumerate(self.stations)
            if station.name in kind.arrivals
        ]

    @property
    def closed_sources(self) -> list[Source]:
        """Where the populations enter. Nobody else comes that way."""
        return [
            Source(int(k), int(j), _NO_ARRIVALS, None) for k, j in np.argwhere(self._named_in("population"))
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
        steady = self.period is None or self.parts == 1 and not self.factors and self.policy is None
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

    @property
    def serving(self) -> np.ndarray:
        """[station, team], whether the team may serve there."""
        table = np.zeros((len(self.stations), len(self.teams)), bool)
        for station, teams in enumerate(self.preferences):
            table[station, teams] = True
        return table

    def by_part(self, lists: Sequence[Numbers]) -> Numbers:
        """`[part, list]`, from numbers or lists over the period."""
        xp, parts = namespace(lists), self.parts
        return xp.stack([xp.repeat(xp.reshape(one, -1), parts // xp.size(one)) for one in lists], axis=1)

    @property
    def circles(self) -> np.ndarray:
        """[team], whether its servers and others' can be held for one another, by blocking or by keeping."""
        bounded = np.array([station.room is not None for station in self.stations])
        keeps = np.array([station.keep_until is not None for station in self.stations])
        if not (bounded.any() or keeps.any()):
            return np.zeros(len(self.teams), bool)
        waits = np.zeros((len(keeps), len(keeps)))
        for kind in range(len(self.kinds)):
            waits += self.onward(kind) * bounded[None, :] + keeps[:, None] * (
                self.steps(kind) @ self.leads(kind)
            )
        teams = self.serving.T @ waits @ self.serving
        return np.diag(teams @ reachable(teams)) > 0

    def uses(self, key: str) -> np.ndarray:
        """[station], whether it states this key."""
        return np.array([getattr(station, key) is not None for station in self.stations])

    def laws(self, key: str) -> list[list[Any]]:
        """`[class][station]`: the law of "service" or "patience"; None where it has none or never comes.

        A service may be a `Schedule`.
        """

        def law(kind: CustomerClass, station: Station) -> Law | Schedule | None:
            found = kind.at(station, key)
            return _NO_TIME if found is None and key == "service" and _needs_no_service(station) else found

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
            *(routing_is_valid(self.routing(k), self._may_circle(k)) for k in range(len(self.kinds))),
            *(check for rule in self.rules for check in rule.conditions(self)),
            self.period is None or is_positive(self.period),
        ]
        return functools.reduce(operator.and_, checks)

    def who(self, kind: int) -> str:
        """How a message begins that is about a class."""
        return f'class "{self.classes[kind].name}": ' if self.classes else ""

    def _may_circle(self, kind: int) -> bool:
        """Whether the class's own routes need not lead out. Its rule then checks them."""
        return bool(self.kinds[kind].population) or any(one.becomes for one in self.classes)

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
                yield f'{self.who(kind)}station "{self.names[station]}": rates', arrivals.rates.size

    def _check_names(self) -> None:
        names, pools = self.names, [pool.name for pool in self.pools]
        for station in self.stations:
            place = f'station "{station.name}"'
            require_known(f"{place}: route", station.route, names, "station")
            require_known(f"{place}: keep_until", filter(None, [station.keep_until]), names, "station")
            require_known(f"{place}: {'needs' if station.needs else 'pools'}", station.pools, pools, "pool")
        for kind in self.classes:
            for key in ("arrivals", "service", "patience", "batch", "route"):
                if isinstance(given := getattr(kind, key), ByName):
                    require_known(f'class "{kind.name}": {key}', given, names, "station")
            for name, route in kind.route.items():
                require_known(f'class "{kind.name}": route for "{name}"', route, names, "station")

    def _check_arrivals(self) -> None:
        for station in self.stations:
            if self.classes and station.arrivals is not None:
                raise ModelError(
                    f'station "{station.name}" has arrivals, but with classes these belong to the classes '
                    "alone: move them to a class."
                )
        for number in np.flatnonzero(~self.open & ~self.closed).tolist():
            raise ModelError(f"{self.who(number)}Nobody arrives: give arrivals at some station.")
        if (count := len(self.sources) + len(self.closed_sources)) > MOST_SOURCES:
            raise ModelError(f"There are {count:,} arrival streams: give {MOST_SOURCES:,} at most.")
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
            read_routing(self.routing(kind), len(self.stations), self.names, self._may_circle(kind))
        except ModelError as error:
            raise ModelError(f"{self.who(kind)}{error}") from None
        for station, comes in zip(self.stations, self.visits(kind), strict=True):
            if comes and self.kinds[kind].at(station, "service") is None and not _needs_no_service(station):
                raise ModelError(
                    f'{self.who(kind)}Customers come to station "{station.name}", but have no service law '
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


def _needs_no_service(station: Station) -> bool:
    return station.keep_until is not None or station.send is not None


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
