"""From a key and a sampler's kernel to `Draws`: the contract that every verb keeps."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core.chunks import Program, draw_streams, run_chunks, run_traced
from jaxsim.core.draws import Draws, Status, make_draws, status_if
from jaxsim.core.errors import ModelError, UnfinishedError
from jaxsim.core.lanes import take
from jaxsim.core.numbers import is_traced, namespace, whole_number
from jaxsim.core.options import MOST_DRAWS, MOST_STEPS, Options
from jaxsim.core.progress import reporting
from jaxsim.core.streams import read_key

HOPELESS_WORK = 5e7
"""Predicted steps for one draw above which a call with no `max_steps` is refused."""
ACCELERATOR_LANES = 4096
MOST_NUMBERS = 2**29
"""The size up to which an output is grown unasked."""

_REMEDIES = {
    Status.OUT_OF_STEPS: "ran out of steps: call again with the same key and a larger max_steps "
    f"(--max-steps, at most {MOST_STEPS:.0e}), which finishes these same draws",
    Status.INVALID_MODEL: "met an invalid model: build it with its constructor to see why",
    Status.BUFFER_FULL: "filled a buffer: call again with the same key and a larger capacity",
    Status.HOPELESS: "were predicted to be hopeless: pass max_steps to try them",
    Status.OUT_OF_PRECISION: "need finer numbers than this float type: use float64 or a larger tolerance",
}


class Task(NamedTuple):
    """What a family hands to `run`.

    Attributes:
        kernel: `kernel(plan, batch, **static)`, a module-level function that returns `make_draws(...)`
            with the slots of the `Batch` along the leading axis.
        plan: the kernel's numbers, as a pytree. Changing them does not recompile.
        static: hashable keywords of the kernel, which do recompile.
        valid: whether the model is valid. A traced one that is not yields a status.
        work: the predicted mean steps of a draw.
        cause: why the work may be hopeless, and what to change.
        capacity: if the kernel takes the keyword `capacity`, a first choice. The user's option overrides
            it; otherwise it doubles for draws that report a full buffer.
        width: about how many numbers a slot takes, for each unit of capacity if there is one.
        slots: the most draws that a lone lane makes in one compiled call. Every call pays for them all, so
            more suit only draws of about a microsecond.
        admit: called with the number of draws, to refuse a batch that would not fit in memory.
        scratch: if the capacity sizes a lane's scratch and no output, its numbers for each unit.
        inputs: a pytree that the kernel gets for each slot as `Batch.inputs`, such as a start.
        inputs_vary: whether `inputs` has a leading axis of draws, or serves them all.
    """

    kernel: Callable[..., Draws]
    plan: Any
    static: Mapping[str, Hashable] = {}
    valid: Any = True
    work: Any = 1.0
    cause: str = "Lower the load"
    capacity: int | None = None
    width: int = 64
    slots: int = 4096
    admit: Callable[[int], None] = lambda count: None
    scratch: int = 0
    inputs: Any = None
    inputs_vary: bool = False


Samplers = dict[type, dict[str, Callable[..., Task]]]
"""A family's verbs: for each model class and verb, `make_task(model, options, **the verb's keywords)`."""


def run(key: Array, n: int | None, task: Task, options: Options) -> Draws:
    """One draw for `key`, or `n` of them with draw i made from `fold_in(key, i)`."""
    key = read_key(key)
    count = 1 if n is None else whole_number("n", n, least=0)
    if options.offset + count > MOST_DRAWS:
        raise ModelError(f"n is {n}: one key gives at most {MOST_DRAWS:,} draws. Use several keys.")
    task.admit(count)
    status = _status_before_drawing(task, options)
    budget = MOST_STEPS if options.max_steps is None else options.max_steps
    platform = options.devices[0].platform if options.devices else jax.default_backend()
    lanes = options.lanes or (1 if platform == "cpu" else ACCELERATOR_LANES)
    capacity = task.capacity and (options.capacity or task.capacity)
    if capacity and task.scratch:
        lanes = min(lanes, max(1, MOST_NUMBERS // 4 // (capacity * task.scratch)))
    program = Program(
        task.kernel,
        tuple(sorted(task.static.items())),
        capacity=capacity,
        lanes=min(lanes, 1 << max(count - 1, 0).bit_length()),
        devices=None if n is None else options.devices,
    )
    indices = np.arange(options.offset, options.offset + count, dtype=np.uint32)
    inputs = _inputs_by_draw(task, n)
    # Under `jit` even concrete arguments give traced results, so ask a result.
    if is_traced(task.plan, inputs, status, budget, draw_streams(key, None)):
        streams = draw_streams(key, None if n is None else jnp.arange(count) + options.offset)
        draws = take(run_traced(program, task.plan, streams, inputs, status == 0, budget), slice(count))
        draws = _with_status(draws, status)
        return take(draws, 0) if n is None else draws

    with reporting(options.progress, count) as advance:

        def draw(program: Program, rows: Any, advance: Callable[[int], None]) -> Draws:
            width = task.width * (1 if task.scratch else program.capacity or 1)
            return run_chunks(
                program, task.plan, key, None if n is None else indices[rows], take(inputs, rows), budget,
                valid=bool(status == 0), work=float(task.work), width=width, lone_slots=task.slots,
                advance=advance,
            )  # fmt: skip

        draws = draw(program, slice(None), advance)
        while options.capacity is None and program.capacity and (full := _full(draws)).size:
            if 2 * program.capacity * (task.scratch * program.lanes or task.width * full.size) > MOST_NUMBERS:
                break
            program = program._replace(capacity=2 * program.capacity)
            draws = _merge(draws, full, draw(program, full, lambda _: None))
    if status != 0:
        draws = _with_status(draws, status)
    draws = jax.device_put(take(draws, 0) if n is None else draws)
    if options.throw:
        raise_if_unfinished(draws)
    return draws


def output_capacity(options: Options, choose: Callable[[], float], *inputs: Any) -> int:
    """The first length of an output that varies: the user's, or `choose()` if `inputs` are concrete.

    A choice is rounded up to a power of two, so that similar models share a compiled program.
    """
    if options.capacity is not None:
        return options.capacity
    if is_traced(inputs):
        raise ModelError("The length of this output cannot be chosen under tracing: pass capacity=.")
    return 1 << max(int(np.ceil(choose())) - 1, 1).bit_length()


def raise_if_unfinished(draws: Draws) -> None:
    status = np.atleast_1d(draws.status)
    codes, counts = np.unique(status[status != 0], return_counts=True)
    if len(codes):
        causes = (
            f"{count:,} of {status.size:,} draws {_REMEDIES[Status(code)]}."
            for code, count in zip(codes, counts, strict=True)
        )
        warning = "Using only the finished draws would bias the result."
        raise UnfinishedError(" ".join((*causes, warning)), draws)


def _inputs_by_draw(task: Task, n: int | None) -> Any:
    def spread(leaf: Any) -> Any:
        xp = namespace(leaf)
        if not task.inputs_vary:
            return xp.broadcast_to(leaf, (1 if n is None else n, *xp.shape(leaf)))
        if len(leaf) != n:
            raise ModelError(
                f"start holds {len(leaf)} states, but n is {n}: give one start, or n={len(leaf)}."
            )
        return xp.asarray(leaf)

    return jax.tree.map(spread, task.inputs)


def _status_before_drawing(task: Task, options: Options) -> Any:
    limit = HOPELESS_WORK if options.max_steps is None else np.inf
    if is_traced(task.valid, task.work):
        hopeless = status_if(jnp.asarray(task.work) > limit, Status.HOPELESS)
        return status_if(jnp.logical_not(task.valid), Status.INVALID_MODEL, hopeless)
    if not task.valid:
        return int(Status.INVALID_MODEL)
    if float(task.work) > limit:
        raise ModelError(
            f"One draw is predicted to take {float(task.work):.1e} steps, which is hopeless. "
            f"{task.cause}, or pass max_steps (--max-steps) to try anyway."
        )
    return int(Status.OK)


@jax.jit
def _with_status(draws: Draws, status: Array) -> Draws:
    combined = jnp.where(status != 0, jnp.int32(status), draws.status)
    return make_draws(draws.value, draws.steps, combined, draws.error_bound)


def _full(draws: Draws) -> np.ndarray:
    return np.flatnonzero(draws.status == Status.BUFFER_FULL)


def _merge(draws: Draws, places: np.ndarray, redone: Draws) -> Draws:
    """`draws` with `redone` at `places`, padded to the new capacity."""

    def merge(old: np.ndarray, new: np.ndarray) -> np.ndarray:
        shape = (len(old), *new.shape[1:])
        merged = np.full(shape, {"f": np.inf, "i": -1, "b": False}[old.dtype.kind], old.dtype)
        merged[~draws.ok] = np.nan if old.dtype.kind == "f" else merged[~draws.ok]
        merged[tuple(map(slice, old.shape))] = old
        merged[places] = new
        return merged

    return jax.tree.map(merge, draws, redone)
