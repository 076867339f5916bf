"""From a model and the words of `measure` to runs: the method, the window and the tasks."""

import contextlib
import dataclasses
from collections.abc import Iterator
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
from jaxsim.core.options import MOST_STEPS, Options
from jaxsim.core.task import Starts, Task
from jaxsim.service.engine.deadlock import deadlock_message
from jaxsim.service.engine.plan import COUNTLESS, STRIDES, Lags, Window
from jaxsim.service.forward import Forward
from jaxsim.service.model.network import ServiceNetwork
from jaxsim.service.model.plain import first_used
from jaxsim.service.model.spells import Spells
from jaxsim.service.model.stability import check_stable
from jaxsim.service.results import EXACT_START, FROM_EMPTY, LAGGED, Tallies
from jaxsim.service.runs import Origin
from jaxsim.service.steady_state.pilot import MOST_HALVINGS, Pilot, choose_lag
from jaxsim.service.steady_state.start import ExactStart, exact_start

DEFAULT_EVENTS, LEAST_RUNS = 10**7, 256
"""What the command spends unless it is told otherwise. A run's default length follows from them."""
EVENTS_PER_RUN = DEFAULT_EVENTS / LEAST_RUNS
# An exact start that takes more steps than this gives way to the lagged method.
_REASONABLE_START = 2**17
# With fewer, a rare pair that is slow to meet weighs so much that intervals come out too narrow.
_MEETING_TIMES_PER_RUN = 8
# With more, runs see rare spells that no pair sees within its lag, and so nothing corrects for them.
_MOST_LAGS_PER_RUN = 40
# No pilot has vouched for a lag that the user gives, so a run that goes this far past its prediction stops.
_BUDGET_PER_PREDICTED, _LEAST_BUDGET = 32, 2**21
_FOR_EVER = 1e9
_MOST_SLOTS_FOR_OUTLIERS = 2**15
_SHORTER = "Use a shorter length, with more runs"


class Study(NamedTuple):
    """Everything that decides a run, apart from its key.

    Attributes:
        forward: the task of the run itself, still without any exact starts.
        events: the arrivals and services that a run is predicted to have.
        lag: that of the lagged method.
        effort: the multiple of the default work that it takes to see the model's rare services.
    """

    net: ServiceNetwork
    method: str
    forward: Task
    events: Numbers
    options: Options
    start: ExactStart | None = None
    lag: Numbers | None = None
    effort: int = 1

    def runs(self, key: Array, n: int | None, **changes: Any) -> Draws:
        """One run or `n`. `changes` are options."""
        options = dataclasses.replace(self.options, **changes)
        quiet, task = dataclasses.replace(options, throw=False), self.forward
        if self.start is not None and self.start.task is not None:
            drawn = run(key, n, self.start.task, self.start.options(quiet))
            origins = Origin(self.start.convert(drawn.value), drawn.steps, drawn.status)
            task = task._replace(starts=Starts(origins, n is not None))
        draws = run(key, n, task, quiet)
        (fields, stuck, _), traced = draws.value, is_traced(draws)
        draws = draws._replace(value=Tallies(self.method, fields))
        if traced or np.any(stuck):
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
            way_on = f" {_HORIZON}" * (self.method == LAGGED)
            raise UnfinishedError(deadlock_message(self.net, stuck) + way_on, draws)
        try:
            raise_if_unfinished(draws)
        except UnfinishedError as error:
            if self.method != LAGGED:
                raise
            raise UnfinishedError(
                f"{error} A lagged run goes on until its two copies meet, which they never do if a line "
                f"keeps growing or a station is never idle. {_HORIZON}",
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
    quantiles: bool = True,
    pilot: Pilot | None = None,
) -> Study:
    """The keywords are those of `measure`. A `pilot` saves the lagged method from running its own."""
    net, method = ServiceNetwork.of(model), read_method(method, length, horizon, lag)
    warm_up = non_negative("warm_up", warm_up)
    length, lag = (None if x is None else positive(name, x) for name, x in (("length", length), ("lag", lag)))
    answer_within = None if answer_within is None else non_negative("answer_within", answer_within)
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
        if method is None:
            with contextlib.suppress(ModelError):
                start = exact_start(model, options)
        if start is None or _is_dear(start, forward):
            try:
                return _lagged(forward, options, warm_up, length, lag, pilot)
            except ModelError:
                if start is None:
                    raise
        return _from_draws(forward, options, start, warm_up, length)


