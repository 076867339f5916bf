"""Boxes that hold the exact state at time 0, from passes that start further back or look more finely.

The reflected process is monotone in its start, so copies from 0 and from a ceiling enclose it. Later passes
replay the earlier ones beside their own copies, so that they all see one Brownian path and nothing is stored.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core.draws import Draws, Status, make_draws, status_if
from jaxsim.core.lanes import Batch, Machine
from jaxsim.core.streams import Stream
from jaxsim.paths.tree import REACH, Walk
from jaxsim.rbm.corners import visit
from jaxsim.rbm.model import BrownianState
from jaxsim.rbm.past import Look, Past, ceiling, cell_root, pilot
from jaxsim.rbm.plan import Plan, deepest_level

_NODES_PER_STEP = 64
# A horizon that proved too short grows by half. It passes any budget of steps before the rounds run out.
_ROUNDS_AT_ONE_TOLERANCE = 52


class Box(NamedTuple):
    """The exact state lies within `radius` of `centre`, `remaining` before time 0.

    `clear` says that no coordinate can touch 0 in the time that remains.
    """

    centre: Array
    radius: Array
    remaining: Array
    clear: Array


Judge = Callable[[Stream, Array, Box, Any], tuple[Any, Array]]
"""`judge(stream, pass number, box, verdict so far)`: a new verdict, and whether it is final."""


class _Job(NamedTuple):
    stream: Stream
    start: Array
    horizons: Array
    top: Array
    earlier: Box
    steps: Array


class _Sweep(NamedTuple):
    walk: Walk
    copies: Array
    cell: Array
    remaining: Array
    steps: Array


class _Round(NamedTuple):
    """Pass `number` over a draw, with the verdict on those before it."""

    number: Array
    job: _Job
    begun: Array
    sweep: _Sweep
    verdict: Any
    final: Array


def within_tolerance(plan: Plan, batch: Batch) -> Draws:
    """The kernel of `sample` and `sample_at` for a tolerance above 0."""

    def judge(stream: Stream, number: Array, box: Box, verdict: Any) -> tuple[Any, Array]:
        return (box.centre, box.radius.max()), box.radius.max() <= plan.tolerance

    (state, bound), steps, status = narrow(
        plan, batch, judge, (jnp.zeros_like(plan.motion.drift), jnp.zeros(()))
    )
    return make_draws(BrownianState(state), steps, status, bound)


def narrow(
    plan: Plan, batch: Batch, judge: Judge, verdict: Any, *, stop_short: bool = False
) -> tuple[Any, Array, Array]:
    """Run passes until `judge` is content. Returns each slot's verdict, steps and status.

    The batch's inputs are the starts, which are 0 for a stationary state. With `stop_short` the boxes
    are for a moment before 0 after which no coordinate can touch 0.
    """
    past, one_tolerance, budget = plan.past, len(plan.bounds) == 1, batch.max_steps
    rounds = _ROUNDS_AT_ONE_TOLERANCE if one_tolerance and past is not None else len(plan.bounds)

    def sweep(number: Array) -> Machine:
        return _sweep(plan, number, stop_short, budget)

    def init(given: tuple[Stream, Array]) -> _Round:
        (stream, start), first, no = given, jnp.int32(0), jnp.bool_(False)
        horizons = jnp.full(rounds, int(past is None), jnp.int32)
        box = Box(start, jnp.zeros_like(start), plan.length, no)
        job = _Job(stream, start, horizons, start, box, jnp.int32(0))
        return _Round(first, job, no, sweep(first).init(job), verdict, no)

    def begin(now: _Round) -> _Round:
        job = now.job if past is None else _look_back(plan, past, now.number, now.job, stop_short, budget)
        return now._replace(job=job, begun=jnp.bool_(True), sweep=sweep(now.number).init(job))

    def end(now: _Round) -> _Round:
        box, steps = sweep(now.number).result(now.job, now.sweep)
        judged = judge(now.job.stream, now.number, box, now.verdict)
        job = now.job._replace(earlier=box, steps=steps)
        return _Round(now.number + 1, job, jnp.bool_(False), now.sweep, *judged)

    def step(_: Any, now: _Round) -> _Round:
        now = lax.cond(now.begun, lambda now: now, begin, now)
        now = now._replace(sweep=sweep(now.number).step(now.job, now.sweep))
        return lax.cond(sweep(now.number).done(now.job, now.sweep), end, lambda now: now, now)

    def done(_: Any, now: _Round) -> Array:
        finest = (now.number >= rounds) | ~plan.honoured[_rung(plan, now.number)]
        return now.final | finest | (now.job.steps > budget)

    def result(_: Any, now: _Round) -> tuple[Any, Array, Array]:
        return now.verdict, now.job.steps, status_if(~now.final, Status.OUT_OF_PRECISION)

    return batch.run(Machine(init, step, done, result), (batch.streams, batch.inputs))


def _look_back(plan: Plan, past: Past, number: Array, job: _Job, stop_short: bool, max_steps: Array) -> _Job:
    """The job with the horizon of pass `number`, and a ceiling on the state there."""
    rung, cells = _rung(plan, number), job.horizons[jnp.maximum(number - 1, 0)]
    apart = 2 * (job.earlier.radius - plan.bounds[jnp.maximum(rung - 1, 0)])
    longer = (len(plan.bounds) == 1) | (apart > plan.gaps[rung]).any()
    cells = jnp.where(number == 0, past.fewest_cells, cells + longer * (cells // 2 + 1))
    guide = pilot(plan.motion, past, plan.length, plan.gaps[rung] * plan.caution, stop_short, max_steps)
    cells, steps = guide.run(Look(job.stream, cells, job.steps))
    top, steps = ceiling(plan.motion, past, plan.length, max_steps).run(Look(job.stream, cells, steps))
    return job._replace(horizons=job.horizons.at[number].set(cells), top=top, steps=steps)


def _rung(plan: Plan, number: Array) -> Array:
    """The row of the plan's tables that pass `number` uses."""
    return jnp.minimum(number, len(plan.bounds) - 1) if len(plan.bounds) > 1 else jnp.int32(0)


