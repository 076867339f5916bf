"""A model as tables of keywords, laid out as in its file, and back.

Only what a change reaches is opened. Closing calls the constructors, which check concrete numbers and accept
traced ones.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxsim import laws
from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import is_traced, namespace, positive
from jaxsim.core.record import Record
from jaxsim.fluid import FluidNetwork, Input
from jaxsim.order_book import QuoteProcess
from jaxsim.queues import QueueNetwork
from jaxsim.service import ServiceNetwork, Station
from jaxsim.service.model.schedules import Schedule

Keywords = dict[str, Any]
TIME_POWERS = {
    **dict.fromkeys(("mean", "sd", "value", "low", "mode", "high", "upper", "scale"), 1),
    **dict.fromkeys(("rate", "rates", "generator"), -1),
}
"""How each keyword of a law grows with its variates."""
_RIVALS = ({"mean", "rate"}, {"scv", "sd"})
_OWN_SERVERS = ("arrivals", "service", "servers", "route", "name", "when_full")


class Table(dict[str, Any]):
    """Keywords, and what makes a record of them. One that is None was left unsaid."""

    def __init__(self, make: Callable[[Keywords], Any], entries: Mapping[str, Any], of: Any = None) -> None:
        super().__init__(entries)
        self.make, self.of = make, of


class Entries(list[Any]):
    """Those of a schedule. Equal laws are one object, so that they are changed and made only once."""

    def open_all(self) -> list[int]:
        """The numbers of the entries that take any time."""
        tables = {name: opened(one) for name, one in {id(one): one for one in self}.items()}
        self[:] = [tables[id(one)] for one in self]
        laws = (getattr(one, "of", None) for one in self)
        return [part for part, law in enumerate(laws) if law and (is_traced(law) or law.high > 0)]

    def part_with(self, part: int) -> None:
        """So that a change to this entry leaves its equals alone."""
        self[part] = _copied(self[part])


def _copied(value: Any) -> Any:
    if isinstance(value, Table):
        return Table(value.make, {key: _copied(entry) for key, entry in value.items()}, value.of)
    return list(map(_copied, value)) if isinstance(value, list) else value


def closed(value: Any) -> Any:
    if isinstance(value, Table):
        return value.make({key: closed(entry) for key, entry in value.items()})
    if not isinstance(value, list):
        return value
    made = {name: closed(one) for name, one in {id(one): one for one in value}.items()}
    return [made[id(one)] for one in value]


def opened(value: Any, stations: Sequence[str] = ()) -> Any:
    """A record or a mapping by station as a `Table`, a sequence as a list, and anything else as it is."""
    if isinstance(value, Table | list | str | None):
        return value
    if isinstance(value, Mapping):
        return Table(_said, dict.fromkeys(stations) | dict(value), of=value)
    if isinstance(value, ServiceNetwork | QueueNetwork):
        return _network(value)
    if isinstance(value, FluidNetwork):
        return _fluid(value)
    if isinstance(value, Schedule):
        return Entries(value)
    if isinstance(value, laws.Law):
        return _law(value)
    if isinstance(value, Record):
        make = getattr(value, value._stated.get("maker", "__class__"))
        return Table(lambda given: make(**given), _keywords(value), of=value)
    return list(value) if isinstance(value, tuple) or np.ndim(value) else value


def _said(given: Keywords) -> Keywords:
    return {key: value for key, value in given.items() if value is not None}


def _keywords(record: Any) -> Keywords:
    """Those from which its constructor makes it again."""
    if "keywords" in record._stated:
        return dict(record._stated["keywords"])
    xp, names = namespace(record), list(inspect.signature(type(record)).parameters)
    form, known = record._stated.get("form", ("mean", "scv")), dict[str, Any]()
    match record:
        case laws.Exponential():
            names = ["rate"]
        case laws.HyperExponential():
            names = ["probs", "rates"]
        case laws.Erlang():
            known = {"k": record.shape}
        case laws.Gamma():
            names, known = form, {"scv": 1 / record.shape, "sd": record.shape**0.5 / record.rate}
        case laws.LogNormal():
            mean, scv = xp.exp(record.mu + record.sigma**2 / 2), xp.expm1(record.sigma**2)
            names, known = [*form, "upper"], {"mean": mean, "scv": scv, "sd": mean * scv**0.5}
        case laws.Normal():
            known = {"mean": record._centre, "low": record._floor}
        case laws.Pert():
            known = {
                "mode": xp.minimum(record.low + (record.high - record.low) * (record.a - 1) / 4, record.high)
            }
        case Station():
            known = {"pools": record.pools or None}
        case QuoteProcess():
            known = {"inside": len(record.law.table) - 1}  # type: ignore[union-attr]
    return {name: known[name] if name in known else getattr(record, name) for name in names}


def _law(law: Any) -> Table:
    """Beside its own keywords it offers `mean` and `rate`, and `scv` and `sd` if its constructor has them."""
    kind, stated = type(law), _keywords(law)
    with np.errstate(all="ignore"):
        mean = stated.get("mean", law.mean)
        spreads = {"scv": lambda: law.variance / law.mean**2, "sd": lambda: law.variance**0.5}
        offered = {"mean": mean, "rate": 1 / mean} if stated.keys() & {*TIME_POWERS, "laws"} else {}
        offered |= {key: x() for key, x in spreads.items() if key in inspect.signature(kind).parameters}
    offered |= stated

    def make(given: Keywords) -> laws.Law:
        changes = {key: value for key, value in given.items() if value is not offered[key]}
        for rivals in _RIVALS:
            if rivals <= changes.keys():
                raise ModelError(f"{' and '.join(sorted(rivals))} of one law are both changed: keep one.")
        if kind is laws.Exponential and changes:
            return laws.Exponential(**changes)
        own = {key: given[key] for key in stated}
        further = {key: value for key, value in changes.items() if key not in stated}
        if "rate" in further:
            if kind is laws.Gamma and not law._stated:
                raise ModelError(
                    "This Gamma has been through jit, vmap or a tree map, so it has forgotten whether rate "
                    "is its own keyword or one over its mean: change its mean."
                )
            further["mean"] = 1 / positive(f"{kind.__name__}'s rate", further.pop("rate"))
        if spread := {key: further.pop(key) for key in spreads if key in further}:
            own = {"mean": given["mean"]} | {key: own[key] for key in own.keys() & {"upper"}} | spread
        if "mean" in own:
            return kind(**own | further)
        made = kind(**own)
        if further:
            wanted = positive(f"{kind.__name__}'s mean", further["mean"])
            made = _stretched(made, wanted / positive(f"The mean of {kind.__name__}", made.mean))
        return made

    return Table(make, offered, of=law)


def _stretched(law: Any, factor: Any) -> Any:
    given = _said(_keywords(law))
    for key, value in given.items():
        if key == "laws":
            given[key] = [_stretched(one, factor) for one in value]
        elif key in TIME_POWERS and (key != "upper" or is_traced(value) or value < np.inf):
            given[key] = value * factor ** TIME_POWERS[key]
    return type(law)(**given)


def names_of(model: Any) -> list[str]:
    """Those of a network's stations, which are their numbers if it gives none."""
    return list(model.names or map(str, range(len(model.routing))))


