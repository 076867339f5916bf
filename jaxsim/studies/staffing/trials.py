"""Running a network under one plan after another, all in one compiled program."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import non_negative, positive
from jaxsim.core.progress import Stage
from jaxsim.estimators.performance import QUANTILES
from jaxsim.estimators.summary import Summary
from jaxsim.service.engine.plan import Lags
from jaxsim.service.forward import Forward
from jaxsim.service.measuring import (
    DEFAULT_EVENTS,
    EVENTS_PER_RUN,
    LEAST_RUNS,
    Study,
    in_periods,
    offering_a_horizon,
    prepare,
)
from jaxsim.service.model.stability import check_stable
from jaxsim.service.results import WARMED_UP
from jaxsim.service.steady_state.pilot import run_pilot
from jaxsim.studies.measuring import Runs
from jaxsim.studies.run import Run
from jaxsim.studies.staffing.duties import Duty
from jaxsim.studies.staffing.team import Workforce
from jaxsim.studies.targets import answer_time

# A full trial costs so many default runs of `measure`, unless their runs are over so many times the usual.
_MEASURES, _LONGEST = 6, 3
_FULL_PER_ROUGH = 10
# A whole search seldom costs more than so many full trials.
_MOST_TRIALS = 5
# Two cores' worth of lanes, and the fewest runs that can steer a search.
_ROUND, _FEWEST = 128, 16
# A run spends a period on its lag, so it measures several if they have no more events than this.
_PERIODS, _EVENTS_OF_PERIODS = 4, 2**20
_SERVICES_TO_WARM_UP = 20


class Trials:
    """A *full* trial keeps the promise of `measure`. A *rough* one is small, and only steers the search.

    Rough trials all have the same customers, so they show the difference between two plans far better than
    either's figures. In a steady state they are plain runs with a warm-up: their bias reaches no result, and
    they end on time even under a plan that has no steady state.

    Args:
        times: the horizon and the warm-up, if they were given.
        typical: a plan like those to come, from which the runs are sized.
    """

    def __init__(
        self,
        force: Workforce,
        duties: Sequence[Duty],
        run: Run,
        times: Mapping[str, Any],
        typical: np.ndarray,
    ) -> None:
        self.force, self.run, self.times = force, run, times
        self.shares = [duty.figure.share for duty in duties if duty.figure.share]
        within = answer_time([duty.target for duty in duties])
        self.words = words = {
            **times,
            # As `prepare` holds it, since a Python float would select another program.
            "answer_within": None if within is None else non_negative("The target's time", within),
            "quantiles": bool(self.shares),
        }
        self.options, self.events = run.checked, 0.0
        self.from_empty = "horizon" in words
        forward = self._forward(typical)
        net, rate = forward.net, float(forward.rate)
        period = 0.0 if net.part_length is None else float(net.period)  # type: ignore[arg-type]
        periods = min(_PERIODS, _EVENTS_OF_PERIODS // max(period * rate, 1))
        settling = _SERVICES_TO_WARM_UP * float(forward.typical)
        self._length = float(in_periods(net, max(EVENTS_PER_RUN / rate, periods * period, 4 * settling)))
        self._warm_up = float(in_periods(net, max(self._length / 8, settling)))
        span = (
            float(positive("horizon", words["horizon"])) if self.from_empty else self._warm_up + self._length
        )
        usual = rate * (span if self.from_empty else 3 * period) * LEAST_RUNS
        self._budget = _MEASURES * float(np.clip(usual, DEFAULT_EVENTS, _LONGEST * DEFAULT_EVENTS))
        self._slots = forward.slots(self.options, span)
        usual_trial = self._rough(typical)
        self._rough_runs = _rounded(self._runs(usual_trial) / _FULL_PER_ROUGH)
        most = _MOST_TRIALS * self._runs(usual_trial) * float(usual_trial.events)
        self.stage = Stage("Looking for a plan", most, may_end_early=True)
        self._known: dict[bytes, Summary | None] = {}

    def rough(self, levels: np.ndarray) -> Summary | None:
        """None for a plan that leaves a team no servers, or is surely overloaded."""
        name = np.asarray(levels, float).tobytes()
        if name not in self._known:
            viable = self._is_viable(levels)
            self._known[name] = self._pooled(self._rough(levels), 0, self._rough_runs) if viable else None
        return self._known[name]

    def full(self, levels: np.ndarray, key_number: int, share: float = 1.0) -> Summary:
        """With a `share` of the usual runs. Each `key_number` from 1 has customers of its own."""
        study = self._study(levels)
        return self._pooled(study, key_number, self._runs(study, share))

    def _forward(self, levels: np.ndarray) -> Forward:
        return Forward.of(self.force.staffed(levels), self.words["answer_within"], self.words["quantiles"])

    def _is_viable(self, levels: np.ndarray) -> bool:
        with contextlib.suppress(ModelError):
            if not self.from_empty:
                check_stable(self.force.staffed(levels))
            return bool(np.any(levels, axis=1).all())
        return False

    def _rough(self, levels: np.ndarray) -> Study:
        if self.from_empty:
            return self._study(levels)
        forward = self._forward(levels)
        task = forward.task(Lags.of(self._warm_up, self._length, most=0), self._slots, "Use a shorter period")
        return Study(
            forward.net, WARMED_UP, task, forward.rate * (self._warm_up + self._length), self.options
        )

    def _study(self, levels: np.ndarray) -> Study:
        forward, words = self._forward(levels), dict(self.words)
        if self.from_empty:
            return prepare(forward.net, self.options, **words).with_slots(self._slots)
        with offering_a_horizon():
            check_stable(forward.net)
            pilot = run_pilot(forward, self._slots, self.options)
        words |= {"pilot": pilot}
        length = max(prepare(forward.net, self.options, **words).length, self._length)
        return prepare(forward.net, self.options, **words, length=length)

    def _runs(self, study: Study, share: float = 1.0) -> int:
        if self.run.n:
            return max(math.ceil(self.run.n * share), min(self.run.n, _FEWEST))
        return max(_rounded(share * self._budget / Runs(study).events_charged), _ROUND)

    def _pooled(self, study: Study, key_number: int, n: int) -> Summary:
        self.events += n * float(study.events)
        pooled = Runs(study).pooled(self.run.on_key(key_number), n)
        self.stage.done = self.events
        return pooled.summary(self.run.level, self.shares or QUANTILES)


def _rounded(runs: float) -> int:
    """Whole rounds of lanes, unless there are so few that a lone lane takes them."""
    return (
        _ROUND * max(round(runs / _ROUND), 1)
        if runs > 3 * _FEWEST
        else int(np.clip(runs, _FEWEST, 2 * _FEWEST))
    )
