"""Running a pilot's pairs of copies, and saying why where they show that there is no steady state.

The pairs have one fixed key, so whatever a pilot chooses depends on the model alone, and cannot bias any run.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsim.core.batch import run, status_before_drawing
from jaxsim.core.draws import Status
from jaxsim.core.errors import DeadlockError, UnsettledError
from jaxsim.core.numbers import is_traced
from jaxsim.core.options import Options
from jaxsim.core.program import first_device
from jaxsim.core.progress import Stage
from jaxsim.service.engine.deadlock import deadlock_message
from jaxsim.service.engine.plan import STRIDES, Lags
from jaxsim.service.forward import GROWTH, Forward, step_budget
from jaxsim.service.steady_state.lagged import Meeting

MOST_HALVINGS = 5
SECONDS_PER_STEP = 1e-7
"""Roughly what a core takes for a step of a run."""
ROUND = 64
"""The pairs that fill masked lanes."""
ROUNDING = 1e-12
_SEED = 0x1A66ED
# Past these a CPU runs a few pairs at a time.
_FEW_EVENTS, _FEW_SLOTS = 2**16, 2**10
# The slots of a pilot's own program. A line past the second, and far past its prediction, seems endless.
_ROOMY, _LONG_LINE = 2**13, 2**15
_A_LINE = 30


class Trial(NamedTuple):
    """Some pairs, each run until its younger copy is a lag old or they meet.

    Attributes:
        differences: [pair, in line or in service, class, station], the elder's mean number less the younger's
            over the second half of that lag.
    """

    meeting: Meeting
    differences: np.ndarray

    @property
    def apart(self) -> np.ndarray:
        return np.asarray(self.meeting.time == np.inf)

    @property
    def crowds(self) -> np.ndarray:
        """[pair, elder or younger, station], those there at the end."""
        return np.asarray(self.meeting.waiting + self.meeting.serving)

    @property
    def starved(self) -> np.ndarray:
        """[station], where in most pairs someone has waited for most of the elder's life."""
        return np.asarray((self.meeting.overdue > 0).mean(axis=0) > 0.5)

    def first(self, count: int) -> "Trial":
        return jax.tree.map(lambda x: x[:count], self)


class RunFault(Exception):
    """A pair ended with a `status` that the model's runs are to have too."""

    def __init__(self, status: int) -> None:
        self.status = status


