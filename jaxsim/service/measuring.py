"""From a model and the words of `measure` to runs: the method, the window and the tasks."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxsim.core.batch import raise_if_unfinished, run, status_before_drawing
from jaxsim.core.draws import Draws, Status, make_draws, status_if
from jaxsim.core.errors import ModelError, UnfinishedError
from jaxsim.core.numbers import (
    Numbers,
    epsilon,
    is_non_negative,
    is_traced,
    namespace,
    non_negative,
    positive,
)
from jaxsim.core.options import Options, read_switch
from jaxsim.core.task import Starts, Task
from jaxsim.service.engine.deadlock import deadlock_message
from jaxsim.service.engine.plan import COUNTLESS, STRIDES, Lags, Window
from jaxsim.service.forward import Forward, step_budget
from jaxsim.service.model.network import ServiceNetwork
from jaxsim.service.model.plain import first_used
from jaxsim.service.model.spells import Spells
from jaxsim.service.model.stability import check_stable
from jaxsim.service.results import EXACT_START, FROM_EMPTY, LAGGED, WARMED_UP, Tallies
from jaxsim.service.runs import Origin
from jaxsim.service.steady_state.pairs import MOST_HALVINGS
from jaxsim.service.steady_state.pilot import Pilot, refuse_closed, run_pilot
from jaxsim.service.steady_state.snapping import can_snap, is_overloaded, may_stay_busy
from jaxsim.service.steady_state.start import ExactStart, exact_start
from jaxsim.service.steady_state.warm_up import LAGS_IN_A_WARM_UP

DEFAULT_EVENTS, LEAST_RUNS = 10**7, 256
"""What the command spends unless it is told otherwise. A run's default length follows from them."""
EVENTS_PER_RUN = DEFAULT_EVENTS / LEAST_RUNS
# An exact start that takes more steps than this gives way to the lagged method.
_REASONABLE_START = 2**17
# With fewer, a rare pair that is slow to meet weighs so much that intervals come out too narrow.
_MEETING_TIMES_PER_RUN = 8
# With more, runs see rare spells that no pair sees within its lag, and so nothing corrects for them.
_MOST_LAGS_PER_RUN = 40
_FOR_EVER = 1e9
_MOST_SLOTS_FOR_OUTLIERS = 2**15
_FAULTS = Status.STALLED, Status.BAD_POLICY
_SHORTER = "Use a shorter length, with more runs"


class Study(NamedTuple):
    """Everything that decides a run, apart from its key.

    Attributes:
        forward: the task of the run itself, still without any exact starts.
        events: the arrivals and services that a run is predicted to have.
        lag: that of the lagged method, or the warm-up of warmed-up runs.
        effort: the multiple of the default work that it takes to see the model's rare services.
        fault: the `Status` with which a pilot's run ended, or 0. Every run then has it.
        snapped: whether its lagged runs are.
    """

    net: ServiceNetwork
    method: str
    forward: Task
    events: Numbers
    options: Options
    start: ExactStart | None = None
    lag: Numbers | None = None
    effort: int = 1
    fault: int = 0
    snapped: Any = False

    def runs(self, key: Array, n: int | None, **changes: Any) -> Draws:
        """One run or `n`. `changes` are options."""
        options = dataclasses.replace(self.options, **changes)
        quiet = dataclasses.replace(options, throw=False, max_steps=1 if self.fault else options.max_steps)
        task = self.forward
        if self.start is not None and self.start.task is not None:
            drawn = run(key, n, self.start.task, self.start.options(quiet))
            origins = Origin(self.start.convert(drawn.value), drawn.steps, drawn.status)
            task = task._replace(starts=Starts(origins, n is not None))
        draws = run(key, n, task, quiet)
        (fields, stuck, _), traced = draws.value, is_traced(draws)
        fields = fields | {"warm_up": None}
        if self.method == WARMED_UP:
            fields |= {"warm_up": fields["lag"], "lag": None, "meeting_time": None}
        draws = draws._replace(value=Tallies(self.method, fields))
        if self.fault:
            draws = make_draws(draws.value, draws.steps, self.fault)
        elif traced or np.any(stuck):
            status = status_if(stuck.any(axis=-1), Status.DEADLOCK, draws.status)
            draws = make_draws(draws.value, draws.steps, status)
        if options.throw and not traced:
            self._raise_if_unfinished(draws, np.atleast_2d(stuck))
        return draws

    def with_slots(self, capacity: int) -> "Study":
        """With this first capacity, so as to share a program. It still grows if a run fills it."""
        buffer = self.forward.buffer
        return self._replace(
            forward=self.forward._replace(buffer=buffer and buffer._replace(capacity=capacity))
        )

    @property
    def slots(self) -> int:
        return self.forward.buffer.capacity if self.forward.buffer else 0

    @property
    def length(self) -> float:
        """The time that a run measures."""
        return float(self.forward.plan.window.end - self.forward.plan.window.start)

    def _raise_if_unfinished(self, draws: Draws, stuck: np.ndarray) -> None:
        if stuck.any():
            way_on = f" {_HORIZON}" * (self.method in (LAGGED, WARMED_UP))
            raise UnfinishedError(deadlock_message(self.net, stuck) + way_on, draws)
        try:
            raise_if_unfinished(draws)
        except UnfinishedError as error:
            if self.method != LAGGED or np.isin(draws.status, _FAULTS).any():
                raise
            raise UnfinishedError(
                f"{error} A lagged run goes on until its two copies meet, which they never do if a line "
                f"keeps growing, and may not if a station is never idle, unless snap=True. Without a lag, a "
                f"pilot finds a way. {_HORIZON}",
                draws,
            ) from None


