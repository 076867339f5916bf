"""Preparing scenarios of one network so that they share their customers and one compiled program."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from jaxsim.core.errors import DeadlockError, HopelessError, ModelError, UnsettledError
from jaxsim.core.numbers import non_negative, positive
from jaxsim.core.options import Options
from jaxsim.core.progress import announce, one_by_one
from jaxsim.io.results.store import Checkpoint
from jaxsim.service import ServiceNetwork
from jaxsim.service.forward import Forward
from jaxsim.service.measuring import (
    DEFAULT_EVENTS,
    LEAST_RUNS,
    Study,
    first_slots,
    needs_pilot,
    offering_a_horizon,
    pilot_of,
    prepare,
    read_method,
)
from jaxsim.service.model.stability import check_stable
from jaxsim.service.results import FROM_EMPTY
from jaxsim.service.steady_state.pilot import Pilot

T = TypeVar("T")
Value = Any
"""What a scenario is known by: the value of a sweep's parameter, or a name."""
_MOST_SHARED_EVENTS = 4 * DEFAULT_EVENTS / LEAST_RUNS
_FAILURES_TO_STOP = 2
_FAILURES = {kind.status: kind for kind in (ModelError, HopelessError, UnsettledError, DeadlockError)}


class NotTriedError(UnsettledError):
    status = "not tried"


class Preparation:
    """Turns scenarios into studies, and keeps in `refused` the error of each that has none.

    Args:
        words: the keywords of `prepare` that all the settings share.
        checkpoint: where each pilot's outcome is kept, if anywhere.
    """

    def __init__(self, options: Options, words: Mapping[str, Any], checkpoint: Checkpoint | None) -> None:
        method = read_method(*map(words.get, ("method", "length", "horizon", "lag")))
        self.method, self.options, self.words, self.checkpoint = method, options, dict(words), checkpoint
        self.refused: dict[Value, ModelError] = {}
        for name, check in (("length", positive), ("warm_up", non_negative), ("answer_within", non_negative)):
            check(name, words.get(name, 1))

    def studies(self, nets: Mapping[Value, ServiceNetwork], every: bool = False) -> dict[Value, Study]:
        """In the order of `nets`, all starting with the most slots that any needs.

        If `every` one is needed, no pilot is run once one is refused.
        """
        tallied = self.words.get("answer_within"), self.words["quantiles"]
        forwards = self._each(nets, lambda net: Forward.of(net, *tallied))
        if self.method != FROM_EMPTY:
            forwards = self._each(forwards, _stable)
        if every and self.refused:
            return {}
        # An exact start would compile again for each number of servers, so it has to be asked for.
        if needs_pilot(self.method, self.words):
            found = self._in_one_window(forwards, self._pilots(forwards))
        else:
            found = self._each(forwards, lambda forward: self._prepare(forward.net))
        capacity = max((study.slots for study in found.values()), default=0)
        return {value: found[value].with_slots(capacity) for value in nets if value in found}

    def _prepare(self, net: ServiceNetwork, **changes: Any) -> Study:
        return prepare(net, self.options, **self.words | changes)

    def _each(self, given: Mapping[Value, Any], make: Callable[[Any], T]) -> dict[Value, T]:
        made = {}
        for value, one in given.items():
            try:
                made[value] = make(one)
            except ModelError as error:
                self.refused[value] = error
        return made

    def _pilots(self, forwards: Mapping[Value, Forward]) -> dict[Value, Pilot]:
        """From the lightest load up. A failure is slow, so those loaded past two in a row are not tried."""
        loads = {value: _loads(forward) for value, forward in forwards.items()}
        capacity = max(map(first_slots, forwards.values()), default=0)
        pilots, failed = {}, list[Value]()
        by_load = sorted(forwards, key=lambda value: loads[value].sum())
        for value in one_by_one("Choosing lags", by_load, "settings"):
            lighter = sorted(other for other in failed if _is_heavier(loads[value], loads[other]))
            if len(lighter) >= _FAILURES_TO_STOP:
                why = (
                    f"No pilot was tried, since those at {lighter[0]} and {lighter[1]} failed under a "
                    "lighter load. To try such a setting, sweep it alone."
                )
                self.refused[value] = NotTriedError(why)
                continue
            found = self._pilot(value, forwards[value], capacity)
            if isinstance(found, Pilot):
                pilots[value], capacity, failed = found, max(capacity, found.capacity), []
                continue
            self.refused[value] = found
            # A deadlock says little of other loads: fewer servers upstream can prevent one.
            if not isinstance(found, DeadlockError):
                failed.append(value)
                announce(f"The pilot at {value} found no steady state.")
        return pilots

    def _pilot(self, value: Value, forward: Forward, capacity: int) -> Pilot | ModelError:
        """Or why it failed."""
        stored = self.checkpoint.load(f"{value}-lag") if self.checkpoint else None
        if stored is None:
            try:
                with offering_a_horizon():
                    options = dataclasses.replace(self.options, capacity=capacity)
                    pilot = pilot_of(forward, options, self.method, self.words.get("snap"))
                stored = {name: np.array(number) for name, number in pilot._asdict().items()}
            except ModelError as error:
                stored = {"refusal": np.array(str(error)), "status": np.array(error.status)}
            if self.checkpoint:
                self.checkpoint.save(f"{value}-lag", stored)
        found = {name: array.item() for name, array in stored.items()}
        return _FAILURES[found["status"]](found["refusal"]) if "refusal" in found else Pilot(**found)

    def _in_one_window(
        self, forwards: Mapping[Value, Forward], pilots: Mapping[Value, Pilot]
    ) -> dict[Value, Study]:
        """All take the longest lag or warm-up that is affordable, and its length, unless they need more."""
        if not pilots:
            return {}
        busiest = max((forwards[value] for value in pilots), key=lambda forward: float(forward.rate)).net
        choices = sorted(set(pilots.values()))
        shared = choices[0]
        for choice in choices[1:]:
            if self._prepare(busiest, pilot=choice, length=None).events <= _MOST_SHARED_EVENTS:
                shared = choice
        length = self.words.get("length") or self._prepare(busiest, pilot=shared).length

        def study(value: Value) -> Study:
            net, own = forwards[value].net, pilots[value]
            if own.lag > shared.lag:
                return self._prepare(net, pilot=own)
            return self._prepare(net, pilot=own._replace(lag=shared.lag), length=length)

        return {value: study(value) for value in pilots}


def _stable(forward: Forward) -> Forward:
    with offering_a_horizon():
        check_stable(forward.net)
    return forward


def _loads(forward: Forward) -> np.ndarray:
    """Each station's, over the period."""
    return np.asarray(forward.loads.work.sum(axis=(0, 1)) / forward.loads.servers.sum(axis=0))


def _is_heavier(loads: np.ndarray, others: np.ndarray) -> bool:
    return bool((loads >= others).all() and (loads > others).any())
