"""The rules of a service network, one to a file. `rule.py` says what a rule declares, and what it may do."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.service.rules.baulking import Baulking
from jaxsim.service.rules.breakdowns import Breakdowns
from jaxsim.service.rules.class_changes import ClassChanges
from jaxsim.service.rules.diversions import Diversions
from jaxsim.service.rules.environment import Environment
from jaxsim.service.rules.groups import Groups
from jaxsim.service.rules.needs import Needs
from jaxsim.service.rules.ordering import Ordering
from jaxsim.service.rules.policy import Control
from jaxsim.service.rules.populations import Populations
from jaxsim.service.rules.preemption import Preemption
from jaxsim.service.rules.priorities import Priorities
from jaxsim.service.rules.rule import Rule
from jaxsim.service.rules.sending import Sending
from jaxsim.service.rules.sharing import Sharing
from jaxsim.service.rules.speeds import Speeds

if TYPE_CHECKING:
    from jaxsim.service.model.network import ServiceNetwork

RULES: tuple[type[Rule], ...] = (
    Diversions, Baulking, Populations, ClassChanges, Sending, Priorities, Speeds, Needs, Groups, Sharing,
    Breakdowns, Environment, Preemption, Ordering, Control,
)  # fmt: skip
"""In the order in which their hooks run, and in which their events go if they tie."""
_READERS = {key: read for rule in RULES for key, read in rule.keys.items()}


def read_keys(place: str, **given: Any) -> dict[str, Any]:
    """The keys of rules that were given to a part, as it stores them. Only a rule can bring in a key."""
    stated = {key: (_READERS[key], value) for key, value in given.items()}
    found = {key: read(place + key, value) for key, (read, value) in stated.items() if value is not None}
    return {key: value for key, value in found.items() if value is not None}


def rules_of(net: ServiceNetwork) -> tuple[type[Rule], ...]:
    parts = net, *net.stations, *net.classes, *net.pools
    return tuple(rule for rule in RULES if any(map(rule.is_stated_by, parts)))


def check_rules(net: ServiceNetwork) -> None:
    """Each by itself, and then that no two want to run the same servers."""
    if not (rules := net.rules):
        return
    for rule in rules:
        rule.check(net)
    claims = {rule.title: rule.claims(net) for rule in rules}
    claims["keep_until"] = np.array([station.keep_until is not None for station in net.stations])
    for (first, ours), (second, theirs) in itertools.combinations(claims.items(), 2):
        for station in np.flatnonzero(ours & theirs):
            raise ModelError(
                f'station "{net.names[station]}": its servers are under both {first} and {second}, which do '
                "not work together: keep one, or give each servers of its own."
            )
