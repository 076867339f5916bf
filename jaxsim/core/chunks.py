"""Spreading a batch over compiled calls, cores and devices. No choice made here changes a draw."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxsim.core.compiler.kernel.cpu import MASKED
from jaxsim.core.draws import Draws
from jaxsim.core.lanes import take
from jaxsim.core.memory import require_memory
from jaxsim.core.numbers import float_type
from jaxsim.core.precision import standard_arithmetic
from jaxsim.core.program import Program, fill_chunk, first_device
from jaxsim.core.task import Task

_NUMBERS_PER_CHUNK = 2**20
# Every call pays for all its slots, so the larger number suits only draws that hold next to nothing.
_SLOTS, _MOST_SLOTS, _NARROW, _EVEN_SLOTS = 2**12, 2**14, 8, 64
# On an accelerator, empty slots cost little while they are no more than this, or hold no more numbers.
_LEAST_WIDE_SLOTS, _CHEAP_NUMBERS = 256, 2**24
# A fraction of a second, so that progress shows and an interrupt leaves little running.
_STEPS_PER_CHUNK = 2**22
# Some milliseconds, which is what a call takes with its slots empty.
_LEAST_STEPS_PER_CHUNK = 2**16
# With this many, the wait for the last draws of a call idles the lanes little.
_DRAWS_PER_LANE = 4

program_store: ContextVar[Callable[..., Draws] | None] = ContextVar("program_store", default=None)
"""If set, `store(fill, program, *arguments)` stands in for `fill(program, *arguments)` on one device.
The command sets it to keep programs on disk."""


class Request(NamedTuple):
    """The draws of `key` with these indices, or its single draw if they are None, and their inputs."""

    key: Array
    indices: Sequence[int] | np.ndarray | None
    inputs: Any
    max_steps: int

    def only(self, rows: np.ndarray) -> "Request":
        indices = None if self.indices is None else np.asarray(self.indices)[rows]
        return self._replace(indices=indices, inputs=take(self.inputs, rows))

    @property
    def size(self) -> int:
        return 1 if self.indices is None else len(self.indices)


@contextlib.contextmanager
def concrete_settings(floats: np.dtype) -> Iterator[None]:
    """What a concrete call runs under. Each thread enters it, since any difference would compile again.

    A caller's mesh is lifted, because it would refuse arrays that lie on one device.
    """
    with jax.enable_x64(floats == np.float64), standard_arithmetic(), jax.set_mesh(None):
        yield


def run_chunks(program: Program, task: Task, request: Request, advance: Callable[[int], None]) -> Draws:
    """Concrete draws as NumPy arrays, made a chunk at a time in bounded memory."""
    devices, threads = _workers(program, request.size)
    program = program._replace(devices=devices)
    layout = _layout(program, task, request.size, threads)
    chunk = _chunk_maker(program, task, request, layout.slots)
    if request.size <= layout.least:
        results = chunk(0, request.size)
        advance(request.size)
        return results

    # An empty chunk compiles once, before the threads start, and gives the shapes.
    shapes = chunk(0, 0)
    each = sum(x.itemsize * int(np.prod(x.shape[1:])) for x in jax.tree.leaves(shapes))
    # The results are copied once more, into JAX's arrays.
    require_memory(2 * each * request.size, f"{request.size:,} draws")
    results = jax.tree.map(lambda x: np.empty((request.size, *x.shape[1:]), x.dtype), shapes)

    def store(span: tuple[int, int]) -> int:
        first, last = span
        for whole, part in zip(jax.tree.leaves(results), jax.tree.leaves(chunk(first, last)), strict=True):
            whole[first:last] = part
        return last - first

    for finished in _map(store, _spans(request.size, layout, threads), threads):
        advance(finished)
    return results


class _Layout(NamedTuple):
    """The slots of a call, and a chunk's least and most draws. A `round` fills the lanes once."""

    slots: int
    least: int
    most: int
    round: int = 1