def _sweep(plan: Plan, number: Array, stop_short: bool, max_steps: Array) -> Machine:
    """Pass `number`, which gives a box and the steps so far.

    At one tolerance every pass has the same leaves, so a single first row serves to replay them all: it
    starts again from 0 wherever an earlier pass did. To stop short, cell 0 is cut into pieces that each
    take half of the time that remains, and are numbered 0, −1, ….
    """
    motion, last, one_tolerance = plan.motion, _rung(plan, number), len(plan.bounds) == 1
    stationary = plan.past is not None
    lower = jnp.int32(stationary) if one_tolerance else last
    rows = jnp.arange(len(plan.bounds) + stationary * (1 + one_tolerance))[:, None]

    def init(job: _Job) -> _Sweep:
        copies = jnp.where(rows > lower, job.top[None, :], job.start[None, :])
        walk = Walk.ended(len(job.start), deepest_level())
        return _Sweep(walk, copies, job.horizons[number] - 1, plan.length, job.steps)

    def next_cell(job: _Job, state: _Sweep) -> tuple:
        in_pieces = stop_short & (state.cell <= 0)
        remaining = jnp.where(in_pieces, state.remaining / 2, state.remaining)
        node = cell_root(job.stream, state.cell, remaining, motion.drift, motion.factor)
        if one_tolerance:
            restart = stationary & (job.horizons == state.cell + 1).any()
            copies, owner = jnp.where(restart & (rows == 0), 0, state.copies), jnp.int32(0)
        else:
            not_begun = (jnp.arange(len(job.horizons)) < last) & (job.horizons <= state.cell)
            copies, owner = state.copies, jnp.sum(not_begun, dtype=jnp.int32)
        return node, owner, jnp.int32(0), copies, state.cell - 1, remaining

    def step(job: _Job, first: _Sweep) -> _Sweep:
        def going(state: _Sweep) -> Array:
            visited = state.steps - first.steps
            return (visited == 0) | ((state.walk.pending >= 0) | (state.cell > 0)) & (
                visited < _NODES_PER_STEP
            )

        def one_node(state: _Sweep) -> _Sweep:
            walk = state.walk
            node, owner, pending, copies, cell, remaining = lax.cond(
                walk.pending < 0,
                lambda: next_cell(job, state),
                lambda: (walk.node, walk.tag, walk.pending, state.copies, state.cell, state.remaining),
            )
            walk = walk._replace(node=node, tag=owner, pending=pending)
            return _Sweep(*visit(motion, plan.passes, last, walk, copies), cell, remaining, state.steps + 1)

        return lax.while_loop(going, one_node, first)

    def box_of(job: _Job, state: _Sweep) -> tuple[Box, Array]:
        """The box, and whether it is wider than the distance that the process can still move."""
        low, high = state.copies[lower], state.copies[-1]
        centre, radius = (low + high) / 2, abs(high - low) / 2 + plan.bounds[last]
        reach = 2 * REACH * jnp.sqrt(motion.variance * state.remaining) + abs(motion.drift) * state.remaining
        clear = job.earlier.clear | (centre - radius >= reach).all()
        return Box(centre, radius, state.remaining, clear), (2 * radius > reach).any()

    def done(job: _Job, state: _Sweep) -> Array:
        arrived = state.cell < 0
        if stop_short:
            # The moment never moves back, and stays once it is clear, so nothing after it has been seen.
            box, too_wide = box_of(job, state)
            arrived = (state.cell <= 0) & (state.remaining <= job.earlier.remaining) & (box.clear | too_wide)
        return (arrived & (state.walk.pending < 0)) | (state.steps > max_steps)

    def result(job: _Job, state: _Sweep) -> tuple[Box, Array]:
        return box_of(job, state)[0], state.steps

    return Machine(init, step, done, result)
