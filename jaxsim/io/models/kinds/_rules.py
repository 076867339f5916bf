"""The keys that state a service network's rules. Their ranges are the constructors' to check."""

import functools
from collections.abc import Sequence
from typing import Any

from jaxsim.core.words import plain
from jaxsim.io.models.kinds._stations import Named, Stations
from jaxsim.io.models.laws import read_time
from jaxsim.io.models.section import Reader, Section, is_endless, is_nothing, key_name
from jaxsim.service.rules.breakdowns import CLOCKS
from jaxsim.service.rules.ordering import ORDERS
from jaxsim.service.rules.preemption import MODES
from jaxsim.service.rules.sending import BY_POLICY, IN_TURN, SHORTEST

POOL_KEYS = ("preempt", "breakdown")
STATION_KEYS = (
    *POOL_KEYS, "order", "sharing", "send", "population", "joins", "if_lost", "if_abandoned", "together",
    "needs",
)  # fmt: skip
CLASS_KEYS = ("population", "becomes")
_WORDS = {"preempt": MODES, "order": ORDERS, "rule": (SHORTEST, IN_TURN), "clock": CLOCKS}
_IN_PYTHON = (
    "a policy is a function, which a file cannot hold. Build the model in Python, with "
    "js.ServiceNetwork(..., policy=js.Policy(...))"
)


def refuse_policy(top: Section) -> None:
    if "policy" in top:
        raise top.error(f"policy is given, but {_IN_PYTHON}.")


def of_pool(table: Section) -> dict[str, Any]:
    return _given(table, {"preempt": _word, "breakdown": _breakdown})


def of_station(table: Section, stations: Stations, pools: Named) -> dict[str, Any]:
    readers: dict[str, Reader] = {
        "order": _word,
        "sharing": _sharing,
        "send": functools.partial(_send, stations),
        "population": Section.number,
        "joins": lambda table, key: table.each(key, Section.number),
        "if_lost": stations.onward,
        "if_abandoned": stations.onward,
        "together": _together,
        "needs": pools.numbers,
    }
    return of_pool(table) | _given(table, readers)


def of_class(table: Section, stations: Stations, classes: Named) -> dict[str, Any]:
    def becomes(table: Section, key: str) -> dict[str, Any]:
        return stations.each(table, key, classes.numbers, f"{{ {classes.names[-1]} = 0.1 }}")

    return _given(table, {"population": stations.numbers, "becomes": becomes})


def _given(table: Section, readers: dict[str, Reader]) -> dict[str, Any]:
    """A rule that is `false` or "none" is not in force."""
    return {
        key: read(table, key) for key, read in readers.items() if key in table and not is_nothing(table[key])
    }


def _word(table: Section, key: str) -> str:
    return table.choice(key, _WORDS[key])


def _sharing(table: Section, key: str) -> Any:
    value = table[key]
    if isinstance(value, str) and value.strip()[:1].isalpha() and not is_endless(value):
        table.choice(key, ["true", "false", "unlimited"])
    return True if plain(str(value)) == "true" or is_endless(value) else table.number(key)


def _table(
    table: Section, key: str, example: str, required: Sequence[str], **readers: Reader
) -> dict[str, Any]:
    given = table.section(key, example)
    given.allow(*readers)
    for name in required:
        if name not in given:
            raise given.error(f"{name} is missing: add it, as in {key} = {example}.")
    return {name: read(given, name) for name, read in readers.items() if name in given}


def _send(stations: Stations, table: Section, key: str) -> dict[str, Any]:
    def rule(send: Section, key: str) -> str:
        if key_name(str(send[key])) == BY_POLICY:
            raise send.error(f'rule is "policy", but {_IN_PYTHON}, or give "shortest" or "in-turn".')
        return _word(send, key)

    def to(send: Section, key: str) -> list[str]:
        return send.each(key, stations.named)

    example = '{ to = ["a", "b"], rule = "shortest" }'
    return _table(table, key, example, ["to"], to=to, rule=rule, of=Section.number)


def _breakdown(table: Section, key: str) -> dict[str, Any]:
    example = '{ up = { law = "exponential", mean = 100 }, repair = 5 }'
    return _table(table, key, example, ["up", "repair"], up=read_time, repair=read_time, clock=_word)


def _together(table: Section, key: str) -> dict[str, Any]:
    return _table(table, key, "{ least = 1, most = 4 }", ["most"], least=Section.number, most=Section.number)
