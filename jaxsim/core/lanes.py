"""The batch driver: lanes that advance draws together, and refill as the draws finish."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core.compiler.fusion import fused
from jaxsim.core.compiler.vectorise import vectorise
from jaxsim.core.entries import put
from jaxsim.core.memory import SCRATCH_BYTES
from jaxsim.core.record import Record
from jaxsim.core.streams import Stream

# In more lanes than this, an operation takes far longer than its dispatch.
_MOST_FUSED_LANES = 1024


class Machine(NamedTuple):
    """One pass over one draw, as a state machine. The `job` holds what does not change during the pass.

    Attributes:
        init: `init(job)`, the first state, of a fixed and small size.
        step: `step(job, state)`, the state after a bounded block of work.
        done: `done(job, state)`. It must come true once the draw has used up `Batch.max_steps`.
        result: `result(job, state)`, what the pass keeps.
        scratch: `scratch()`, large buffers that a lane keeps from draw to draw. They are not cleared,
            so a draw must write what it reads. With it, `step(job, state, scratch)` returns both.
        length: `length(job)`, a guess at its work. The longest jobs go first, so the lanes finish together.
    """

    init: Callable[[Any], Any]
    step: Callable[..., Any]
    done: Callable[[Any, Any], Array]
    result: Callable[[Any, Any], Any] = lambda job, state: state
    scratch: Callable[[], Any] = lambda: None
    length: Callable[[Any], Array] | None = None

    def advance(self, job: Any, state: Any, scratch: Any) -> tuple[Any, Any]:
        return (self.step(job, state), None) if scratch is None else self.step(job, state, scratch)

    def finish(self, job: Any, scratch: Any) -> tuple[Any, Any]:
        """The result for a single job, and the scratch for the next."""
        state, scratch = lax.while_loop(
            lambda both: ~self.done(job, both[0]),
            lambda both: self.advance(job, *both),
            (self.init(job), scratch),
        )
        return self.result(job, state), scratch

    def run(self, job: Any) -> Any:
        """The result for a single job."""
        return self.finish(job, self.scratch())[0]


def select(mask: Array, chosen: Any, otherwise: Any) -> Any:
    """`jnp.where` over two pytrees, with `mask` along their leading axes."""
    return jax.tree.map(
        lambda a, b: jnp.where(jnp.expand_dims(mask, range(jnp.ndim(mask), jnp.ndim(a))), a, b),
        chosen,
        otherwise,
    )


def take(tree: Any, index: Any) -> Any:
    """Every leaf of `tree` at `index` of its leading axis."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def zeros_like(shapes: Any, slots: int) -> Any:
    """Zeros for so many slots, each with the shapes of this pytree."""
    return jax.tree.map(lambda x: jnp.zeros((slots, *x.shape), x.dtype), shapes)


