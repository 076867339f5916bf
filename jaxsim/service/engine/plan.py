"""A service network as the tables that its engine reads."""

import contextlib
import functools
import operator
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxsim.core.entries import look_up, row_of
from jaxsim.core.numbers import Numbers, afresh, epsilon, float_type, namespace
from jaxsim.core.record import Record
from jaxsim.core.tournament import never
from jaxsim.laws import Deterministic, Exponential, Law, Poisson
from jaxsim.laws.base import table_of
from jaxsim.laws.table import LawTable
from jaxsim.service.engine.choices import Choices
from jaxsim.service.engine.grid import COUNTLESS, Grid, as_whole, instant, quotient, reading_of, reading_type
from jaxsim.service.model.network import ServiceNetwork
from jaxsim.service.model.schedules import Schedule, each_law
from jaxsim.service.model.values import is_poisson
from jaxsim.service.rules.rule import Rule, Support

STRIDES = 8
# Those inside at the end of a window are followed further, for about so many of the longest mean service.
_SERVICES_TO_DRAIN = 64
_UNIT_GAP, _ALONE = Exponential(rate=1.0), Deterministic(1.0)


class Shape(NamedTuple):
    """The sizes and features that select a compiled program. A feature that is not used is not compiled.

    Attributes:
        teams: the pools, and the stations that have servers of their own.
        priorities: the *tiers* of lines at a station: one for each priority, unless a rule says otherwise.
        choices: the most teams that serve one station.
        keepers: the stations with a `keep_until`.
        pooled: whether any team is a pool. If not, team i serves station i.
        tickets: whether the order of steps is kept, for the lines of a pool or for times that may tie.
        blocking: whether there are both rooms and routes, so that someone may be blocked.
        lagged: whether a run is a pair of copies, which tally what ends in each leg with a weight.
        ticking: whether time is cut into ticks, at which a part or a period begins.
        floats: the type of variates and tallies.
        support: what the rules ask of the engine.
    """

    classes: int
    stations: int
    sources: int
    teams: int
    priorities: int
    parts: int
    choices: int
    keepers: int
    pooled: bool
    tickets: bool
    lagged: bool
    patience: bool
    rooms: bool
    blocking: bool
    may_deadlock: bool
    factor: bool
    ticking: bool
    quantiles: bool
    floats: np.dtype
    support: Support

    @property
    def never(self) -> Any:
        return never(reading_type(self.floats))

    @contextlib.contextmanager
    def drawing(self) -> Iterator[None]:
        """A run enables 64 bits for its clocks. Under this its variates have the caller's precision."""
        with jax.enable_x64(self.floats == np.float64):
            yield

    @property
    def cells(self) -> int:
        """A cell is a class at a station."""
        return self.classes * self.stations

    @property
    def seats(self) -> int:
        """A seat is a cell on one of its station's teams."""
        return self.cells * self.choices

    @property
    def gauges(self) -> dict[str, int]:
        """The length of each level that the rules have tallied over time."""
        every = {"unworked": (Support.UNWORKED, self.seats), "broken": (Support.BROKEN, self.teams)}
        return {name: length for name, (flag, length) in every.items() if flag in self.support}

    @property
    def lines(self) -> int:
        """Each priority has a line at each station. With rooms, so have those who are blocked from it."""
        return (self.priorities + self.rooms) * self.stations

    @property
    def first_blocked(self) -> int:
        return self.priorities * self.stations


class Window(NamedTuple):
    """The times of a run. It tallies from `start` to `end`, and arrivals cease at `stop`."""

    start: Numbers
    end: Numbers
    stop: Numbers


class Lags(NamedTuple):
    """The times of a lagged run. Its copies are compared after each `stride`, of which a lag has `STRIDES`.

    Attributes:
        strides, rest: the measured length, as whole strides and what is left.
        most: the strides after which a pilot gives up. With 0 a run is a plain one, and the lag its warm-up.
            A pilot tallies only the copies' difference, over the last `strides` of those.
        halvings: the comparisons before the first of those, each at half the time of the next. They only show
            more finely when copies meet.
    """

    stride: Numbers
    strides: Numbers
    rest: Numbers
    most: Numbers
    halvings: Numbers

    @classmethod
    def of(cls, lag: Numbers, length: Numbers, most: int = COUNTLESS, halvings: int = 0) -> "Lags":
        xp, rounding = namespace(lag, length), 4 * epsilon()
        stride = xp.asarray(lag, float) / STRIDES
        strides = xp.floor(length / stride * (1 + rounding))
        rest = length - strides * stride
        rest = xp.where(rest > rounding * length, rest, 0)
        return cls(stride, as_whole(strides), rest, as_whole(most), as_whole(halvings))

    @property
    def window(self) -> Window:
        return Window(STRIDES * self.stride, (STRIDES + self.strides) * self.stride + self.rest, np.inf)


