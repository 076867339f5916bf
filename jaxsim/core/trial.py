"""The first use of a kernel on a GPU: a few of its draws are checked against the CPU's."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core.chunks import Request, concrete_settings, run_chunks
from jaxsim.core.draws import Draws, make_draws
from jaxsim.core.entries import entry, put
from jaxsim.core.lanes import Batch, Machine
from jaxsim.core.memory import blaming_memory, host_device
from jaxsim.core.numbers import epsilon, float_type
from jaxsim.core.options import MOST_STEPS
from jaxsim.core.program import Program, first_device
from jaxsim.core.streams import Stream
from jaxsim.core.task import Task

_DRAWS = 8
_PROBE_LENGTH = 64
_passed: dict[Any, bool] = {}


def after_trial(program: Program, task: Task, request: Request) -> Program:
    """`program`, or its plain form if its kernels fail on this GPU or differ from the CPU's."""
    if program.platform != "gpu" or program.lanes.kernel is not None or not (request.size and task.valid):
        return program
    few = request.only(np.arange(min(request.size, _DRAWS)))
    leaves, structure = jax.tree.flatten((task.plan, few.inputs))
    shape = first_device(program.devices), program, structure, tuple(map(np.shape, leaves)), float_type()
    if shape not in _passed:
        fault = _fault(program, task._replace(pick=lambda value: value), few)
        _passed[shape] = fault is None
        if fault:
            warnings.warn(
                f"A kernel {fault} on this GPU, so the slower plain path is used. Please report this. "
                "kernel=False (JAXSIM_KERNEL=off) goes straight there.",
                RuntimeWarning,
                stacklevel=2,
            )
    return program if _passed[shape] else _plain(program)


def after_probe(program: Program) -> Program:
    """`after_trial` for a traced call. Its own draws cannot be made yet, so a small sampler's stand in."""
    if program.platform != "gpu" or program.lanes.kernel is not None:
        return program
    probe = program._replace(kernel=_probe, capacity=None)
    with jax.core.eval_context(), concrete_settings(float_type()):
        request = Request(jax.random.key(0, impl="threefry2x32"), range(_DRAWS), None, MOST_STEPS)
        passed = after_trial(probe, Task(_probe, np.linspace(1, 2, _PROBE_LENGTH)), request) == probe
    return program if passed else _plain(program)


def _plain(program: Program) -> Program:
    return program._replace(lanes=program.lanes._replace(kernel=False))


def _fault(program: Program, task: Task, request: Request) -> str | None:
    def drawn(program: Program) -> list[np.ndarray]:
        with blaming_memory(request.size):
            return jax.tree.leaves(run_chunks(program, task, request, lambda _: None))

    try:
        found = drawn(program)
    except jax.errors.JaxRuntimeError as error:
        return f"failed ({str(error):.200})"
    if (host := host_device()) is None:
        expected = drawn(_plain(program))
    else:
        with jax.default_device(host):
            expected = drawn(program._replace(platform="cpu", devices=None))
    return None if all(map(_agree, found, expected)) else "gave other draws than it should"


def _agree(found: np.ndarray, expected: np.ndarray) -> bool:
    """What XLA computes between the passes is rounded differently on each platform."""
    if found.dtype.kind != "f":
        return np.array_equal(found, expected)
    slack = epsilon() ** 0.6 * np.max(np.abs(expected), where=np.isfinite(expected), initial=0)
    return np.allclose(found, expected, rtol=0, atol=slack, equal_nan=True)


def _probe(scales: Array, batch: Batch) -> Draws:
    """A walk to a level, with what kernels rest on: a table, an arena, a branch and an uneven loop."""

    def step(stream: Stream, state: tuple[Array, Array]) -> tuple[Array, Array]:
        steps, heights = state
        height = entry(heights, steps) + entry(scales, steps) * stream.exponential(steps)
        height = jax.lax.cond(stream.uniform(steps, 1) < 0.5, jnp.expm1, jnp.sqrt, height / 4)
        return steps + 1, put(heights, steps + 1, height)

    machine = Machine(
        init=lambda stream: (jnp.int32(0), jnp.zeros_like(scales)),
        step=step,
        done=lambda stream, state: (state[1].max() > 2) | (state[0] >= len(scales) - 1),
    )
    steps, heights = batch.run(machine, batch.streams)
    return make_draws(heights, steps)