def pilot_of(forward: Forward, options: Options) -> Pilot:
    return choose_lag(forward, max(first_slots(forward), options.capacity or 0), options)


def warm_up_needed(net: ServiceNetwork) -> float | None:
    """For runs that had no pilot: when 95% of a pilot's runs from empty forget their start, if they do."""
    with contextlib.suppress(ModelError):
        forward = Forward.of(net, None, False)
        return choose_lag(forward, first_slots(forward), Options(), shares_program=False).meeting_time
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
    return Study(forward.net, FROM_EMPTY, task, forward.rate * horizon, options, effort=effort)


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


def _lagged(
    forward: Forward,
    options: Options,
    warm_up: Numbers,
    length: Numbers | None,
    lag: Numbers | None,
    pilot: Pilot | None,
) -> Study:
    net, xp, piloted = forward.net, namespace(forward, warm_up, length, lag), lag is None
    if lag is None and is_traced(net):
        raise ModelError(
            "The model is traced, so no pilot can choose its lag: give lag, such as the value.lag of a run "
            "outside jit, which must only be long enough for most copies to meet."
        )
    lag, meeting_time, capacity = (pilot or pilot_of(forward, options)) if lag is None else (lag, lag, None)
    valid = is_non_negative(warm_up) & (lag > 0)
    lag = in_periods(net, xp.maximum(lag, warm_up))
    effort, slots = _for_outliers(forward, options)
    if length is None:
        least = xp.maximum(effort * EVENTS_PER_RUN / forward.rate, _MEETING_TIMES_PER_RUN * meeting_time)
        length = _rounded_up(xp.maximum(least, 2 * lag), lag / STRIDES)
    halvings = 0
    if piloted and not is_traced(lag, length):
        lag = lag * 2.0 ** max(np.ceil(np.log2(length / _MOST_LAGS_PER_RUN / lag)), 0)
        halvings = int(np.clip(np.ceil(np.log2(lag / 2 / meeting_time)), 0, MOST_HALVINGS))
    lags = Lags.of(lag, in_periods(net, length), halvings=halvings)
    if not is_traced(lags) and lags.strides >= COUNTLESS:
        raise ModelError(f"lag is {lag:g}, which is next to nothing beside the length: give a longer one.")
    slots = max(slots, options.capacity or capacity or forward.slots(options, lags.window.end))
    task = forward.task(lags, slots, _SHORTER)
    if not piloted and options.max_steps is None:
        valid &= status_before_drawing(task, options) == 0
        budget = xp.minimum(_BUDGET_PER_PREDICTED * task.cost.steps + _LEAST_BUDGET, MOST_STEPS)
        options = dataclasses.replace(options, max_steps=budget if is_traced(budget) else int(budget))
    events = forward.rate * (lags.window.end + lag)
    return Study(
        net, LAGGED, task._replace(valid=task.valid & valid), events, options, lag=lag, effort=effort
    )


def in_periods(net: ServiceNetwork, time: Numbers) -> Numbers:
    """Only whole periods have the steady state's mean, and only they bring a copy back to the same phase."""
    return time if net.part_length is None else _rounded_up(time, net.period)


def _rounded_up(time: Numbers, unit: Numbers) -> Numbers:
    return namespace(time, unit).ceil(time / unit * (1 - 4 * epsilon())) * unit


def read_method(method: Any, length: Any, horizon: Any, lag: Any) -> str | None:
    """None leaves the choice between the methods of the steady state."""
    if method not in (None, EXACT_START, LAGGED, FROM_EMPTY):
        raise ModelError(f'method is {method!r:.60}: give "{EXACT_START}", "{LAGGED}" or "{FROM_EMPTY}".')
    steady = {"length": length is not None, "lag": lag is not None}
    steady[f'the method "{method}"'] = method in (EXACT_START, LAGGED)
    if horizon is not None and (other := first_used(steady)):
        raise ModelError(f"horizon asks for a run from empty, and {other} for the steady state: keep one.")
    if horizon is None and method == FROM_EMPTY:
        raise ModelError(
            f'The method "{FROM_EMPTY}" needs the time at which arrivals stop: give horizon (--horizon).'
        )
    if lag is not None and method == EXACT_START:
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