def prepare(
    model: Any,
    options: Options,
    *,
    length: Any = None,
    horizon: Any = None,
    warm_up: Any = 0,
    answer_within: Any = None,
    method: str | None = None,
    lag: Any = None,
    snap: bool | None = None,
    quantiles: bool = True,
    pilot: Pilot | None = None,
) -> Study:
    """The keywords are those of `measure`. A `pilot` that has been run decides the method."""
    net, method = ServiceNetwork.of(model), read_method(method, length, horizon, lag)
    warm_up = non_negative("warm_up", warm_up)
    length, lag = (None if x is None else positive(name, x) for name, x in (("length", length), ("lag", lag)))
    answer_within = None if answer_within is None else non_negative("answer_within", answer_within)
    snap = None if snap is None else read_switch("snap", snap)
    forward = Forward.of(net, answer_within, quantiles)
    if method == FROM_EMPTY:
        return _from_empty(forward, options, warm_up, positive("horizon", horizon))
    with offering_a_horizon():
        if model is net:
            check_stable(net)
        else:
            model.check_stable()
        if method == EXACT_START:
            return _from_draws(forward, options, exact_start(model, options), warm_up, length)
        start = None
        if method is None and pilot is None:
            with contextlib.suppress(ModelError):
                start = exact_start(model, options)
        if start is None or _is_dear(start, forward):
            try:
                given = None if pilot else _given(forward, method, warm_up, lag, snap)
                # Even a dear exact start is better than a warm-up.
                pilot = pilot or given or pilot_of(forward, options, LAGGED if start else method, snap)
                return _after_a_lag(forward, options, warm_up, length, pilot, given is not None)
            except ModelError:
                if start is None:
                    raise
        return _from_draws(forward, options, start, warm_up, length)


def pilot_of(
    forward: Forward, options: Options, method: str | None = None, snap: bool | None = None
) -> Pilot:
    return run_pilot(forward, max(first_slots(forward), options.capacity or 0), options, method, snap)


def needs_pilot(method: str | None, words: Mapping[str, Any]) -> bool:
    """Whether runs with these keywords of `prepare`, and with no exact start, have one."""
    return method in (None, LAGGED) and "lag" not in words or method == WARMED_UP and not words.get("warm_up")


def warm_up_needed(net: ServiceNetwork) -> float | None:
    """For runs that had no pilot: when 95% of a pilot's runs from empty forget their start, if they do."""
    with contextlib.suppress(ModelError):
        forward = Forward.of(net, None, False)
        return run_pilot(forward, first_slots(forward), Options(), LAGGED, shares_program=False).meeting_time
    return None


def first_slots(forward: Forward) -> int:
    """The capacity with which a pilot starts."""
    period = 0 if forward.net.part_length is None else forward.net.period
    return forward.slots(Options(), max(EVENTS_PER_RUN / forward.rate, 2 * period))  # type: ignore[operator]