def _layout(program: Program, task: Task, count: int, threads: int) -> _Layout:
    """As far as it is cheap, one number of slots serves every count, so that a new one compiles nothing."""
    spread, work = len(program.devices or [None]), max(1.0, float(task.cost.steps))
    width = task.cost.width + (task.buffer.width * (program.capacity or 0) if task.buffer else 0)
    if program.platform != "cpu":
        # A call holds its results a few times over.
        room = program.lanes.scratch_bytes // (4 * float_type().itemsize * width)
        asked = 1 if count == 1 else max(count, _LEAST_WIDE_SLOTS, _CHEAP_NUMBERS // width)
        slots = max(1, min(1 << (asked - 1).bit_length(), _DRAWS_PER_LANE * program.lanes.most, room))
        return _Layout(spread * slots, spread * slots, spread * slots)
    lanes = MASKED.lanes if program.lanes.masked else 1
    most_slots = _EVEN_SLOTS if task.cost.even else _MOST_SLOTS if width <= _NARROW else _SLOTS
    slots = max(min(most_slots, _NUMBERS_PER_CHUNK // width) // lanes, 1) * lanes
    fewest = lanes * (1 if task.cost.even or lanes == 1 else _DRAWS_PER_LANE)
    least, most = (
        spread * min(max(int(steps / work), fewest), slots)
        for steps in (_LEAST_STEPS_PER_CHUNK, _STEPS_PER_CHUNK)
    )
    return _Layout(spread * slots, most if threads == 1 else least, most, spread * lanes)


def _chunk_maker(program: Program, task: Task, request: Request, slots: int) -> Callable[[int, int], Draws]:
    several = len(program.devices or ()) > 1
    plan = jax.device_get(task.plan) if several else jax.device_put(task.plan, first_device(program.devices))
    fill: Callable[..., Draws] = fill_chunk
    if program.devices is None and (kept := program_store.get()):
        fill = functools.partial(kept, fill)

    def chunk(first: int, last: int) -> Draws:
        part = [-1] if request.indices is None else request.indices[first:last]
        indices = np.arange(part.start, part.stop) if isinstance(part, range) else np.asarray(part)
        given = jax.tree.map(lambda x: _padded(x[first:last], slots), request.inputs)
        count, budget = np.int32((last - first) * bool(task.valid)), np.int32(request.max_steps)
        draws = fill(
            program, plan, request.key, _padded(indices.astype(np.int32), slots), given, count, budget
        )
        # Unlike a copy to the host, this wait gives way to an interrupt.
        draws = jax.block_until_ready(draws._replace(value=task.pick(draws.value)))
        return take(jax.device_get(draws), slice(last - first))

    return chunk


def _spans(count: int, layout: _Layout, threads: int) -> Iterator[tuple[int, int]]:
    """Where each chunk starts and stops. They shrink toward the end, so that threads finish together."""
    first = 0
    while first < count:
        size = min(max((count - first) // (2 * threads), layout.least), layout.most)
        size -= size % layout.round
        yield first, min(first + size, count)
        first += size


def _padded(rows: np.ndarray, slots: int) -> np.ndarray:
    padded = np.zeros((slots, *rows.shape[1:]), rows.dtype)
    padded[: len(rows)] = rows
    return padded


def _workers(program: Program, count: int) -> tuple[tuple[Any, ...] | None, int]:
    """The devices to use, and the threads that feed them. By default every local core works."""
    if program.devices is not None or count == 1:
        return program.devices, 1
    if len(present := jax.local_devices(backend=program.platform)) > 1:
        return tuple(present), 1
    return None, usable_cores() if program.platform == "cpu" else 1


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _map(function: Callable[[Any], int], items: Iterator[Any], threads: int) -> Iterator[int]:
    if threads == 1:
        yield from map(function, items)
        return
    floats = float_type()

    def as_the_caller(item: Any) -> int:
        with concrete_settings(floats):
            return function(item)

    pool = ThreadPoolExecutor(threads)
    try:
        yield from pool.map(as_the_caller, items)
    finally:
        # After an interrupt, the calls that have begun are left to end by themselves.
        pool.shutdown(wait=False, cancel_futures=True)
