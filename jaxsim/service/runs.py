"""The kernel of `measure`: whole runs, from their starts to their tallies."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core.draws import Draws, Status, make_draws, status_if
from jaxsim.core.lanes import Batch
from jaxsim.core.streams import Stream
from jaxsim.service.engine.blocks import Ledger, advance
from jaxsim.service.engine.deadlock import deadlocked
from jaxsim.service.engine.grid import reading_of
from jaxsim.service.engine.plan import ServicePlan, Shape
from jaxsim.service.engine.state import Start, State
from jaxsim.service.engine.tallies import BINS, part_lengths, rates_of
from jaxsim.service.steady_state.lagged import lagged_run

_FORWARD = 103
_FEWEST_SLOTS = 8


class Origin(NamedTuple):
    """The state that a run starts from, if any, with the steps that drawing it took and its status."""

    start: Start | None
    steps: Array
    status: Array


def numbers_per_slot(shape: Shape) -> int:
    return (7 + shape.blocking + 2 * shape.keepers + 3 * bool(shape.support)) * (1 + shape.lagged)


def _in_words(plan: ServicePlan, start: Start) -> Start:
    """A start's times as `Grid.words`. Fixed times can tie across its stations and its sources."""
    times, shape = jnp.concatenate([start.services.ravel(), start.gaps]), plan.shape
    ties = shape.tickets and (shape.stations > 1 or plan.gaps is not None)
    services, gaps = jnp.split(
        (plan.grid.aligned_words if ties else plan.grid.words)(times), [start.services.size]
    )
    return start._replace(services=services.reshape(*start.services.shape, -1), gaps=gaps)


def _run(plan: ServicePlan, stream: Stream, origin: Origin, capacity: int, budget: Array) -> tuple:
    shape, start = plan.shape, origin.start
    if shape.lagged:
        ledger, *rest = lagged_run(plan, stream, capacity, budget, Ledger.opened(shape), advance)
        return ledger.closed(), *rest
    start = start and start._replace(services=reading_of(start.services), gaps=reading_of(start.gaps))
    state = State.opened(plan, stream, start, capacity)._replace(steps=origin.steps)
    state, ledger = advance(plan, stream, state, Ledger.opened(shape), budget)
    stuck = jnp.zeros(shape.stations, bool)
    if shape.may_deadlock:
        stopped = (state.full | (state.early > 0)) & (state.steps <= budget)
        stuck = lax.cond(stopped, lambda: deadlocked(plan, state), lambda: stuck)
    # Short of a deadlock, only a rule, or a clock that has overflowed, leaves someone waiting.
    left = Status.STALLED if plan.rules else Status.OUT_OF_PRECISION
    status = status_if((state.early > 0) & ~state.stopped, left, state.status)
    return ledger.closed(), stuck, state.steps, status, None


def whole_runs(
    run: Callable[..., tuple], plan: ServicePlan, origin: Origin, batch: Batch, capacities: tuple[int, ...]
) -> tuple:
    """`run(plan, stream, origin, capacity, budget)` for each slot. Its results are ordered as a lagged run's.

    One that fills the first of the `capacities` is made again with the last.
    """

    def runs(capacity: int, given: tuple[ServicePlan, Origin], batch: Batch) -> tuple:
        capacity, (plan, origin) = max(1 << (capacity - 1).bit_length(), _FEWEST_SLOTS), given

        def on_the_grid(job: tuple[Stream, Origin]) -> tuple:
            with jax.enable_x64(True):
                return run(plan.on_the_grid(), job[0].child(_FORWARD), job[1], capacity, batch.max_steps)

        return batch.each(on_the_grid, (batch.streams, origin), origin.status == 0)

    found = runs(capacities[0], (plan, origin), batch)
    if len(capacities) == 1:
        return found
    full = (found[3] == Status.BUFFER_FULL) & ~found[1].any(axis=1)
    return batch.seldom(functools.partial(runs, capacities[-1]), (plan, origin), full, found)


def run_kernel(plan: ServicePlan, batch: Batch, *, capacity: int, reserves: tuple[int, ...] = ()) -> Draws:
    """Runs from the `Origin` of each slot. `capacity`, as a power of two, is one more than may be inside.

    A value is the fields of `Tallies`, the stations of a deadlock, and a lagged run's `Meeting`.
    """
    shape, origin = plan.shape, batch.inputs
    if origin.start is not None:
        origin = origin._replace(start=jax.vmap(functools.partial(_in_words, plan))(origin.start))
    totals, stuck, steps, status, meeting = whole_runs(_run, plan, origin, batch, (capacity, *reserves))
    rates, by_part = jax.vmap(functools.partial(rates_of, plan))(totals.sums)
    counts = None if totals.bins is None else totals.bins.reshape(len(steps), shape.classes, -1, BINS)
    shared = {
        "length": plan.window.end - plan.window.start,
        "part_length": part_lengths(plan) if shape.parts > 1 else None,
        "least_time": plan.least_time,
        "lag": plan.window.start if shape.lagged else None,
    }
    fields = rates._asdict() | jax.tree.map(lambda x: jnp.broadcast_to(x, (len(steps), *x.shape)), shared)
    fields["by_part"] = by_part if shape.parts > 1 else None
    fields["wait_counts"] = None if counts is None else counts[:, :, :-1]
    fields["sojourn_counts"] = None if counts is None else counts[:, :, -1]
    fields["meeting_time"] = meeting.time if shape.lagged else None
    status = jnp.maximum(jnp.where(stuck.any(axis=1), 0, status), origin.status)
    return make_draws((fields, stuck, meeting), jnp.maximum(steps, origin.steps), status)
