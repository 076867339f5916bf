"""Where in an opened model a path such as `doctor.service.mean` leads."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from jaxsim.core.errors import ModelError
from jaxsim.core.record import Record
from jaxsim.core.words import did_you_mean, listed, quoted
from jaxsim.io.models.section import key_name
from jaxsim.laws import Poisson
from jaxsim.studies.keywords import Entries, Table, names_of, opened, opened_in

_PARTS = ("station", "class", "pool", "input")
_OF_CLASSES = ("arrivals", "service", "patience", "batch")
Step = tuple[Any, Any]
"""A table or a list, and a key of it."""


class PathError(ModelError):
    """A path names no number of the model, whatever value it is given."""


class Place(NamedTuple):
    """`holder[key]`. `trail` has all the keys that lead there in `model`, and `path` spells out any `*`."""

    path: str
    holder: Any
    key: Any
    trail: tuple[Any, ...]
    model: Any


def locate(top: Table, path: str) -> list[Place]:
    """One place, or all those of a path that starts with `*` or goes through a schedule.

    It opens the model along the way.
    """
    if not isinstance(path, str):
        raise PathError(f'The parameter is {path!r:.60}: give a path, such as "doctor.servers".')
    stations = names_of(top.of) if "station" in top else []
    words = [key_name(word) for word in re.sub(r"\[(\d+)\]", r".\1", path).split(".")]
    numbered = {str(number): key_name(name) for number, name in enumerate(stations)}
    if words[0] == "routing" and len(words) == 3 and {*words[1:]} <= numbered.keys():
        words = ["station", numbered[words[1]], "route", numbered[words[2]]]
    if words[0] != "*" or len(words) == 1:
        return list(_follow(top, words, Place(path, None, None, (), top.of)))
    found: list[Place] = []
    for kind in (kind for kind in _PARTS if kind in top):
        for number, part in enumerate(top[kind]):
            top[kind][number] = part = opened(part)
            if words[1] in part and (part[words[1]] is not None or words[1] == "when_full"):
                spelled = f"{part.get('name', f'input[{number}]')}{path[1:]}"
                found += _follow(part, words[1:], Place(spelled, None, None, (kind, number), top.of), True)
    if not found:
        raise PathError(f"The parameter is {quoted(path)}, but no station or class has that: check it.")
    return found


def _follow(holder: Any, words: list[str], so_far: Place, every: bool = False) -> Iterator[Place]:
    children = children_of(holder)
    # A station's name may itself hold dots.
    length = next((i for i in range(len(words), 0, -1) if ".".join(words[:i]) in children), 0)
    steps = [children[".".join(words[:length])]] if length else _unnamed_steps(holder)
    if isinstance(holder, Entries) and length:
        holder.part_with(steps[0][1])
    if isinstance(holder, Entries) and not words[0].isdigit():
        steps = [(holder, part) for part in holder.open_all() or [0]]
    elif len(steps) != 1 and not (every and is_by_station(holder)):
        if holder is None:
            advice = "If classes have it, name one, or start with *"
            advice = advice if so_far.key in _OF_CLASSES else "Give it in the model first"
            problem = f"{quoted(so_far.key)} is not given there. {advice}."
            raise PathError(f"The parameter is {quoted(so_far.path)}, but {problem}")
        raise no_number(so_far.path, f"there is no {quoted(words[0])}", children, words[0])
    for parent, key in steps:
        place = so_far._replace(holder=parent, key=key, trail=(*so_far.trail, *_keys(holder, parent, key)))
        if words[length:]:
            parent[key] = opened_in(parent, key, place.trail, place.model)
            yield from _follow(parent[key], words[length:], place, every)
        else:
            yield place


def _keys(holder: Any, parent: Any, key: Any) -> tuple[Any, ...]:
    """A step from the top to a station, a class or a pool passes through the list of them."""
    return (key,) if parent is holder else (next(kind for kind in holder if holder[kind] is parent), key)


def no_number(path: str, problem: str, children: Mapping[str, Step], typed: str = "") -> PathError:
    advice = did_you_mean(typed, children) if typed else ""
    advice = advice or (f"Go on with one of {listed(children)}." if children else "Shorten it.")
    return PathError(f"The parameter is {quoted(path)}, but {problem}. {advice}")


def is_by_station(holder: Any) -> bool:
    """Whether its keys are names: of stations, or in some rules of pools or classes."""
    return isinstance(holder, Table) and isinstance(holder.of, Mapping)


def _unnamed_steps(holder: Any) -> list[Step]:
    """Where a path may go without a name, if there is one such: a station, or a law in a table by station."""
    if not is_by_station(holder):
        holder = holder.get("station") if isinstance(holder, Table) else holder
    keys = holder if isinstance(holder, Table) else range(len(holder)) if isinstance(holder, list) else ()
    return [(holder, key) for key in keys if isinstance(holder[key], Record | Table)]


def children_of(holder: Any) -> dict[str, Step]:
    if isinstance(holder, list):
        names = (one.get("name") if isinstance(one, Table) else getattr(one, "name", None) for one in holder)
        named = {key_name(name): (holder, i) for i, name in enumerate(names) if name}
        return named | {str(i): (holder, i) for i in range(len(holder)) if str(i) not in named}
    if not isinstance(holder, Table):
        return {}
    own = {key_name(key): (holder, key) for key in holder if key != "name" or is_by_station(holder)}
    if isinstance(holder.of, Poisson):
        own["rate"] = own.get("rates") or own["by_state"]
    if "station" not in own or is_by_station(holder):
        return own
    # Of two that share a name a station comes first, and the other is reached as pool.NAME or class.NAME.
    found = children_of(holder["station"])
    others = children_of(holder.get("class")) | children_of(holder.get("pool"))
    others = {name: step for name, step in others.items() if not name.isdigit()} | own
    return found | {name: step for name, step in others.items() if name not in found}