def _routes(model: QueueNetwork | FluidNetwork) -> list[Keywords]:
    names = names_of(model)
    if is_traced(model.routing):
        return [dict(zip(names, row, strict=True)) for row in model.routing]
    return [{names[j]: row[j] for j in np.flatnonzero(row)} for row in model.routing]


def _routing(routes: Sequence[Mapping[str, Any]], names: Sequence[str]) -> list[list[Any]]:
    return [[route.get(name, 0.0) for name in names] for route in map(dict, routes)]


def _network(model: ServiceNetwork | QueueNetwork) -> Table:
    """A `QueueNetwork` stays one unless a change needs a `ServiceNetwork`, as in a file."""
    if isinstance(model, ServiceNetwork):
        parts = [*map(list, (model.stations, model.classes, model.pools)), model.period]
        parts += [model.demand_factor, model.part_factor]
    else:
        columns = zip(
            names_of(model), model.arrivals, model.services, model.servers, _routes(model), strict=True
        )
        stations = [Station(name, arrivals=a, service=s, servers=c, route=r) for name, a, s, c, r in columns]
        parts = [stations, [], [], None, None, None]

    def make(given: Keywords) -> ServiceNetwork | QueueNetwork:
        stations, *rest = given.values()
        if (
            isinstance(model, ServiceNetwork)
            or any(x not in (None, []) for x in rest)
            or not all(map(_is_plain, stations))
        ):
            return ServiceNetwork(stations, *rest)
        return QueueNetwork(
            [one.arrivals for one in stations],
            [one.service for one in stations],
            _routing([one.route for one in stations], names_of(model)),
            [int(one.servers) for one in stations],
            model.names,
        )

    keys = "station", "class", "pool", "period", "demand_factor", "part_factor"
    return Table(make, dict(zip(keys, parts, strict=True)), of=model)


def _is_plain(one: Any) -> bool:
    if _said(_keywords(one)).keys() - {*_OWN_SERVERS} or isinstance(one.arrivals, laws.Poisson):
        return False
    steady = not is_traced(one.servers) and one.servers.ndim == 0 and one.servers < np.inf
    return bool(
        steady and isinstance(one.service, laws.Law) and (is_traced(one.service) or one.service.mean > 0)
    )


def _fluid(model: FluidNetwork) -> Table:
    names = names_of(model)

    def source(given: Keywords) -> Input:
        return Input(given["rate"], {names.index(name): law for name, law in given["jobs"].items()})

    def make(given: Keywords) -> FluidNetwork:
        xp, stations = namespace(given), given["station"]
        rates = xp.stack(xp.broadcast_arrays(*(xp.asarray(x["service_rate"]) for x in stations)), axis=-1)
        routing = _routing([one["route"] for one in stations], names)
        return FluidNetwork(given["input"], rates, routing, given["environment"], model.names)

    inputs = [
        Table(source, {"rate": one.rate, "jobs": {names[j]: law for j, law in one.jobs.items()}})
        for one in model.inputs
    ]
    stations = [
        Table(dict, {"name": name, "service_rate": model.service_rates[..., j], "route": route})
        for j, (name, route) in enumerate(zip(names, _routes(model), strict=True))
    ]
    return Table(make, {"input": inputs, "station": stations, "environment": model.environment}, of=model)
