"""The keys of kind = "queue" that make a service network."""

import math
from collections.abc import Sequence
from typing import Any

from jaxsim.io.models.kinds import _rules
from jaxsim.io.models.kinds._stations import Named, Stations
from jaxsim.io.models.laws import read_arrivals, read_law, read_time
from jaxsim.io.models.section import Reader, Section, is_endless, key_name
from jaxsim.service import CustomerClass, Pool, ServiceNetwork, Station
from jaxsim.service.model.network import MOST_CLASSES, MOST_POOLS
from jaxsim.service.model.parts import WHEN_FULL
from jaxsim.service.model.values import UNLIMITED

TOP_KEYS = ("class", "pool", "period", "demand_factor", "part_factor", "environment")
STATION_KEYS = ("room", "when_full", "patience", "batch", "pools", "keep_until", *_rules.STATION_KEYS)
_CLASS_KEYS = ("priority", "arrivals", "service", "patience", "batch", "route", *_rules.CLASS_KEYS)


def is_needed(top: Section, stations: Sequence[Section]) -> bool:
    def needs(table: Section) -> bool:
        servers = table["servers"] if "servers" in table else 1  # noqa: SIM401
        service = table["service"] if "service" in table else None  # noqa: SIM401
        return (
            service == 0
            or isinstance(service, list)
            or isinstance(servers, list)
            or is_endless(servers)
            or any(k in table for k in STATION_KEYS)
        )

    return any(key in top for key in TOP_KEYS) or any(map(needs, stations))


def read(top: Section, stations: Stations, arrivals: Sequence[Any]) -> ServiceNetwork:
    pools = Named(top, "pool", MOST_POOLS, "servers", *_rules.POOL_KEYS)
    classes = Named(top, "class", MOST_CLASSES, *_CLASS_KEYS)
    routes = [{stations.names[j]: row[j] for j in row.nonzero()[0]} for row in stations.square_routing()]
    columns = zip(stations.tables, stations.names, arrivals, routes, strict=True)
    return ServiceNetwork(
        [_station(stations, pools, *column) for column in columns],
        [_class(stations, classes, *pair) for pair in zip(classes.tables, classes.names, strict=True)],
        [
            Pool(name, _servers(table, "servers"), **_rules.of_pool(table))
            for table, name in zip(pools.tables, pools.names, strict=True)
        ],
        optional(top, "period", Section.number),
        optional(top, "demand_factor", read_law),
        optional(top, "part_factor", read_law),
        environment=optional(top, "environment", Section.numbers),
    )


def optional(table: Section, key: str, read: Reader) -> Any:
    return read(table, key) if key in table else None


def read_stream(table: Section, key: str) -> Any:
    """Arrivals, or None for the 0 that means none."""
    return None if table[key] == 0 else read_arrivals(table, key)


def _station(
    stations: Stations, pools: Named, table: Section, name: str, arrivals: Any, route: Any
) -> Station:
    def named_pools(table: Section, key: str) -> Any:
        return pools.numbers(table, key) if isinstance(table[key], dict) else table.each(key, pools.named)

    return Station(
        name,
        arrivals=arrivals,
        route=route,
        **{key: optional(table, key, read) for key, read in _LAWS.items()},
        servers=optional(table, "servers", _servers),
        room=optional(table, "room", _count),
        when_full=table.choice("when_full", WHEN_FULL) if "when_full" in table else None,
        pools=optional(table, "pools", named_pools),
        keep_until=optional(table, "keep_until", stations.named),
        **_rules.of_station(table, stations, pools),
    )


def _class(stations: Stations, classes: Named, table: Section, name: str) -> CustomerClass:
    def by_station(key: str, read: Reader) -> dict[str, Any] | None:
        if key not in table:
            return None
        if _is_one(table[key]):
            raise table.error(f"{key} must say where: write {key} = {{ {stations.names[0]} = {{ ... }} }}.")
        return {name: value for name, value in stations.each(table, key, read).items() if value is not None}

    def one_or_each(key: str, read: Reader) -> Any:
        return read(table, key) if key in table and _is_one(table[key]) else by_station(key, read)

    return CustomerClass(
        name,
        priority=one_or_each("priority", _priority) if "priority" in table else 0,
        arrivals=by_station("arrivals", read_stream),
        route=by_station("route", stations.route),
        **{key: one_or_each(key, read) for key, read in _LAWS.items()},
        **_rules.of_class(table, stations, classes),
    )


def _is_one(value: Any) -> bool:
    """Whether it is one number, law or list, and not a table by station."""
    return not isinstance(value, dict) or any(
        key_name(key) == "law" and isinstance(entry, str) for key, entry in value.items()
    )


def _priority(table: Section, key: str) -> int:
    return table.whole(key, -1000)


def _service(table: Section, key: str) -> Any:
    """An entry of a list that is typed again is not read again."""
    laws: dict[str, Any] = {}

    def once(entry: Section, label: str) -> Any:
        if (typed := repr(entry[label])) not in laws:
            laws[typed] = read_time(entry, label)
        return laws[typed]

    return table.each(key, once) if isinstance(table[key], list) else read_time(table, key)


_LAWS = {"service": _service, "patience": read_time, "batch": read_time}


def _count(table: Section, key: str) -> float:
    value = table[key]
    if isinstance(value, str) and value.strip()[:1].isalpha() and not is_endless(value):
        table.choice(key, [UNLIMITED])
    return math.inf if is_endless(value) else table.number(key)


def _servers(table: Section, key: str) -> Any:
    return table.each(key, _count) if isinstance(table[key], list) else _count(table, key)
