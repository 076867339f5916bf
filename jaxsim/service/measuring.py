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
    is_non_negative,
    is_positive,
    is_traced,
    namespace,
    non_negative,
    positive,
)
from jaxsim.core.options import Options
from jaxsim.core.task import Buffer, Cost, Starts, Task, output_capacity
from jaxsim.queues.tasks import stationary_task
from jaxsim.service.loads import check_stable, loads_of
from jaxsim.service.model import ServiceNetwork
from jaxsim.service.plan import Plan, Window
from jaxsim.service.results import EXACT_START, FROM_EMPTY, Tallies
from jaxsim.service.runs import Origin, numbers_per_slot, run_kernel
from jaxsim.service.sizes import event_rate, likely_slots, typical_time
from jaxsim.service.start import Core, NoExactStart, core_of
from jaxsim.service.tallies import RANGE, numbers_held

DEFAULT_EVENTS, LEAST_RUNS = 10**7, 256
"""What the command spends unless it is told otherwise. A run's default length follows from them."""
# More lanes, or lanes that hold more numbers, outgrow the caches.
_CPU_LANES, _MOST_HELD_IN_LANES = 64, 2**17
_GROWTH = 8
_STEPS_PER_EVENT = 1.3
_EVENTS_STORED_PER_SLOT, _LEAST_EVENTS_STORED = 256, 2**18
_FOR_EVER = 1e9


class Study(NamedTuple):
    """Everything that decides a run, apart from its key.

    Attributes:
        core, start: what an exact start draws, and the task that draws it.
        forward: the task of the run itself, still without its starts.
        events: the arrivals and services that a run is predicted to have.
    """

    net: ServiceNetwork
    method: str
    core: Core | None
    start: Task | None
    forward: Task
    events: Numbers
    options: Options

    def runs(self, key: Array, n: int | None, **changes: Any) -> Draws:
        """One run or `n`. `changes` are options."""
        options = dataclasses.replace(self.options, **changes)
        quiet = dataclasses.replace(options, throw=False)
        starts = Starts(Origin(None, np.int32(0), np.int32(0)))  # type: ignore[arg-type]
        if self.core is not None and self.start is not None:
            stored = options.capacity and max(
                options.capacity * _EVENTS_STORED_PER_SLOT, _LEAST_EVENTS_STORED
            )
            drawn = run(key, n, self.start, dataclasses.replace(quiet, progress=False, capacity=stored))
            starts = Starts(
                Origin(self.core.start(self.net, drawn.value), drawn.steps, drawn.status), n is not None
            )
        draws = run(key, n, self.forward._replace(starts=starts), quiet)
        (fields, stuck), traced = draws.value, is_traced(draws)
        draws = draws._replace(value=Tallies(self.method, fields))
        if traced or np.any(stuck):
            status = status_if(stuck.any(axis=-1), Status.DEADLOCK, draws.status)
            draws = make_draws(draws.value, draws.steps, status)
        if options.throw and not traced:
            self._raise_if_stuck(draws, np.atleast_2d(stuck))
            raise_if_unfinished(draws)
        return draws

    def _raise_if_stuck(self, draws: Draws, stuck: np.ndarray) -> None:
        if stuck.any():
            names = ", ".join(f'"{name}"' for name in np.array(self.net.names)[stuck.any(axis=0)])
            raise UnfinishedError(
                f"{stuck.any(axis=1).sum():,} of {len(stuck):,} runs ended in a deadlock: customers wait for "
                f"ever at {names}, for servers that are blocked or kept by others who wait. Break the circle "
                'with when_full = "leave", patience, an unlimited room, or a pool that is not shared.',
                draws,
            )


