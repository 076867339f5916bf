"""Boxes that hold the exact state at time 0, from passes that start further back or look more finely.

The reflected process is monotone in its start, so copies from 0 and from a ceiling enclose it. Later passes
replay the earlier ones beside their own copies, so that they all see one Brownian path and nothing is stored.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core.draws import Draws, Status, make_draws, status_if
from jaxsim.core.lanes import Batch, Machine, select
from jaxsim.core.streams import Stream
from jaxsim.paths.tree import REACH, Walk
from jaxsim.rbm.corners import visit
from jaxsim.rbm.model import BrownianState
from jaxsim.rbm.past import Look, ceiling, cell_root, pilot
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
    motion, past, one_tolerance = plan.motion, plan.past, len(plan.bounds) == 1
    rounds = _ROUNDS_AT_ONE_TOLERANCE if one_tolerance and past is not None else len(plan.bounds)

    def unsettled(jobs: _Job, final: Array) -> Array:
        return batch.active & ~final & (jobs.steps <= batch.max_steps)

    def go_on(carry: tuple) -> Array:
        number, jobs, _, final = carry
        return unsettled(jobs, final).any() & (number < rounds) & plan.honoured[_rung(plan, number)]

    def one_round(carry: tuple) -> tuple:
        number, jobs, verdicts, final = carry
        wanted, rung = unsettled(jobs, final), _rung(plan, number)
        if past is not None:
            cells = jobs.horizons[:, jnp.maximum(number - 1, 0)]
            apart = 2 * (jobs.earlier.radius - plan.bounds[jnp.maximum(rung - 1, 0)][None, :])
            longer = one_tolerance | (apart > plan.gaps[rung][None, :]).any(axis=1)
            cells = jnp.where(number == 0, past.fewest_cells, cells + longer * (cells // 2 + 1))
            guide = pilot(
                motion, past, plan.length, plan.gaps[rung] * plan.caution, stop_short, batch.max_steps
            )
            cells, steps = batch.run(guide, Look(jobs.stream, cells, jobs.steps), wanted, (cells, jobs.steps))
            bound = ceiling(motion, past, plan.length, batch.max_steps)
            top, steps = batch.run(bound, Look(jobs.stream, cells, steps), wanted, (jobs.top, steps))
            jobs = jobs._replace(horizons=jobs.horizons.at[:, number].set(cells), top=top, steps=steps)
        sweep = _sweep(plan, number, stop_short, batch.max_steps)
        boxes, steps = batch.run(sweep, jobs, wanted, (jobs.earlier, jobs.steps))
        judged = jax.vmap(judge, (0, None, 0, 0))(jobs.stream, number, boxes, verdicts)
        return (
            number + 1,
            jobs._replace(earlier=boxes, steps=steps),
            *select(wanted, judged, (verdicts, final)),
        )

    def first(stream: Stream, start: Array) -> tuple[_Job, Any, Array]:
        horizons, no = jnp.full(rounds, int(past is None), jnp.int32), jnp.bool_(False)
        box = Box(start, jnp.zeros_like(start), plan.length, no)
        return _Job(stream, start, horizons, start, box, jnp.int32(0)), verdict, no

    carry = jnp.int32(0), *jax.vmap(first)(batch.streams, batch.inputs)
    _, jobs, verdicts, final = lax.while_loop(go_on, one_round, carry)
    return verdicts, jobs.steps, status_if(~final, Status.OUT_OF_PRECISION)


def _rung(plan: Plan, number: Array) -> Array:
    """The row of the plan's tables that pass `number` uses."""
    return jnp.minimum(number, len(plan.bounds) - 1)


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

    return Machine(init, step, done, result, length=lambda job: job.horizons[number])