def _for_outliers(forward: Forward, options: Options, horizon: Numbers = np.inf) -> tuple[int, int]:
    """The `Study.effort`, and the slots for the lines behind outliers, unless the user chose a capacity."""
    if is_traced(forward, horizon):
        return 1, 0
    spells, time = Spells.of(forward.net, forward.loads, horizon), DEFAULT_EVENTS / float(forward.rate)
    effort = spells.effort(time)
    line = 0 if options.capacity else min(1.5 * spells.longest_line(effort * time), _MOST_SLOTS_FOR_OUTLIERS)
    return effort, 1 << int(line).bit_length()


def _is_dear(start: ExactStart, forward: Forward) -> bool:
    steps = start.steps + start.lead * forward.rate
    return not is_traced(steps) and steps > _REASONABLE_START


def _from_empty(forward: Forward, options: Options, warm_up: Numbers, horizon: Numbers) -> Study:
    if not is_traced(warm_up, horizon) and warm_up >= horizon:
        raise ModelError(
            f"warm_up is {warm_up:g} and horizon is {horizon:g}, which leaves nothing to measure: give a "
            "horizon past the warm-up."
        )
    effort, slots = _for_outliers(forward, options, horizon)
    slots = max(slots, forward.slots(options, horizon))
    task = forward.task(Window(warm_up, horizon, horizon), slots, "Use a shorter horizon")
    study = Study(forward.net, FROM_EMPTY, task, forward.rate * horizon, options, effort=effort)
    return _bounded(study) if forward.net.policy is not None or forward.net.closed.any() else study


def _from_draws(
    forward: Forward, options: Options, start: ExactStart, warm_up: Numbers, length: Numbers | None
) -> Study:
    effort, slots = _for_outliers(forward, options)
    if length is None:
        xp = namespace(forward, start.steps)
        length = xp.maximum(xp.maximum(effort * EVENTS_PER_RUN, start.steps) / forward.rate, start.lead)
    window = Window(start.lead + warm_up, start.lead + warm_up + in_periods(forward.net, length), np.inf)
    task = forward.task(window, max(slots, forward.slots(options, _FOR_EVER * forward.typical)), _SHORTER)
    task = task._replace(valid=task.valid & is_non_negative(warm_up))
    return Study(forward.net, EXACT_START, task, forward.rate * window.end, options, start, effort=effort)


def _given(
    forward: Forward, method: str | None, warm_up: Numbers, lag: Any, snap: bool | None
) -> Pilot | None:
    """What the user chose in place of a pilot."""
    net = forward.net
    if method == WARMED_UP and (is_traced(warm_up) or warm_up > 0):
        return Pilot(warm_up, warm_up / LAGS_IN_A_WARM_UP, 0, method=WARMED_UP)
    refuse_closed(net, method)
    if lag is not None:
        return _with_lag(forward, lag, snap)
    if is_traced(net) and (method == WARMED_UP or net.closed.any()):
        raise ModelError(
            f'The model is traced, so no pilot can choose its warm-up: give method="{WARMED_UP}" and '
            "warm_up, such as the value.warm_up of a run outside jit."
        )
    if is_traced(net):
        raise ModelError(
            "The model is traced, so no pilot can choose its lag: give lag, such as the value.lag of a run "
            "outside jit, which must only be long enough for most copies to meet."
        )
    return None


def _with_lag(forward: Forward, lag: Numbers, snap: bool | None) -> Pilot:
    """Whether it snaps is the same for a traced model."""
    net = forward.net
    wanted = (may_stay_busy(net) and is_overloaded(net, forward.loads)) if snap is None else snap
    return Pilot(lag, lag, 0, can_snap(net).any() and wanted)