def prepare(
    model: Any,
    options: Options,
    *,
    length: Any = None,
    horizon: Any = None,
    warm_up: Any = 0,
    answer_within: Any = None,
    method: str | None = None,
    quantiles: bool = True,
) -> Study:
    net, method = ServiceNetwork.of(model), _read_method(method, length, horizon)
    warm_up = non_negative("warm_up", warm_up)
    answer_within = None if answer_within is None else non_negative("answer_within", answer_within)
    loads = loads_of(net)
    xp, rate = namespace(net, length, horizon, warm_up), event_rate(net, loads)
    if not is_traced(rate) and not loads.entering.any():
        raise ModelError("Nobody arrives, since every rate is 0: give some rate above 0.")
    core, start = (None, None) if method == FROM_EMPTY else exact_start(model, options)
    if core is None:
        window = _from_empty(warm_up, positive("horizon", horizon))
    else:
        events = xp.maximum(DEFAULT_EVENTS / LEAST_RUNS, 0 if start is None else start.cost.steps)
        length = xp.maximum(events / rate, core.lead) if length is None else positive("length", length)
        window = Window(core.lead + warm_up, core.lead + warm_up + length, np.inf)
    typical = typical_time(net, loads)
    plan = Plan(net, window, rate, answer_within, _least_time(net, window, typical) if quantiles else None)
    valid = net.is_valid & plan.fits & is_non_negative(warm_up) & is_positive(window.end - window.start)
    valid &= answer_within is None or is_non_negative(answer_within)

    span = window.end if core is None else _FOR_EVER * typical
    capacity = output_capacity(options, lambda: likely_slots(net, loads, float(span)), net, window)
    slots = Buffer(capacity, numbers_per_slot(plan.shape), growth=_GROWTH)
    remedy = f"Use a shorter {'horizon' if core is None else 'length, with more runs'}"
    events = rate * window.end
    width = numbers_held(plan.shape)
    lanes = _CPU_LANES if width <= _MOST_HELD_IN_LANES else 1
    cost = Cost(events * _STEPS_PER_EVENT, remedy, width, cpu_lanes=lanes, even=True)
    return Study(net, method, core, start, Task(run_kernel, plan, valid, cost, slots), events, options)


def _least_time(net: ServiceNetwork, window: Window, typical: Numbers) -> Numbers:
    """The histograms reach well past any likely wait, and from there as far down as their bins go."""
    top = namespace(window, typical).clip(16 * window.end, 1e4 * typical, 1e5 * typical)
    return (top if net.period is None else top + 2 * net.period) / RANGE


def _read_method(method: Any, length: Any, horizon: Any) -> str:
    if method not in (None, EXACT_START, FROM_EMPTY):
        raise ModelError(f'method is {method!r:.60}: give "{EXACT_START}" or "{FROM_EMPTY}".')
    if horizon is not None and (length is not None or method == EXACT_START):
        other = "length" if length is not None else f'the method "{EXACT_START}"'
        raise ModelError(f"horizon asks for a run from empty, and {other} for the steady state: keep one.")
    if horizon is None and method == FROM_EMPTY:
        raise ModelError(
            f'The method "{FROM_EMPTY}" needs the time at which arrivals stop: give horizon (--horizon).'
        )
    return EXACT_START if horizon is None else FROM_EMPTY


def _from_empty(warm_up: Numbers, horizon: Numbers) -> Window:
    if not is_traced(warm_up, horizon) and warm_up >= horizon:
        raise ModelError(
            f"warm_up is {warm_up:g} and horizon is {horizon:g}, which leaves nothing to measure: give a "
            "horizon past the warm-up."
        )
    return Window(warm_up, horizon, horizon)


def exact_start(model: Any, options: Options) -> tuple[Core, Task | None]:
    """Raises `ModelError` for a model whose steady state does not exist or cannot be drawn."""
    with offering_a_horizon():
        if isinstance(model, ServiceNetwork):
            check_stable(model)
        try:
            core = core_of(model)
        except NoExactStart as feature:
            raise ModelError(
                f"This model's steady state cannot be drawn exactly, because it has {feature}."
            ) from None
        task = None if core.queue is None else stationary_task(core.queue, options)
        if task is not None:
            status_before_drawing(task, options)
        return core, task


@contextlib.contextmanager
def offering_a_horizon() -> Iterator[None]:
    """Adds the way on to any refusal of a steady state."""
    try:
        yield
    except ModelError as error:
        raise ModelError(
            f"{error} It can still be run from empty: give measure a horizon (--horizon), and a warm_up "
            "(--warm-up) to leave out the start."
        ) from None
