"""The rules that a service network states, each with its place and its settings in words."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxsim.core.words import counted, number, percent, some
from jaxsim.service import ServiceNetwork
from jaxsim.studies.units import duration, unit_of

_ORDERS = {"lifo": "the last to come", "random": "one drawn at random", "shortest": "the shortest service"}
_AFTERWARDS = {"resume": "goes on", "restart": "takes its whole time again", "redraw": "takes a new time"}


class InForce(NamedTuple):
    """`key` of the station, pool or class called `name`. Where `of` is "model", there is no name."""

    of: str
    name: str | None
    key: str
    meaning: str

    @property
    def title(self) -> str:
        """Such as "breakdown at lathe"."""
        joint = {"station": "at", "pool": "in the pool", "class": "for"}
        return f"{self.key} {joint[self.of]} {self.name}" if self.name is not None else self.key

    def __str__(self) -> str:
        return f"{self.title}: {self.meaning}."


def rules_in_force(net: ServiceNetwork) -> list[InForce]:
    """A rule that has no words here is still listed, by its keys."""
    unit = unit_of(net)
    places: list[tuple[str, Any]] = [("model", net), *(("pool", one) for one in net.pools)]
    places += [("station", one) for one in net.stations] + [("class", one) for one in net.classes]
    found = [
        InForce(of, getattr(part, "name", None), _KEYS.get(field, field), words(value, unit))
        for of, part in places
        for field, words in _WORDS.items()
        if _is_stated(value := getattr(part, field, None))
    ]
    said = {one.key for one in found} | _KEYS.keys()
    unsaid = (rule.keys for rule in net.rules if not said & {*rule.keys})
    return found + [InForce("model", None, " and ".join(keys), "in force") for keys in unsaid]


def _is_stated(value: Any) -> bool:
    if isinstance(value, str | Mapping):
        return bool(value) and value != "fifo"
    return value is not None


def sending(send: Any) -> str:
    """A few words, as for an arrow."""
    of = f" of {send.of:g}" if send.of is not None else ""
    return {"in-turn": "in turn", "policy": "by policy"}.get(send.rule, f"{send.rule}{of}")


def _send(send: Any, unit: str | None) -> str:
    if send.rule != "shortest":
        return f"to {some(send.to)}, {sending(send)}"
    among = "" if send.of is None else f"{send.of:g} drawn from "
    return f"to the one with fewest present, among {among}{some(send.to)}"


def _breakdown(breakdown: Any, unit: str | None) -> str:
    up, repair = (duration(law.mean, unit) for law in (breakdown.up, breakdown.repair))
    clock = " of work" * (breakdown.clock == "busy")
    return f"a server fails after {up}{clock} and is repaired in {repair}, on average"


def _sharing(most: Any, unit: str | None) -> str:
    return f"{'all who are present' if most == np.inf else f'up to {most:g} customers'} share the servers"


def _population(size: Any, unit: str | None) -> str:
    if isinstance(size, Mapping):
        return f"{_each(size, '{1:g} at {0}'.format)} at first, who never leave"
    return f"{counted(int(size), 'customer')} at first, who never leave{'s' * int(size == 1)}"


def _joins(chances: Sequence[float], unit: str | None) -> str:
    return f"the chance of joining is {some(list(map(percent, chances)))}, from a line of 0 up"


def _together(group: Any, unit: str | None) -> str:
    size = f"{group.most:g}" if group.least == group.most else f"from {group.least:g} to {group.most:g}"
    return f"a server takes {size} in one service"


def _becomes(by_station: Mapping[str, Any], unit: str | None) -> str:
    return some(
        [f"after {name}, {_shares(shares, 'become')}" for name, shares in by_station.items()], 8, "; "
    )


def _policy(policy: Any, unit: str | None) -> str:
    choices = {"who is served": policy.serve, "where customers are sent": policy.send}
    return "your function chooses " + " and ".join(words for words, x in choices.items() if x is not None)


def _each(table: Mapping[str, Any], words: Callable[[str, Any], str]) -> str:
    return some([words(*entry) for entry in table.items()])


def _shares(shares: Mapping[str, Any], verb: str) -> str:
    return _each(shares, lambda name, share: f"{percent(share)} {verb} {name}")


_WORDS: dict[str, Callable[[Any, str | None], str]] = {
    "environment": lambda generator, _: f"a Markov chain of {counted(len(generator), 'state')}",
    "policy": _policy,
    "population": _population,
    "joins": _joins,
    "order": lambda order, _: f"within a priority, {_ORDERS[order]} goes first",
    "preempt": lambda how, _: f"a service may be interrupted, and later {_AFTERWARDS[how]}",
    "sharing": _sharing,
    "together": _together,
    "speeds": lambda speeds, _: _each(speeds, lambda name, speed: f"{name} at a speed of {number(speed)}"),
    "needs": lambda needs, _: f"a service takes {_each(needs, '{1:g} of {0}'.format)} at once",
    "breakdown": _breakdown,
    "send": _send,
    "if_lost": lambda shares, _: f"of those who are lost, {_shares(shares, 'go to')}",
    "if_abandoned": lambda shares, _: f"of those who give up, {_shares(shares, 'go to')}",
    "priority_at": lambda priorities, _: _each(priorities, "{1:g} at {0}".format),
    "becomes": _becomes,
}
_KEYS = {"speeds": "pools", "priority_at": "priority"}
