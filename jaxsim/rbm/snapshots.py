"""A reflected path at chosen times, with nothing stored in between.

The values are those of the stored path for the same key and tolerance. No minimum is drawn, so a smaller
tolerance refines the same path; nodes that cannot change the result are passed over whole.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.draws import Draws, Status, make_draws, status_if
from jaxsim.core.entries import put
from jaxsim.core.errors import ModelError
from jaxsim.core.lanes import Batch, Machine
from jaxsim.core.numbers import Numbers, as_numbers, epsilon, namespace, require
from jaxsim.core.options import Options
from jaxsim.core.streams import Stream
from jaxsim.core.task import Cost, Starts, Task
from jaxsim.paths.brownian import Resolution, resolve
from jaxsim.paths.limits import require_precision
from jaxsim.paths.path import Path
from jaxsim.paths.tree import Walk, root
from jaxsim.rbm.corners import Motion, faces_in_reach, into_orthant
from jaxsim.rbm.model import ReflectedBrownianMotion
from jaxsim.rbm.plan import least_tolerance, make_plan, motion_of, predicted_nodes, sensitivity

# A share of the horizon is held in two words of this many bits, since float32 cannot tell deep nodes apart.
_BITS = 30
_DEEPEST = 2 * _BITS
# Searching a face for its minimum takes more nodes than drawing it, by about this factor for each level.
_SEARCH = 1.15


class Snapshots(Path):
    """A path that is known at its `times` alone, in the order in which they were asked for."""

    _remedy = "it was drawn with times=, so give one of those times."

    def _knows(self, time: Array) -> Array:
        return abs(self.times - time).min() <= 4 * epsilon() * time

    def _at(self, time: Array) -> Array:
        return self.values[jnp.argmin(abs(self.times - time))]


class _Plan(NamedTuple):
    """In time order, `cells` is where each time's finest cell starts, and `shares` how much has passed."""

    motion: Motion
    resolution: Resolution
    times: Array
    rank: Array
    cells: Array
    shares: Array


class _State(NamedTuple):
    """The walk's tag is its node's level, and `place` is where the node starts."""

    walk: Walk
    state: Array
    place: Array
    taken: Array
    values: Array
    steps: Array


def snapshot_task(
    model: ReflectedBrownianMotion, options: Options, horizon: float, start: Numbers, times: Any, valid: Any
) -> Task:
    times = as_numbers("times", times, (0, 1)).reshape(-1)
    if not len(times):
        raise ModelError("times is empty: give at least one time, or leave it out for the whole path.")

    def inside(times: Numbers) -> Numbers:
        return (times >= 0) & (times <= horizon * (1 + 1e-6))

    require("times", times, inside, f"a time from 0 to the horizon, {horizon:g}")
    xp, reach = namespace(model, start, times), sensitivity(model).max()
    least = least_tolerance(model, start, np.float64(horizon))
    least = namespace(least).maximum(least, reach * (horizon * 2.0**-52) ** 0.5)
    require_precision(options.tolerance or np.inf, least)
    resolution = resolve(options.tolerance, horizon, reach, least)

    order, count = xp.argsort(times), xp.ldexp(1.0, resolution.depth)
    place = xp.minimum(times[order] / horizon, 1) * count
    cell = xp.floor(place)
    high, low = xp.divmod(cell / count * 2.0**_BITS, 1)
    cells = xp.stack([high, low * 2.0**_BITS], axis=1).astype(np.int32)
    plan = _Plan(motion_of(model), resolution, times, xp.argsort(order), cells, place - cell)
    corners = make_plan(model, start, np.float64(horizon), resolution.error_bound, refining=False)
    work = _SEARCH**resolution.depth * predicted_nodes(model, np.float64(horizon), corners)
    cost = Cost(work + len(times), "Use a larger tolerance", 64 + (len(model.drift) + 1) * len(times))
    return Task(_snapshots, plan, valid & inside(times).all(), cost, starts=Starts(start, start.ndim > 1))


def _snapshots(plan: _Plan, batch: Batch) -> Draws:
    motion, size, wanted = plan.motion, len(plan.motion.drift), len(plan.times)
    horizon, depth, bound, honoured = plan.resolution

    def init(job: tuple[Stream, Array]) -> _State:
        stream, start = job
        walk = Walk.ended(size, _DEEPEST).begin(root(stream, horizon, motion.drift, motion.factor))
        zero = jnp.int32(0)
        return _State(walk, start, jnp.zeros(2, jnp.int32), zero, jnp.zeros((wanted, size)), zero)

    def step(job: Any, carry: _State) -> _State:
        walk, state, place, taken, values, steps = carry
        node, end, target = walk.node, _node_end(place, walk.tag), plan.cells[taken]
        holds = (target[0] < end[0]) | ((target[0] == end[0]) & (target[1] < end[1]))
        count, face = faces_in_reach(motion, state, node)
        # On a lone face only the total push matters. Giving the part that the node's end shows now spares
        # a search of every half that cannot go lower.
        push = jnp.where((count == 1) & ~holds, jnp.maximum(-(state + node.move)[face], 0), 0)
        state = state + push * motion.pushes[face]
        split = (walk.tag < depth) & (holds | (count > 0))
        records, passes = holds & ~split, ~holds & ~split
        move = jnp.where(records, plan.shares[taken], 1) * node.move
        moved = lax.cond(split, lambda: state, lambda: into_orthant(motion, (state + move)[None])[0])
        return _State(
            walk.advance(motion.factor, split=split, stay=records, tag=walk.tag + split),
            jnp.where(passes, moved, state),
            jnp.where(passes, end, place),
            taken + records,
            put(values, taken, moved),
            steps + 1,
        )

    def done(job: Any, carry: _State) -> Array:
        return (
            (carry.taken == wanted) | (carry.walk.pending < 0) | (carry.steps > batch.max_steps) | ~honoured
        )

    def result(job: Any, carry: _State) -> tuple[Snapshots, Array]:
        # No node holds the horizon itself, whose value is the state after the last one.
        values = jnp.where((plan.rank < carry.taken)[:, None], carry.values[plan.rank], carry.state[None, :])
        return Snapshots(plan.times, values, jnp.int32(wanted)), carry.steps

    paths, steps = batch.run(Machine(init, step, done, result), (batch.streams, batch.inputs))
    return make_draws(paths, steps, status_if(~honoured, Status.OUT_OF_PRECISION), bound)


def _node_end(place: Array, level: Array) -> Array:
    high = place[0] + jnp.where(level <= _BITS, 1 << jnp.maximum(_BITS - level, 0), 0)
    low = place[1] + jnp.where(level > _BITS, 1 << jnp.minimum(_DEEPEST - level, _BITS), 0)
    return jnp.stack([high + (low >> _BITS), low & (1 << _BITS) - 1])