class Batch(Record):
    """The draws that a sampler's kernel is asked for.

    Attributes:
        streams: a stream for each slot. A draw may depend on nothing else in the batch.
        inputs: the task's inputs for each slot, or None.
        active: the slots to fill. The others are padding, and their results are ignored.
        max_steps: the budget of one draw. A draw whose `steps` exceed it is reported as unfinished.
        lanes, fuse: how many draws advance together, and whether loops become CPU kernels. A sampler
            never reads them.
    """

    _static = ("lanes", "fuse")
    streams: Stream
    inputs: Any
    active: Array
    max_steps: Array
    lanes: int
    fuse: bool

    def __init__(
        self, streams: Stream, inputs: Any, active: Array, max_steps: Array, lanes: int, fuse: bool = True
    ) -> None:
        self._set(streams=streams, inputs=inputs, active=active, max_steps=max_steps)
        self._set(lanes=lanes, fuse=fuse)

    def run(self, machine: Machine, jobs: Any, where: Array | None = None, otherwise: Any = None) -> Any:
        """The machine's result for each active job for which `where` holds.

        `jobs` has the slots along its leading axis, and so has the result. Slots that do not run hold
        `otherwise`, or zeros.
        """
        wanted = self.active if where is None else self.active & where
        if otherwise is None:
            shapes = jax.eval_shape(lambda job: machine.result(job, machine.init(job)), take(jobs, 0))
            otherwise = zeros_like(shapes, len(wanted))
        if self.lanes > 1:
            lanes = min(self.lanes, len(wanted))
            return masked_lanes(
                machine, jobs, wanted, otherwise, lanes, self.fuse and lanes <= _MOST_FUSED_LANES
            )[0]
        loop = functools.partial(_one_lane, machine, jobs, wanted, otherwise)
        return fused(loop) if self.fuse else loop()

    def each(
        self,
        function: Callable[..., Any],
        jobs: Any,
        where: Array | None = None,
        scratch: Callable[[], Any] | None = None,
    ) -> Any:
        """`function(job)` for the jobs that `run` would take. Lanes begin together and keep in step.

        With a `scratch`, as in `Machine`, `function(job, scratch)` returns it after the result.
        """
        scratch, has_scratch = scratch or (lambda: None), scratch is not None
        # Under `jit` it is traced once, for its shapes and for its steps.
        work = jax.jit(function if has_scratch else lambda job, _: (function(job), None))
        shapes = jax.eval_shape(lambda job: work(job, scratch())[0], take(jobs, 0))

        def step(job: Any, _: Any, kept: Any = None) -> Any:
            result, kept = work(job, kept)
            return ((jnp.bool_(True), result), kept) if has_scratch else (jnp.bool_(True), result)

        machine = Machine(
            init=lambda job: (jnp.bool_(False), take(zeros_like(shapes, 1), 0)),
            step=step,
            done=lambda job, state: state[0],
            result=lambda job, state: state[1],
            scratch=scratch,
        )
        return self.run(machine, jobs, where)

    def within_memory(self, capacity: int, bytes_each: int) -> Iterator[tuple["Batch", int]]:
        """Batches, each with a length of scratch that its lanes can afford. The last has all `capacity`.

        Where all the lanes cannot have that much, the few draws that need it go on in fewer lanes.
        """
        affordable = SCRATCH_BYTES // bytes_each
        if self.lanes > 1 and self.lanes * capacity > affordable:
            yield self, affordable // self.lanes
            yield self._with(lanes=max(affordable // capacity, 1)), capacity
        else:
            yield self, capacity

    def narrowed(self, bytes_each: int) -> "Batch":
        """This batch in as many of its lanes as can hold so much each."""
        return self._with(lanes=max(min(self.lanes, SCRATCH_BYTES // 4 // bytes_each), 1))

    def for_derivatives(self) -> "Batch":
        """This batch in masked lanes, where the columns of a Jacobian share their draw's events."""
        return self._with(lanes=max(self.lanes, 256), fuse=False)


def _one_lane(machine: Machine, jobs: Any, wanted: Array, results: Any) -> Any:
    """A lone lane needs no mask, so its conditions are real branches and its buffers change in place."""

    def finish(slot: Array, carry: tuple[Any, Any]) -> tuple[Any, Any]:
        result, scratch = machine.finish(take(jobs, slot), carry[1])
        return put(carry[0], slot, result), scratch

    def visit(slot: Array, carry: Any) -> Any:
        return lax.cond(wanted[slot], finish, lambda _, kept: kept, slot, carry)

    return lax.fori_loop(0, len(wanted), visit, (results, machine.scratch()))[0]


class Usage(NamedTuple):
    """The `rounds` that the lanes took, and the sum over them of the share of lanes that advanced a draw."""

    useful: Array
    rounds: Array


def masked_lanes(
    machine: Machine, jobs: Any, wanted: Array, results: Any, lanes: int, fuse: bool = False
) -> tuple[Any, Usage]:
    """The results, and how well the lanes were used. A lane that finishes a job takes the next."""
    slots = len(wanted)
    queue = _queue(machine, jobs, wanted)
    one_job = jax.eval_shape(lambda: take(jobs, 0))

    def in_every_lane(shapes: Any) -> Any:
        return jax.tree.map(lambda x: jnp.zeros((*x.shape, lanes), x.dtype), shapes)

    def refill(crew: _Crew, results: Any) -> tuple[_Crew, Any]:
        free, finished = ~crew.running, ~crew.running & (crew.slots < slots)
        written, target = (
            vectorise(machine.result, finished, crew.jobs, crew.states),
            jnp.where(finished, crew.slots, slots),
        )
        results = jax.tree.map(
            lambda all_, new: all_.at[target].set(jnp.moveaxis(new, -1, 0), mode="drop"), results, written
        )
        taken = crew.taken + jnp.cumsum(free, dtype=jnp.int32)
        held = jnp.where(free, queue[jnp.minimum(taken - 1, slots)], crew.slots)
        fresh = free & (held < slots)
        given = jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), take(jobs, jnp.minimum(held, slots - 1)))
        states, running = vectorise(begin, fresh, (crew.states, crew.running), given, keep=True)
        return _Crew(held, jnp.minimum(taken[-1], slots), given, states, running), results

    def begin(_: Any, job: Any) -> tuple[Any, Array]:
        state = machine.init(job)
        return state, ~machine.done(job, state)

    def step(carried: tuple, job: Any) -> tuple:
        state, scratch = machine.advance(job, *carried[:2])
        return state, scratch, ~machine.done(job, state)

    def advance(carry: tuple) -> tuple:
        crew, scratch, results, usage = carry
        due = (~crew.running & ((crew.slots < slots) | (queue[crew.taken] < slots))).any()
        crew, results = lax.cond(due, refill, lambda *kept: kept, crew, results)
        usage = Usage(usage.useful + jnp.mean(crew.running, dtype=float), usage.rounds + 1)
        carried = crew.states, scratch, crew.running
        states, scratch, running = vectorise(step, crew.running, carried, crew.jobs, keep=True, fuse=fuse)
        return crew._replace(states=states, running=running), scratch, results, usage

    idle = _Crew(
        slots=jnp.full(lanes, slots, jnp.int32),
        taken=jnp.int32(0),
        jobs=in_every_lane(one_job),
        states=in_every_lane(jax.eval_shape(machine.init, one_job)),
        running=jnp.zeros(lanes, bool),
    )
    scratch = jax.tree.map(lambda x: jnp.broadcast_to(x[..., None], (*x.shape, lanes)), machine.scratch())
    carry = idle, scratch, results, Usage(jnp.zeros(()), jnp.zeros(()))
    *_, results, usage = lax.while_loop(
        lambda carry: (carry[0].slots < slots).any() | (queue[carry[0].taken] < slots), advance, carry
    )
    return results, usage


def _queue(machine: Machine, jobs: Any, wanted: Array) -> Array:
    """The wanted slots in the order of their turns, and then the number of slots, to mark an idle lane."""
    slots = len(wanted)
    if machine.length is None:
        return jnp.nonzero(wanted, size=slots + 1, fill_value=slots)[0].astype(jnp.int32)
    # One sort of whole numbers is the cheapest, and to half an octave is near enough.
    octaves = 2 * jnp.log2(jax.vmap(machine.length)(jobs).astype(jnp.float32) + 1)
    bits = slots.bit_length()
    most = min(62, (1 << 31 - bits) - 2)
    rank = jnp.where(wanted, most - jnp.clip(octaves, 0, most).astype(jnp.int32), most + 1)
    order = lax.sort(rank << bits | jnp.arange(slots, dtype=jnp.int32), is_stable=False)
    return jnp.append(jnp.where(order >> bits > most, slots, order & (1 << bits) - 1), jnp.int32(slots))


class _Crew(NamedTuple):
    """What the lanes hold, on a last axis. `taken` counts the places of the queue that have been dealt."""

    slots: Array
    taken: Array
    jobs: Any
    states: Any
    running: Array