class Ticks(NamedTuple):
    """The time from one tick to the next, and the last tick before arrivals cease."""

    length: Numbers
    last: Numbers


class Trace(NamedTuple):
    """Given customers in order of arrival, with at least one more whose tick is past the run's last.

    Attributes:
        ticks, offsets: the tick before each one's arrival, and the time since then.
        services, patience: those of their first visit, or -1 for one that is to be drawn.
        step: times that are whole multiples of this add up exactly.
    """

    sources: Numbers
    ticks: Numbers
    offsets: Numbers
    services: Numbers
    patience: Numbers
    step: Numbers


class ServicePlan(Record):
    """The numbers of a network and of a run. Flat tables have their last index running fastest.

    Its times are in the model's unit. A run takes them `on_the_grid`.

    Attributes:
        words: the window, a tick's length and the two lengths of `lags`, as `Grid.words`.
        rules: the tables of each rule that is used, and of no other.
        kinds, entries: [source], its class and its station.
        tiers: [cell], which of the station's lines the class joins.
        gaps, batches: a law for each source, or None if all are Poisson, or if all come singly. A Poisson
            source has gaps of mean 1, which it spends at its pace.
        spans: in a lagged run, the length-biased form of `gaps`: the gap that holds a given moment.
        paces: [part, source], flat.
        scaled: [source], whether the factors multiply its pace.
        ticks_per_rate: with a part factor, the ticks for which each of its variates lasts.
        times: each cell's law of service, then each one's law of patience, then the demand factor. If they
            are used, the part factor and the laws of the schedules follow.
        services: with schedules, [part, cell], flat: the law of service, by its number in `times`.
        impatient: [cell].
        routes: for each cell, the next station.
        levels: [row, team], flat: the servers in each part. With several, then those in each part from
            the `last` tick on.
        preferred: for each choice, [station]: its team. A station with fewer repeats its last.
        choices: [station, team], flat: the team's place in the station's order.
        serving: [station, team], whether it may serve there. Only rules need it.
        rooms, leaves: [station], its places in line, and whether those from other stations who find none go.
        unshared: [team], whether it serves one station alone.
        keepers, untils: [keeper], its station, and where its server is given up.
        answer_within: the wait that counts as prompt, if one is asked for.
        least_time: where the histograms begin.
        trace: the customers who come in place of those of the sources, in a replay.
    """

    _static = ("shape",)
    shape: Shape
    window: Window
    lags: Lags | None
    ticks: Ticks
    grid: Grid
    words: Numbers
    kinds: Numbers
    entries: Numbers
    rules: tuple[Rule, ...]
    tiers: Numbers
    gaps: LawTable | None
    spans: LawTable | None
    batches: LawTable | None
    paces: Numbers
    scaled: Numbers
    ticks_per_rate: Numbers | None
    times: LawTable
    services: Numbers | None
    impatient: Numbers
    routes: Choices
    levels: Numbers
    preferred: tuple[Numbers, ...]
    choices: Numbers
    serving: Numbers | None
    rooms: Numbers
    leaves: Numbers
    unshared: Numbers
    keepers: Numbers
    untils: Numbers
    answer_within: Numbers | None
    least_time: Numbers
    trace: Trace | None

    def __init__(
        self,
        net: ServiceNetwork,
        times: Window | Lags,
        longest_service: Numbers,
        answer_within: Numbers | None,
        least_time: Numbers | None,
        trace: Trace | None,
        extra_rules: Sequence[Rule] = (),
    ) -> None:
        """The `extra_rules` are those that no key of the model states. Their hooks run last."""
        window, lags = (times.window, times) if isinstance(times, Lags) else (times, None)
        rules = *(rule(net, lags is not None) for rule in net.rules), *extra_rules
        count, tiers = next(filter(None, (rule.tiers() for rule in rules)), None) or _tiers(net)
        support = functools.reduce(operator.or_, (rule.support for rule in rules), Support.NONE)
        shape = _shape(net, count, support, least_time is not None, lags is not None)
        shape = shape if trace is None else shape._replace(tickets=True)
        length = window.end if net.part_length is None else net.part_length
        span = window.end + _SERVICES_TO_DRAIN * longest_service + 2 * length * (net.parts - 1)
        grid = Grid.of(_laws_of_time(net) if trace is None else [Deterministic(trace.step)], span)
        # A lag is whole periods, so it has whole steps where a stride may not.
        pieces = (0, 0) if lags is None else (STRIDES * lags.stride, STRIDES * lags.rest)
        words = grid.words(namespace(net.period, times).asarray([*window, length, *pieces], float))
        xp, (stop, tick) = namespace(words), words[2:4].sum(axis=1)
        ticks = Ticks(length, as_whole(xp.where(window.stop < np.inf, xp.ceil(stop / tick) - 1, COUNTLESS)))
        fields = _sources(net, shape.lagged) | _customers(net) | _stations(net, ticks, rules)
        fields |= {
            "rules": rules,
            "tiers": tiers,
            "window": window,
            "lags": lags,
            "ticks": ticks,
            "grid": grid,
            "words": words,
            "trace": trace,
        }
        self._set(shape=shape, **afresh(fields | {"answer_within": answer_within, "least_time": least_time}))

    def on_the_grid(self) -> "ServicePlan":
        """With its times as the readings of a clock. It needs 64 bits enabled."""
        *window, length, lag, rests = reading_of(self.words)
        lags = self.lags and self.lags._replace(
            stride=instant(quotient(lag, STRIDES)), rest=quotient(rests, STRIDES)
        )
        return self._with(
            window=Window(*window),
            lags=lags,
            ticks=self.ticks._replace(length=length),
            answer_within=None if self.answer_within is None else self.grid.reading(self.answer_within),
            least_time=None if self.least_time is None else self.least_time / self.grid.unit,
        )

    def through(self, hook: str, *arguments: Any) -> Any:
        """The last argument, after each rule's hook of this name has had it."""
        *given, value = arguments
        for rule in self.rules:
            value = getattr(rule, hook)(self, *given, value)
        return value

    def duration(self, time: Array) -> Array:
        """A service or a patience as a reading."""
        return self.grid.reading(time, self.shape.tickets or self.shape.patience)

    def on_duty(self, row: Array) -> Array:
        return row_of(self.levels, row, self.shape.teams)

    def line(self, kind: Any, station: Array) -> Array:
        stations = self.shape.stations
        tier = look_up(self.tiers, kind * stations + station) if self.shape.priorities > 1 else 0
        return tier * stations + station

    def choice(self, station: Array, team: Array) -> Any:
        return look_up(self.choices, station * self.shape.teams + team) if self.shape.choices > 1 else 0

    def seat(self, kind: Array, station: Array, team: Array) -> Array:
        return (kind * self.shape.stations + station) * self.shape.choices + self.choice(station, team)

    def at_each(self, teams: Array) -> Array:
        """For each station, the sum over its teams."""
        return teams if self.serving is None else (self.serving * teams[None]).sum(axis=1, dtype=teams.dtype)

    def at_any(self, teams: Array) -> Array:
        """For each station, whether the flag of any of its teams is set."""
        if not self.shape.pooled:
            return teams
        return functools.reduce(operator.or_, (look_up(teams, column) for column in self.preferred))

    @property
    def fits(self) -> Numbers:
        tables = self.times, self.gaps, self.spans, *self.rules
        return functools.reduce(operator.and_, (table.fits for table in tables if table is not None))


