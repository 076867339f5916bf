"""What a sampler asks of the driver: passes over a batch, each stated for one draw."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap, sequential_vmap

from jaxsim.core.compiler.passes import Lanes, run_pass
from jaxsim.core.compiler.stages import trace_stages
from jaxsim.core.compiler.words import layout
from jaxsim.core.record import Record
from jaxsim.core.streams import Stream

# An accelerator sets memory aside whether or not it is used.
_SELDOM_BYTES = 2**31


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
        lanes, platform: how the passes run, and the platform planned for. A sampler never reads them.
    """

    _static = ("lanes", "platform")
    streams: Stream
    inputs: Any
    active: Array
    max_steps: Array
    lanes: Lanes
    platform: str

    def __init__(
        self, streams: Stream, inputs: Any, active: Array, max_steps: Array, lanes: Lanes, platform: str
    ) -> None:
        self._set(streams=streams, inputs=inputs, active=active, max_steps=max_steps)
        self._set(lanes=lanes, platform=platform)

    def run(self, machine: Machine, jobs: Any, where: Array | None = None, otherwise: Any = None) -> Any:
        """The machine's result for each active job for which `where` holds.

        `jobs` has the slots along its leading axis, and so has the result. Slots that do not run hold
        `otherwise`, or zeros.
        """
        wanted = self.active if where is None else self.active & where

        def begin(job: Any) -> tuple[Any, Array]:
            state = machine.init(job)
            return state, ~machine.done(job, state)

        def step(job: Any, state: Any, scratch: Any) -> tuple[Any, Any, Array]:
            state, scratch = machine.advance(job, state, scratch)
            return state, scratch, ~machine.done(job, state)

        scratch = jax.eval_shape(machine.scratch)
        stages, shared, shapes = trace_stages(begin, step, machine.result, _one_of(jobs), scratch)
        lengths = machine.length and jax.vmap(machine.length)(jobs)
        found = run_pass(stages, self.lanes, wanted, lengths, jax.tree.leaves(jobs), shared)
        otherwise = zeros_like(shapes, len(wanted)) if otherwise is None else otherwise
        return select(wanted, jax.tree.unflatten(jax.tree.structure(shapes), found), otherwise)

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
        shapes = jax.eval_shape(lambda job: work(job, scratch())[0], _one_of(jobs))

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

    def seldom(self, work: Callable[[Any, "Batch"], Any], given: Any, where: Array, otherwise: Any) -> Any:
        """`work(given, batch)` where it is wanted, for work with a vast scratch that few batches need.

        A batch that wants none does not touch that memory, and the members of a `vmap` take turns with it.
        `work` must close over nothing that is traced.
        """

        def if_wanted(given: Any, batch: Batch, otherwise: Any) -> Any:
            def found() -> Any:
                return select(batch.active, work(given, batch), otherwise)

            return lax.cond(batch.active.any(), found, lambda: otherwise)

        def in_turns(members: int, batched: list[Any], *arguments: Any) -> tuple[Any, Any]:
            axes = jax.tree.map(lambda flag: 0 if flag else None, tuple(batched))
            each = jax.vmap(sequential_vmap(if_wanted), axes, axis_size=members)
            same = jax.vmap(lambda given, batch, otherwise: otherwise, axes, axis_size=members)
            found = lax.cond(arguments[1].active.any(), each, same, *arguments)
            return found, jax.tree.map(lambda _: True, found)

        guarded = custom_vmap(if_wanted)
        guarded.def_vmap(in_turns)
        lanes = self.lanes._replace(masked=False, scratch_bytes=min(self.lanes.scratch_bytes, _SELDOM_BYTES))
        return guarded(given, self._with(active=self.active & where, lanes=lanes), otherwise)

    def within_memory(self, capacity: int, bytes_each: int) -> Iterator[int]:
        """Lengths of scratch to try in turn: one that all the lanes can afford, and then all `capacity`.

        The few draws that need that much go on in fewer lanes.
        """
        affordable, lanes = self.lanes.scratch_bytes // bytes_each, min(self.lanes.most, len(self.active))
        if self.platform != "cpu" and lanes > 1 and lanes * capacity > affordable:
            yield affordable // lanes
        yield capacity


def blank_words(like: Any) -> Array:
    """A row for `in_place` to keep a pytree of these shapes in, with every entry 0."""
    return jnp.zeros(layout(jax.tree.leaves(like))[1], jnp.uint32)


def in_place(
    function: Callable[[Any], tuple[Any, Any]], words: Array, like: Any, lanes: Lanes
) -> tuple[Any, Array]:
    """`function(state)` returns a result and the next state. This takes and returns the state as `words`.

    `like` has the state's shapes, and may hold 64-bit types that the caller has not enabled. In a kernel the
    members of a `vmap` take turns, and each writes only the entries that change, so a call in a `scan` costs
    nothing for the size of the state. The function runs with 64 bits enabled.
    """
    with jax.enable_x64(True):
        work = jax.jit(lambda state: function(state))
        shapes = jax.eval_shape(work, like)[0]
        stages, shared, _ = trace_stages(
            lambda _: (take(zeros_like(shapes, 1), 0), jnp.bool_(True)),
            lambda _, __, state: (*work(state), jnp.bool_(False)),
            lambda _, result: result,
            jax.eval_shape(lambda: blank_words(like)),
            like,
        )
    lanes = lanes._replace(masked=False, in_place=True)
    # With an axis of length 1 for the one slot, XLA would copy the words to change their layout.
    *found, words = run_pass(stages, lanes, jnp.bool_(True), None, [words], shared)
    return jax.tree.unflatten(jax.tree.structure(shapes), found), words


def _one_of(jobs: Any) -> Any:
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), jobs)
