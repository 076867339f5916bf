"""The parts that a user builds a service network from. Each checks what it can without the others."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import (
    Numbers,
    as_numbers,
    is_positive,
    is_traced,
    namespace,
    non_negative,
    require,
    whole_number,
)
from jaxsim.core.record import Record
from jaxsim.laws import Deterministic, Exponential, Law, Poisson
from jaxsim.laws.base import check_law
from jaxsim.service.model.schedules import Schedule

UNLIMITED = "unlimited"
WHEN_FULL = ("block", "leave")


class ByName(Record, Mapping):
    """An immutable mapping from stations' names, whose values may be traced."""

    _static = ("_names",)
    _names: tuple[str, ...]
    _values: tuple[Any, ...]

    def __init__(self, what: str, given: Any, read: Callable[[str, Any], Any]) -> None:
        if not isinstance(given, Mapping):
            raise ModelError(f'{what} is {given!r:.60}: give a dict by station name, as in {{"desk": ...}}.')
        self._set(_names=tuple(map(str, given)))
        self._set(_values=tuple(read(f'{what} for "{name}"', value) for name, value in given.items()))

    def __getitem__(self, name: str) -> Any:
        if name not in self._names:
            raise KeyError(name)
        return self._values[self._names.index(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return repr(dict(self))


class Pool(Record):
    """Servers that stations may share.

    Args:
        name: what a station's `pools` calls it.
        servers: a number, a list over the period, or "unlimited".
    """

    _static = ("name",)
    name: str
    servers: Numbers

    def __init__(self, name: str, servers: Any = 1) -> None:
        self._set(name=str(name), servers=_read_servers(f'pool "{name}": servers', servers))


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
        pools: in place of `servers`, the names of pools in order of preference.
        room: the places in line, not counting those in service. Someone from outside who finds none is lost.
        when_full: what someone from another station does then: "block" their server until there is a place,
            or "leave".
        patience: the law of how long someone waits in line before leaving the network. 0 is baulking.
        batch: how many come with each arrival from outside: a whole number, or a law of whole numbers.
        keep_until: a later station. The customer keeps this server until finishing there or leaving.
    """

    _static = ("name", "pools", "when_full", "keep_until")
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

    def __init__(
        self,
        name: str | None = None,
        *,
        service: Any = None,
        arrivals: Any = None,
        route: Mapping[str, Any] | None = None,
        servers: Any = None,
        pools: Sequence[str] | str | None = None,
        room: Any = None,
        when_full: str = "block",
        patience: Any = None,
        batch: Any = None,
        keep_until: str | None = None,
    ) -> None:
        place = "A station" if name is None else f'station "{name}"'
        if when_full not in WHEN_FULL:
            raise ModelError(f'{place}: when_full is {when_full!r:.60}: give "block" or "leave".')
        if pools is not None and servers is not None:
            raise ModelError(f"{place}: servers and pools are both given: keep one.")
        self._set(
            name=None if name is None else str(name),
            service=_optional(_read_service, f"{place}: service", service),
            arrivals=_optional(_read_arrivals, f"{place}: arrivals", arrivals),
            route=_read_route(f"{place}: route", route or {}),
            servers=_read_servers(f"{place}: servers", 1 if servers is None else servers)
            if pools is None
            else None,
            pools=() if pools is None else _read_pools(f"{place}: pools", pools),
            room=_optional(_read_room, f"{place}: room", room),
            when_full=when_full,
            patience=_optional(_read_time, f"{place}: patience", patience),
            batch=_optional(_read_batch, f"{place}: batch", batch),
            keep_until=None if keep_until is None else str(keep_until),
        )


class CustomerClass(Record):
    """Customers who arrive, are served or move on in a way of their own.

    Args:
        name: by default its number, from 0.
        priority: a whole number. Lower goes first, with no pre-emption; ties go in order of joining.
        arrivals: by station name, the law of the time between arrivals there, or `Poisson(rates)`.
        service: by station name, or one for all stations, in place of a station's own.
        patience: likewise.
        batch: likewise.
        route: by station name, the shares that go on from there, in place of its own.
    """

    _static = ("name", "priority")
    name: str
    priority: int
    arrivals: ByName
    service: ByName | Law | Schedule
    patience: ByName | Law
    batch: ByName | Law
    route: ByName

    def __init__(
        self,
        name: str | None = None,
        *,
        priority: int = 0,
        arrivals: Mapping[str, Any] | None = None,
        service: Any = None,
        patience: Any = None,
        route: Mapping[str, Mapping[str, Any]] | None = None,
        batch: Any = None,
    ) -> None:
        place = "A class" if name is None else f'class "{name}"'

        def one_or_each(key: str, given: Any, read: Callable[[str, Any], Any]) -> Any:
            if given is None or isinstance(given, Mapping):
                return ByName(f"{place}: {key}", given or {}, read)
            return read(f"{place}: {key}", given)

        self._set(
            name=None if name is None else str(name),
            priority=whole_number(f"{place}: priority", priority, least=-1000),
            arrivals=ByName(f"{place}: arrivals", arrivals or {}, _read_arrivals),
            service=one_or_each("service", service, _read_service),
            patience=one_or_each("patience", patience, _read_time),
            batch=one_or_each("batch", batch, _read_batch),
            route=ByName(f"{place}: route", route or {}, _read_route),
        )

    def at(self, station: Station, key: str) -> Any:
        """This class's `service`, `patience`, `batch` or `route` at a station."""
        own = getattr(self, key)
        return own.get(station.name, getattr(station, key)) if isinstance(own, ByName) else own


def is_count(x: Numbers) -> Numbers:
    """Whether each entry is a whole number from 0 up, or infinite."""
    return (x >= 0) & (x == namespace(x).floor(x))


def is_time(law: Law) -> Numbers:
    return law.is_valid & (law.low >= 0) & (law.mean < np.inf)


def is_gap(law: Law | Poisson) -> Numbers:
    return law.is_valid if isinstance(law, Poisson | Exponential) else is_time(law) & is_positive(law.mean)


def is_poisson(arrivals: Law | Poisson) -> bool:
    return type(arrivals) in (Poisson, Exponential)


def is_batch(law: Law) -> Numbers:
    with np.errstate(divide="ignore"):
        parts = law._parts()
    whole = (is_count(parts.atoms) & (parts.atoms < 2**24)).all() if not parts.unbinned().smooth else False
    return law.is_valid & whole & is_positive(law.mean)


def _optional(read: Callable[[str, Any], Any], what: str, given: Any) -> Any:
    return None if given is None else read(what, given)


def _as_law(what: str, given: Any) -> Law:
    """A plain number is that number every time."""
    is_number = isinstance(given, int | float | np.number | np.ndarray | jax.Array)
    law = Deterministic(non_negative(what, given)) if is_number else given
    check_law(law, what)
    return law


def _read_time(what: str, given: Any) -> Law:
    law = _as_law(what, given)
    if not is_traced(law) and not law.mean < np.inf:
        raise ModelError(f"{what} is {law}, whose mean is infinite: give a law with a finite mean.")
    return law


def _read_service(what: str, given: Any) -> Law | Schedule:
    if not isinstance(given, list | tuple | Schedule) and getattr(given, "ndim", 0) != 1:
        return _read_time(what, given)
    entries, laws = list(given), dict[int, Law]()
    if not entries:
        raise ModelError(f"{what} is an empty list: give a law, or one for each part of the period.")
    for part, entry in enumerate(entries):
        if id(entry) not in laws:
            laws[id(entry)] = _read_time(f"{what}[{part}]", entry)
    return Schedule([laws[id(entry)] for entry in entries]) if len(entries) > 1 else laws[id(entries[0])]


def _read_arrivals(what: str, law: Any) -> Law | Poisson:
    if not isinstance(law, Poisson):
        check_law(law, what)
        if not is_traced(law) and not is_gap(law):
            raise ModelError(f"{what} is {law}, whose mean is {law.mean:g}: give a finite mean above 0.")
    return law


def _read_batch(what: str, given: Any) -> Law:
    law = _as_law(what, given)
    if not is_traced(law) and not is_batch(law):
        raise ModelError(
            f"{what} is {law}: give a whole number from 1 to {2**24 - 1:,}, or a law of whole numbers such "
            "as Empirical([1, 2, 3], weights=[6, 3, 1])."
        )
    return law


def _read_route(what: str, given: Any) -> ByName:
    return ByName(what, given, non_negative)


def _or_unlimited(given: Any) -> Any:
    return np.inf if isinstance(given, str) and given == UNLIMITED else given


def _read_servers(what: str, given: Any) -> Numbers:
    given = list(map(_or_unlimited, given)) if isinstance(given, list | tuple) else _or_unlimited(given)
    servers = require(what, as_numbers(what, given, (0, 1)), is_count, f'a whole number, or "{UNLIMITED}"')
    if not servers.size or not (is_traced(servers) or servers.any()):
        raise ModelError(
            f"{what} is {given}, so nobody is ever served: give 1 or more"
            f"{' for some part of the period' * servers.ndim}."
        )
    return servers


def _read_room(what: str, given: Any) -> Numbers | None:
    room = require(what, as_numbers(what, _or_unlimited(given), 0), is_count, "a whole number, 0 or more")
    return room if is_traced(room) or room < np.inf else None


def _read_pools(what: str, given: Any) -> tuple[str, ...]:
    names = (given,) if isinstance(given, str) or not np.iterable(given) else tuple(given)
    if not names or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ModelError(f"{what} is {given!r:.60}: give the names of one or more different pools.")
    return names
