"""Reading and checking the values that the parts of a service network, and its rules, are given."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import Numbers, as_numbers, is_positive, is_traced, namespace, non_negative, require
from jaxsim.core.record import Record
from jaxsim.core.routing import ROUNDING
from jaxsim.core.words import did_you_mean, listed, quoted
from jaxsim.laws import Deterministic, Exponential, Law, Poisson
from jaxsim.laws.base import check_law
from jaxsim.service.model.schedules import Schedule

UNLIMITED = "unlimited"


class ByName(Record, Mapping):
    """An immutable mapping from names, whose values may be traced."""

    _static = ("_names",)
    _names: tuple[str, ...]
    _values: tuple[Any, ...]

    def __init__(self, what: str, given: Any, read: Callable[[str, Any], Any], of: str = "station") -> None:
        if not isinstance(given, Mapping):
            raise ModelError(f'{what} is {given!r:.60}: give a dict by {of} name, as in {{"NAME": ...}}.')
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


def optional(read: Callable[[str, Any], Any], what: str, given: Any) -> Any:
    return None if given is None else read(what, given)


def _as_law(what: str, given: Any) -> Law:
    """A plain number is that number every time."""
    is_number = isinstance(given, int | float | np.number | np.ndarray | jax.Array)
    law = Deterministic(non_negative(what, given)) if is_number else given
    check_law(law, what)
    return law


def read_time(what: str, given: Any) -> Law:
    law = _as_law(what, given)
    if not is_traced(law) and not law.mean < np.inf:
        raise ModelError(f"{what} is {law}, whose mean is infinite: give a law with a finite mean.")
    return law


def read_service(what: str, given: Any) -> Law | Schedule:
    if not isinstance(given, list | tuple | Schedule) and getattr(given, "ndim", 0) != 1:
        return read_time(what, given)
    entries, laws = list(given), dict[int, Law]()
    if not entries:
        raise ModelError(f"{what} is an empty list: give a law, or one for each part of the period.")
    for part, entry in enumerate(entries):
        if id(entry) not in laws:
            laws[id(entry)] = read_time(f"{what}[{part}]", entry)
    return Schedule([laws[id(entry)] for entry in entries]) if len(entries) > 1 else laws[id(entries[0])]


def read_arrivals(what: str, law: Any) -> Law | Poisson:
    if not isinstance(law, Poisson):
        check_law(law, what)
        if not is_traced(law) and not is_gap(law):
            raise ModelError(f"{what} is {law}, whose mean is {law.mean:g}: give a finite mean above 0.")
    return law


def read_batch(what: str, given: Any) -> Law:
    law = _as_law(what, given)
    if not is_traced(law) and not is_batch(law):
        raise ModelError(
            f"{what} is {law}: give a whole number from 1 to {2**24 - 1:,}, or a law of whole numbers such "
            "as Empirical([1, 2, 3], weights=[6, 3, 1])."
        )
    return law


def read_route(what: str, given: Any) -> ByName:
    return ByName(what, given, non_negative)


def _or_unlimited(given: Any) -> Any:
    return np.inf if isinstance(given, str) and given == UNLIMITED else given


def read_servers(what: str, given: Any) -> Numbers:
    given = list(map(_or_unlimited, given)) if isinstance(given, list | tuple) else _or_unlimited(given)
    servers = require(what, as_numbers(what, given, (0, 1)), is_count, f'a whole number, or "{UNLIMITED}"')
    if not servers.size or not (is_traced(servers) or servers.any()):
        raise ModelError(
            f"{what} is {given}, so nobody is ever served: give 1 or more"
            f"{' for some part of the period' * servers.ndim}."
        )
    return servers


def read_room(what: str, given: Any) -> Numbers | None:
    room = require(what, as_numbers(what, _or_unlimited(given), 0), is_count, "a whole number, 0 or more")
    return room if is_traced(room) or room < np.inf else None


def read_pools(what: str, given: Any) -> tuple[str, ...]:
    names = (given,) if isinstance(given, str) or not np.iterable(given) else tuple(given)
    if not names or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ModelError(f"{what} is {given!r:.60}: give the names of one or more different pools.")
    return names


def read_word(what: str, given: Any, words: Sequence[str]) -> str:
    if not isinstance(given, str) or given not in words:
        choices = ", ".join(map(quoted, words[:-1]))
        raise ModelError(f'{what} is {given!r:.60}: give {choices} or "{words[-1]}".')
    return given


def is_whole(x: Numbers, least: int = 1) -> Numbers:
    return is_count(x) & (x >= least) & (x < 2**24)


def read_whole(what: str, given: Any, least: int = 1) -> Numbers:
    wanted = f"a whole number from {least} to {2**24 - 1:,}"
    return require(what, as_numbers(what, given, 0), lambda x: is_whole(x, least), wanted)


def named(values: Mapping[str, Any] | None, name: str, default: Any) -> Any:
    """An entry of a key that may not have been given."""
    return default if values is None else values.get(name, default)


def total(shares: Mapping[str, Numbers] | None) -> Numbers:
    return sum((shares or {}).values(), np.float64(0))


def are_shares(shares: Mapping[str, Numbers]) -> Numbers:
    return (namespace(shares).asarray(list(shares.values())) >= 0).all() & (total(shares) <= 1 + ROUNDING)


def read_shares(what: str, given: Any, of: str = "station") -> ByName:
    shares = ByName(what, given, non_negative, of)
    if not is_traced(shares) and not are_shares(shares):
        raise ModelError(f"{what} has shares that sum to {total(shares):.7g}: lower them to at most 1.")
    return shares


def read_table(what: str, given: Any, needed: Sequence[str], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """The entries of a dict, or of the record that was made from one."""
    keys = [*needed, *defaults]
    entries = vars(given) if isinstance(given, Record) and not isinstance(given, Mapping) else given
    if not isinstance(entries, Mapping):
        raise ModelError(f"{what} is {given!r:.60}: give a dict with the keys {listed(keys)}.")
    for key in (key for key in entries if key not in keys):
        advice = did_you_mean(str(key), keys) or f"Use {listed(keys)}."
        raise ModelError(f"{what} has the key {quoted(key)}, which it does not take. {advice}")
    for key in (key for key in needed if entries.get(key) is None):
        raise ModelError(f'{what} lacks the key "{key}": give it.')
    return {**defaults, **{key: value for key, value in entries.items() if value is not None}}


def require_known(what: str, given: Iterable[str], known: Sequence[str], kind: str) -> None:
    for name in (name for name in given if name not in known):
        advice = did_you_mean(name, known) or f"Add it, or name one of: {listed(known) or 'none yet'}."
        raise ModelError(f'{what} names "{name}", which is not a {kind}. {advice}')