def _tiers(net: ServiceNetwork) -> tuple[int, Numbers]:
    different, tiers = np.unique([kind.priority for kind in net.kinds], return_inverse=True)
    return len(different), as_whole(tiers.repeat(len(net.stations)))


def _shape(net: ServiceNetwork, tiers: int, support: Support, quantiles: bool, lagged: bool) -> Shape:
    rooms = any(station.room is not None for station in net.stations)
    return Shape(
        classes=len(net.kinds),
        stations=len(net.stations),
        sources=len(net.sources) + len(net.closed_sources),
        teams=len(net.teams),
        priorities=tiers,
        parts=net.parts,
        choices=max(map(len, net.preferences)),
        keepers=sum(station.keep_until is not None for station in net.stations),
        pooled=bool(net.pools),
        tickets=bool(net.pools) or Support.TICKETS in support or _may_tie(net),
        lagged=lagged,
        patience=any(law is not None for row in net.laws("patience") for law in row),
        rooms=rooms,
        blocking=rooms and any(net.onward(kind).any() for kind in range(len(net.kinds))),
        may_deadlock=may_deadlock(net),
        factor=net.demand_factor is not None,
        ticking=net.part_length is not None,
        quantiles=quantiles,
        floats=float_type(),
        support=support,
    )


def _may_tie(net: ServiceNetwork) -> bool:
    """Whether two timers can end together, in an order that matters."""
    # Someone who gives up affects nobody else at that instant, unless it frees a server or moves on.
    frees = len(net.stations) > 1 and any(one.room is not None or one.keep_until for one in net.stations)
    keys = ("service", "patience") if frees or net.rules else ("service",)
    laws = each_law(law for key in keys for row in net.laws(key) for law in row)
    laws += [law for rule in net.rules for law in rule.times(net)]
    with np.errstate(all="ignore"):
        return any(len(law._parts().atoms) for law in laws)


def may_deadlock(net: ServiceNetwork) -> bool:
    return bool(net.circles.any())