class Pairs:
    """Runs pairs, which are the same in any program.

    While it is cheap they use the program of the runs, which is slow to compile for each capacity. After that
    they have a lean one with room for long lines, in which a CPU can stop as soon as a lag has failed.

    Attributes:
        rate: a shade under that of events, so that a lag with just a limit's number is within it in any unit.
    """

    def __init__(self, forward: Forward, capacity: int, options: Options, shares_program: bool) -> None:
        self.forward, self.shares_program = forward, shares_program
        self.rate = float(forward.rate) * (1 - ROUNDING)
        self.max_steps = None if is_traced(options.max_steps) else options.max_steps
        self.options = Options(
            lanes=options.lanes, devices=options.devices, kernel=options.kernel, throw=False
        )
        self.first_capacity = self.capacity = capacity
        self.most_slots = max(_LONG_LINE, GROWTH * capacity)
        self.on_a_cpu = first_device(options.devices).platform == "cpu"

    def is_dear(self, lag: float) -> bool:
        return lag * self.rate > _FEW_EVENTS

    def enough_slots(self, trial: Trial) -> int:
        capacity = self.first_capacity
        while capacity < trial.meeting.slots.max():
            capacity *= GROWTH
        return capacity

    def run(
        self, lag: float, stage: Stage, few: int, failed: Callable[[Trial], bool], first: int = 0
    ) -> Trial:
        """The stage's pairs from number `first` on, or those up to when they have `failed`.

        That is first asked after a `few` if the program allows, and otherwise after a `ROUND`.
        """
        if self.shares_program and self.on_a_cpu and (self.is_dear(lag) or self.capacity > _FEW_SLOTS):
            self.shares_program, self.capacity = False, max(self.capacity, _ROOMY)
        groups, done = list[Trial](), 0
        while done < stage.total and not (groups and failed(_joined(groups))):
            count = max(few, done // 4 * 2 if self.on_a_cpu and not self.shares_program else ROUND)
            stage.done = done
            with stage:
                group = self._group(lag, first + done, min(count, int(stage.total) - done), stage)
            if not np.any(group.meeting.status == Status.BUFFER_FULL):
                groups.append(group)
                done += len(group.differences)
            elif self.capacity < self.most_slots:
                self.shares_program, self.capacity = False, max(GROWTH * self.capacity, _ROOMY)
            else:
                raise self.endless(group, group.crowds.max(axis=(0, 1)))
        return _joined(groups)

    def _group(self, lag: float, first: int, count: int, stage: Stage) -> Trial:
        forward, lanes = self.forward, self.options.lanes
        if not self.shares_program:
            forward = forward._replace(answer_within=None, quantiles=False)
            lanes = 1 if self.on_a_cpu else lanes
        lags = Lags.of(lag, lag / 2, STRIDES, MOST_HALVINGS)
        task = forward.task(lags, self.capacity, "Use a shorter period, or shorter services").picking(_picked)
        status_before_drawing(task, Options(max_steps=self.max_steps))
        budget = max(step_budget(task), self.max_steps or 0)
        options = dataclasses.replace(
            self.options, lanes=lanes, capacity=self.capacity, offset=first, max_steps=budget,
            progress=stage.from_here(),
        )  # fmt: skip
        # A concrete model has its pilot at once, even while its runs are being traced.
        with jax.core.eval_context():
            draws = jax.device_get(run(jax.random.key(_SEED, impl="threefry2x32"), count, task, options))
        (stuck, meeting, *differences), status = draws.value, np.maximum(draws.status, draws.value[1].status)
        if stuck.any():
            cause = deadlock_message(forward.net, stuck)
            raise DeadlockError(f"This model has no steady state. In a pilot, {cause}")
        trial = Trial(meeting, np.stack(differences, axis=1))
        if len(faults := status[~np.isin(status, (Status.OK, Status.BUFFER_FULL, Status.OUT_OF_STEPS))]):
            raise RunFault(int(faults[0]))
        if np.any(status == Status.OUT_OF_STEPS):
            raise self._swamped(trial, budget)
        return trial

    def refuse_growth(self, trial: Trial) -> None:
        """Raise if some line grows with time. The elder copy has run twice as long as the younger."""
        elders, youngers = np.median(trial.meeting.waiting, axis=0)
        growing = (elders > _A_LINE) & (elders > 1.5 * youngers)
        if growing.any() and trial.apart.mean() > 0.75:
            raise self.endless(trial, elders * growing)

    def endless(self, trial: Trial, crowd: np.ndarray) -> Exception:
        net, station = self.forward.net, crowd.argmax()
        if net.policy is not None and not trial.meeting.serving[..., station].any():
            return RunFault(Status.STALLED)
        causes = "A policy, priorities" if net.policy is not None else "Priorities"
        return UnsettledError(
            f'This model seems to have no steady state: the line at "{net.names[station]}" keeps growing, '
            f"and reached {crowd.max():,.0f} in a pilot. {causes}, blocking and kept or shared servers can "
            "overload a station whose load is under 1. Add servers, patience or a room."
        )

    def _swamped(self, trial: Trial, budget: int) -> Exception:
        crowd = trial.crowds.max(axis=(0, 1))
        if self.forward.net.policy is not None and crowd.max() <= _A_LINE:
            return RunFault(Status.OUT_OF_STEPS)
        return UnsettledError(
            f"This model seems to have no steady state: a pilot's run took over {budget:,} steps, far more "
            f'than its arrivals should bring, and "{self.forward.net.names[crowd.argmax()]}" then held '
            f"{crowd.max():,.0f}. If those who come back pile up there, add servers or let more of them "
            "leave. If not, pass a larger max_steps (--max-steps)."
        )


def _picked(value: Any) -> tuple:
    fields, stuck, meeting = value
    return stuck, meeting, fields["in_line"], fields["in_service"]


def _joined(groups: list[Trial]) -> Trial:
    return jax.tree.map(lambda *parts: np.concatenate(parts), *groups)