def _after_a_lag(
    forward: Forward, options: Options, warm_up: Numbers, length: Numbers | None, pilot: Pilot, is_given: bool
) -> Study:
    """A warmed-up run is a lagged one with no younger copy."""
    net, xp, is_lagged = forward.net, namespace(forward, warm_up, length, pilot.lag), pilot.method == LAGGED
    valid = is_non_negative(warm_up) & (pilot.lag > 0)
    lag = in_periods(net, xp.maximum(pilot.lag, warm_up))
    effort, slots = _for_outliers(forward, options)
    if length is None:
        least = xp.maximum(
            effort * EVENTS_PER_RUN / forward.rate, _MEETING_TIMES_PER_RUN * pilot.meeting_time
        )
        length = _rounded_up(xp.maximum(least, 2 * lag), lag / STRIDES)
    halvings = 0
    if not is_given and not is_traced(lag, length):
        lag = lag * 2.0 ** max(np.ceil(np.log2(length / _MOST_LAGS_PER_RUN / lag)), 0)
        halvings = int(np.clip(np.ceil(np.log2(lag / 2 / pilot.meeting_time)), 0, MOST_HALVINGS))
    lags = Lags.of(lag, in_periods(net, length), *((COUNTLESS, halvings) if is_lagged else (0, 0)))
    if not is_traced(lags) and lags.strides >= COUNTLESS:
        name = "lag" if is_lagged else "warm_up"
        raise ModelError(f"{name} is {lag:g}, which is next to nothing beside the length: give a longer one.")
    slots = max(slots, options.capacity or pilot.capacity or forward.slots(options, lags.window.end))
    task = forward._replace(snapped=pilot.snapped).task(lags, slots, _SHORTER)
    task, events = task._replace(valid=task.valid & valid), forward.rate * (lags.window.end + lag * is_lagged)
    study = Study(
        net,
        pilot.method,
        task,
        events,
        options,
        lag=lag,
        effort=effort,
        fault=pilot.fault,
        snapped=pilot.snapped,
    )
    return _bounded(study) if is_given or net.policy is not None else study


def lagged_study(
    forward: Forward, options: Options, length: Numbers, lag: Numbers, snap: bool | None
) -> Study:
    """Runs with this lag, and no pilot."""
    return _after_a_lag(forward, options, np.float64(0), length, _with_lag(forward, lag, snap), True)


def _bounded(study: Study) -> Study:
    """For runs that nothing vouches will end: with a lag of the user's, a policy, or a population."""
    task, options = study.forward, study.options
    if options.max_steps is not None:
        return study
    task = task._replace(valid=task.valid & (status_before_drawing(task, options) == 0))
    return study._replace(forward=task, options=dataclasses.replace(options, max_steps=step_budget(task)))


def in_periods(net: ServiceNetwork, time: Numbers) -> Numbers:
    """Only whole periods have the steady state's mean, and only they bring a copy back to the same phase."""
    return time if net.part_length is None else _rounded_up(time, net.period)


def _rounded_up(time: Numbers, unit: Numbers) -> Numbers:
    return namespace(time, unit).ceil(time / unit * (1 - 4 * epsilon())) * unit


def read_method(method: Any, length: Any, horizon: Any, lag: Any) -> str | None:
    """None leaves the choice between the methods of the steady state."""
    if method not in (None, EXACT_START, LAGGED, WARMED_UP, FROM_EMPTY):
        raise ModelError(
            f'method is {method!r:.60}: give "{EXACT_START}", "{LAGGED}", "{WARMED_UP}" or "{FROM_EMPTY}".'
        )
    steady = {"length": length is not None, "lag": lag is not None}
    steady[f'the method "{method}"'] = method in (EXACT_START, LAGGED, WARMED_UP)
    if horizon is not None and (other := first_used(steady)):
        raise ModelError(f"horizon asks for a run from empty, and {other} for the steady state: keep one.")
    if horizon is None and method == FROM_EMPTY:
        raise ModelError(
            f'The method "{FROM_EMPTY}" needs the time at which arrivals stop: give horizon (--horizon).'
        )
    if lag is not None and method in (EXACT_START, WARMED_UP):
        raise ModelError(f'lag belongs to the method "{LAGGED}", and the method is "{method}": keep one.')
    return FROM_EMPTY if horizon is not None else LAGGED if lag is not None else method


_HORIZON = (
    "It can still be run from empty: give measure a horizon (--horizon), and a warm_up (--warm-up) to leave "
    "out the start."
)


@contextlib.contextmanager
def offering_a_horizon() -> Iterator[None]:
    """Adds the way on to any refusal of a steady state."""
    try:
        yield
    except ModelError as error:
        raise error.within(after=f" {_HORIZON}") from None