def _laws_of_time(net: ServiceNetwork) -> Iterator[Law]:
    """Those of services, patience, gaps and rules, and the length of a part as one more."""
    yield from (law for rule in net.rules for law in rule.times(net))
    yield from each_law(law for key in ("service", "patience") for row in net.laws(key) for law in row)
    yield from (law for _, _, law, _ in net.sources if isinstance(law, Law))
    if net.part_length is not None:
        yield Deterministic(net.part_length)


def _sources(net: ServiceNetwork, lagged: bool) -> dict[str, Any]:
    kinds, entries, arrivals, batches = zip(*net.sources, *net.closed_sources, strict=True)
    paces = [
        law.rates if isinstance(law, Poisson) else law.rate if is_poisson(law) else 1.0 for law in arrivals
    ]
    gaps = [_UNIT_GAP if is_poisson(law) else law for law in arrivals]
    renews = not all(map(is_poisson, arrivals))
    return {
        "kinds": as_whole(kinds),
        "entries": as_whole(entries),
        "gaps": table_of(gaps, shortcut=False) if renews else None,
        "spans": table_of(gaps, shortcut=False, length_biased=True) if renews and lagged else None,
        "batches": table_of([law or _ALONE for law in batches], shortcut=False) if any(batches) else None,
        "paces": net.by_part(paces).ravel(),
        "scaled": np.array([isinstance(law, Poisson) for law in arrivals]),
        "ticks_per_rate": None if net.part_factor is None else as_whole(net.parts // net.rate_parts),
    }


def numbered_laws(net: ServiceNetwork) -> tuple[list[Law], Numbers | None]:
    """The laws of a plan's `times`, and its `services`."""
    services, patience = ([law for row in net.laws(key) for law in row] for key in ("service", "patience"))
    laws = [one[0] if isinstance(one, Schedule) else one for one in services]
    laws += [*patience, net.demand_factor, *[net.part_factor] * (net.part_factor is not None)]
    scheduled = each_law(one for one in services if isinstance(one, Schedule))
    numbers = {id(law): number for number, law in enumerate(scheduled, len(laws))}
    by_cell = [
        np.array([numbers[id(law)] for law in one] if isinstance(one, Schedule) else cell)
        for cell, one in enumerate(services)
    ]
    # A law that is never drawn is one that costs nothing more to hold.
    spare = next(filter(None, laws))
    by_part = as_whole(net.by_part(by_cell)).ravel() if scheduled else None
    return [law or spare for law in laws + scheduled], by_part


def _customers(net: ServiceNetwork) -> dict[str, Any]:
    laws, services = numbered_laws(net)
    routing = [net.routing(kind) for kind in range(len(net.kinds))]
    return {
        "times": table_of(laws, shortcut=False),
        "services": services,
        "impatient": np.array([law is not None for row in net.laws("patience") for law in row]),
        "routes": Choices(namespace(routing).concatenate(routing)),
    }


def _stations(net: ServiceNetwork, ticks: Ticks, rules: Sequence[Rule]) -> dict[str, Any]:
    ranks, choices = np.zeros((len(net.stations), len(net.teams))), max(map(len, net.preferences))
    for station, teams in enumerate(net.preferences):
        ranks[station, teams] = range(len(teams))
    keepers = [number for number, station in enumerate(net.stations) if station.keep_until is not None]
    return {
        "levels": as_whole(_levels(net, ticks.last, rules)).ravel(),
        "preferred": tuple(
            as_whole([teams[: k + 1][-1] for teams in net.preferences]) for k in range(choices)
        ),
        "choices": as_whole(ranks).ravel(),
        "serving": net.serving if rules and net.pools else None,
        "rooms": as_whole([np.inf if station.room is None else station.room for station in net.stations]),
        "leaves": np.array([station.when_full == "leave" for station in net.stations]),
        "unshared": net.serving.sum(axis=0) == 1,
        "keepers": as_whole(keepers),
        "untils": as_whole([net.names.index(str(net.stations[number].keep_until)) for number in keepers]),
    }


def _levels(net: ServiceNetwork, last_part: Numbers, rules: Sequence[Rule]) -> Numbers:
    """After arrivals cease a team keeps its last level. A station that is closed gets its next shift."""
    levels, teams = net.by_part(net.teams), net.serving
    xp, parts = namespace(levels, last_part), len(levels)
    if parts == 1:
        return levels
    later = xp.roll(levels, -(last_part % parts), axis=0)
    opening = xp.argmax(later > 0, axis=0)[None, :]
    staffed = xp.where(teams, opening, parts).min(axis=1, keepdims=True)
    on_duty = (np.arange(parts)[:, None] >= opening) & (teams & (opening == staffed)).any(
        axis=0, keepdims=True
    )
    closing = xp.where(on_duty, xp.take_along_axis(later, opening, axis=0), 0)
    for rule in rules:
        closing = rule.closing_levels(later, closing)
    return namespace(closing).concatenate([levels, closing])
