"""A whole run: blocks of steps, tallied as they go."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core.draws import Draws, Status, make_draws, status_if
from jaxsim.core.lanes import Batch
from jaxsim.core.numbers import float_type
from jaxsim.core.streams import Stream
from jaxsim.service.deadlock import deadlocked
from jaxsim.service.engine import step
from jaxsim.service.plan import Plan, Shape
from jaxsim.service.state import Start, State
from jaxsim.service.tallies import BINS, Sums, Totals, numbers_held, part_lengths, rates_of, tallied

_FORWARD = 103
_FEWEST_SLOTS = 8
_STEPS_PER_BLOCK, _BLOCKS_PER_FLUSH = 32, 8


class Origin(NamedTuple):
    """The state that a run starts from, if any, with the steps that drawing it took and its status."""

    start: Start | None
    steps: Array
    status: Array


def numbers_per_slot(shape: Shape) -> int:
    return 7 + 2 * shape.keepers


class _Run(NamedTuple):
    """In float32 the sums move on to `flushed` every few hundred steps, so that no amount is too small."""

    state: State
    totals: Totals
    flushed: Sums | None
    going: Array


def _run(plan: Plan, capacity: int, budget: Array, job: tuple[Stream, Origin]) -> tuple:
    shape, stream, origin = plan.shape, job[0].child(_FORWARD), job[1]

    def block(run: _Run) -> _Run:
        state, moves = lax.scan(
            lambda state, _: step(plan, stream, state), run.state, length=_STEPS_PER_BLOCK
        )
        totals = tallied(plan, state.clock, run.totals, moves)
        return _Run(state, totals, run.flushed, (state.steps > run.state.steps) & (state.steps <= budget))

    def epoch_block(first: _Run) -> _Run:
        run = lax.fori_loop(0, _BLOCKS_PER_FLUSH, lambda _, run: block(run), first)
        flushed = jax.tree.map(jnp.add, run.flushed, run.totals.sums)
        # What the addition rounded away stays behind, as in Kahan's summation.
        rest = jax.tree.map(lambda x, old, new: x - (new - old), run.totals.sums, run.flushed, flushed)
        totals = run.totals._replace(sums=rest)
        going = (run.state.steps > first.state.steps) & (run.state.steps <= budget)
        return _Run(run.state.in_next_epoch(plan), totals, flushed, going)

    state = State.opened(plan, stream, origin.start, capacity)._replace(steps=origin.steps)
    totals = Totals.zero(shape)
    first = _Run(state, totals, totals.sums if shape.epochs else None, origin.steps <= budget)
    state, totals, flushed, _ = lax.while_loop(
        lambda run: run.going, epoch_block if shape.epochs else block, first
    )
    stuck = jnp.zeros(shape.stations, bool)
    if shape.may_deadlock:
        stopped = (state.full | (state.early > 0)) & (state.steps <= budget)
        stuck = lax.cond(stopped, lambda: deadlocked(plan, stream, state), lambda: stuck)
    if flushed is not None:
        totals = totals._replace(sums=jax.tree.map(jnp.add, flushed, totals.sums))
    # Short of a deadlock, only a clock that has overflowed leaves someone inside.
    status = status_if(state.full, Status.BUFFER_FULL, status_if(state.early > 0, Status.OUT_OF_PRECISION))
    return totals, stuck, state.steps, jnp.where(stuck.any(), 0, status)


def run_kernel(plan: Plan, batch: Batch, *, capacity: int) -> Draws:
    """Runs from the `Origin` of each slot. `capacity`, as a power of two, is one more than may be inside.

    A value is the fields of `Tallies`, and the stations of a deadlock.
    """
    shape, origin = plan.shape, batch.inputs
    capacity = max(1 << (capacity - 1).bit_length(), _FEWEST_SLOTS)
    numbers = capacity * numbers_per_slot(shape) + 4 * numbers_held(shape)
    totals, stuck, steps, status = batch.narrowed(numbers * float_type().itemsize).each(
        functools.partial(_run, plan, capacity, batch.max_steps), (batch.streams, origin), origin.status == 0
    )
    rates, by_part = jax.vmap(functools.partial(rates_of, plan))(totals.sums)
    counts = None if totals.bins is None else totals.bins.reshape(len(steps), shape.classes, -1, BINS)
    shared = {
        "length": plan.window.end - plan.window.start,
        "part_length": part_lengths(plan) if shape.parts > 1 else None,
        "least_time": plan.least_time,
    }
    fields = rates._asdict() | jax.tree.map(lambda x: jnp.broadcast_to(x, (len(steps), *x.shape)), shared)
    fields["by_part"] = by_part if shape.parts > 1 else None
    fields["wait_counts"] = None if counts is None else counts[:, :, :-1]
    fields["sojourn_counts"] = None if counts is None else counts[:, :, -1]
    return make_draws((fields, stuck), jnp.maximum(steps, origin.steps), jnp.maximum(status, origin.status))
