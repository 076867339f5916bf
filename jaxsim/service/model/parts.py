"""The parts that a user builds a service network from. Each checks what it can without the others."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import Numbers, whole_number
from jaxsim.core.record import Record
from jaxsim.laws import Law, Poisson
from jaxsim.service.model.schedules import Schedule
from jaxsim.service.model.values import (
    ByName,
    optional,
    read_arrivals,
    read_batch,
    read_pools,
    read_room,
    read_route,
    read_servers,
    read_service,
    read_time,
    read_word,
)
from jaxsim.service.rules import read_keys
from jaxsim.service.rules.breakdowns import Breakdown
from jaxsim.service.rules.groups import Together
from jaxsim.service.rules.sending import Send

WHEN_FULL = ("block", "leave")


class Pool(Record):
    """Servers that stations may share.

    Args:
        name: what a station's `pools` calls it.
        servers: a number, a list over the period, or "unlimited".
        preempt: as for a `Station`, for every service on these servers.
        breakdown: as for a `Station`.
    """

    _static = ("name", "preempt")
    name: str
    servers: Numbers
    preempt: str | None
    breakdown: Breakdown | None = None

    def __init__(
        self, name: str, servers: Any = 1, *, preempt: str | None = None, breakdown: Any = None
    ) -> None:
        self._set(name=str(name), servers=read_servers(f'pool "{name}": servers', servers), preempt=None)
        self._set(**read_keys(f'pool "{name}": ', preempt=preempt, breakdown=breakdown))


class Station(Record):
    """A line and its servers. A class may override `service`, `patience`, `route` and `batch`.

    Args:
        name: by default its number, from 0.
        service: the law of a service time, which may be 0; or a list of them over the period, chosen by when
            the service starts.
        arrivals: the law of the time between arrivals from outside, or `Poisson(rates)`.
        route: the share that goes on to each station, by name. The rest leaves.
        servers: a number, a list over the period, or "unlimited". By default 1. When the level falls,
            services in progress finish.
        pools: in place of `servers`, the names of pools in order of preference; or a dict from each to its
            speed here.
        room: the places in line, not counting those in service. Someone from outside who finds none is lost.
        when_full: what someone from another station does then: "block" their server until there is a place,
            or "leave". By default "block", unless there is an `if_lost`.
        patience: the law of how long someone waits in line before leaving the network. 0 is baulking.
        batch: how many come with each arrival from outside: a whole number, or a law of whole numbers.
        keep_until: a later station. The customer keeps this server until finishing there or leaving.
        preempt: "resume", "restart" or "redraw". A better priority, or a fall in the level, interrupts the
            service of the worst priority that began last. It later goes on, begins again, or is drawn anew.
        order: "fifo", "lifo", "random" or "shortest", within a priority. With `preempt`, "lifo" and
            "shortest" interrupt too.
        sharing: True, or a number. Those present, up to that number, share the servers equally.
        send: in place of `route`, a dict: `to`, some stations; `rule`, "shortest", "in-turn" or "policy"; and
            `of`, how many of them "shortest" looks at. `service` is then 0 by default.
        breakdown: a dict: the laws `up` and `repair` of each server, and the `clock`, "time" or "busy".
        population: so many start here, and never leave the network.
        joins: the chance of joining, by the number in line. The last holds from there on.
        if_lost: by station name, the shares of those lost here who go there and do not leave.
        if_abandoned: likewise, for those who give up.
        together: a dict: the `least` and the `most` that a server takes in one service.
        needs: in place of `servers`, how many of each pool's a service takes at one moment.
    """

    _static = ("name", "pools", "when_full", "keep_until", "preempt", "order")
    name: str
    service: Law | Schedule | None
    arrivals: Law | Poisson | None
    route: ByName
    servers: Numbers | None
    pools: tuple[str, ...]
    room: Numbers | None
    when_full: str
    patience: Law | None
    batch: Law | None
    keep_until: str | None
    preempt: str | None
    order: str
    sharing: Numbers | None = None
    send: Send | None = None
    breakdown: Breakdown | None = None
    population: Numbers | None = None
    joins: Numbers | None = None
    if_lost: ByName | None = None
    if_abandoned: ByName | None = None
    together: Together | None = None
    speeds: ByName | None = None
    needs: ByName | None = None

    def __init__(
        self,
        name: str | None = None,
        *,
        service: Any = None,
        arrivals: Any = None,
        route: Mapping[str, Any] | None = None,
        servers: Any = None,
        pools: Sequence[str] | Mapping[str, Any] | str | None = None,
        room: Any = None,
        when_full: str | None = None,
        patience: Any = None,
        batch: Any = None,
        keep_until: str | None = None,
        preempt: str | None = None,
        order: str = "fifo",
        sharing: Any = None,
        send: Any = None,
        breakdown: Any = None,
        population: Any = None,
        joins: Any = None,
        if_lost: Mapping[str, Any] | None = None,
        if_abandoned: Mapping[str, Any] | None = None,
        together: Any = None,
        needs: Mapping[str, Any] | None = None,
    ) -> None:
        place = "A station" if name is None else f'station "{name}"'
        sources = {"servers": servers, "pools": pools, "needs": needs}
        if len(given := [key for key, value in sources.items() if value is not None]) > 1:
            raise ModelError(f"{place}: {given[0]} and {given[1]} are both given: keep one.")
        rules = read_keys(
            f"{place}: ", preempt=preempt, order=order, sharing=sharing, send=send, breakdown=breakdown,
            population=population, joins=joins, if_lost=if_lost, if_abandoned=if_abandoned, together=together,
            speeds=pools if isinstance(pools, Mapping) else None, needs=needs,
        )  # fmt: skip
        pools = pools if needs is None else needs
        if when_full is None:
            when_full = "leave" if if_lost else "block"
            self._set(_stated={"by_default": ("when_full",)})
        self._set(
            name=None if name is None else str(name),
            service=optional(read_service, f"{place}: service", service),
            arrivals=optional(read_arrivals, f"{place}: arrivals", arrivals),
            route=read_route(f"{place}: route", route or {}),
            servers=read_servers(f"{place}: servers", 1 if servers is None else servers)
            if pools is None
            else None,
            pools=() if pools is None else read_pools(f"{place}: pools", pools),
            room=optional(read_room, f"{place}: room", room),
            when_full=read_word(f"{place}: when_full", when_full, WHEN_FULL),
            patience=optional(read_time, f"{place}: patience", patience),
            batch=optional(read_batch, f"{place}: batch", batch),
            keep_until=None if keep_until is None else str(keep_until),
            preempt=None,
            order="fifo",
        )
        self._set(**rules)


class CustomerClass(Record):
    """Customers who arrive, are served or move on in a way of their own.

    Args:
        name: by default its number, from 0.
        priority: a whole number, or a dict of them by station name with 0 elsewhere. Lower goes first, and
            ties go in order of joining.
        arrivals: by station name, the law of the time between arrivals there, or `Poisson(rates)`.
        service: by station name, or one for all stations, in place of a station's own.
        patience: likewise.
        batch: likewise.
        route: by station name, the shares that go on from there, in place of its own.
        population: by station name, so many start there, and never leave the network.
        becomes: by station name, the chance of becoming each other class after a service there.
    """

    _static = ("name", "priority")
    name: str
    priority: int
    arrivals: ByName
    service: ByName | Law | Schedule
    patience: ByName | Law
    batch: ByName | Law
    route: ByName
    priority_at: ByName | None = None
    population: ByName | None = None
    becomes: ByName | None = None

    def __init__(
        self,
        name: str | None = None,
        *,
        priority: int | Mapping[str, Any] = 0,
        arrivals: Mapping[str, Any] | None = None,
        service: Any = None,
        patience: Any = None,
        route: Mapping[str, Mapping[str, Any]] | None = None,
        batch: Any = None,
        population: Mapping[str, Any] | None = None,
        becomes: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        place = "A class" if name is None else f'class "{name}"'
        priority, by_station = (0, priority) if isinstance(priority, Mapping) else (priority, None)

        def one_or_each(key: str, given: Any, read: Callable[[str, Any], Any]) -> Any:
            if given is None or isinstance(given, Mapping):
                return ByName(f"{place}: {key}", given or {}, read)
            return read(f"{place}: {key}", given)

        self._set(
            name=None if name is None else str(name),
            priority=whole_number(f"{place}: priority", priority, least=-1000),
            arrivals=ByName(f"{place}: arrivals", arrivals or {}, read_arrivals),
            service=one_or_each("service", service, read_service),
            patience=one_or_each("patience", patience, read_time),
            batch=one_or_each("batch", batch, read_batch),
            route=ByName(f"{place}: route", route or {}, read_route),
        )
        counts = None if population is None else ByName(f"{place}: population", population, lambda _, x: x)
        self._set(**read_keys(f"{place}: ", priority_at=by_station, population=counts, becomes=becomes))

    def at(self, station: Station, key: str) -> Any:
        """This class's `service`, `patience`, `batch` or `route` at a station."""
        own = getattr(self, key)
        return own.get(station.name, getattr(station, key)) if isinstance(own, ByName) else own
