"""The compiled program that fills a batch's slots: choosing it, and running it on one device or several."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import PartitionSpec

from jaxsim.core.compiler.passes import Lanes
from jaxsim.core.draws import Draws, Status, make_draws, status_if
from jaxsim.core.lanes import Batch
from jaxsim.core.memory import require_memory, scratch_bytes
from jaxsim.core.meshes import mesh_of
from jaxsim.core.numbers import float_type, is_traced
from jaxsim.core.options import MOST_STEPS, Options
from jaxsim.core.precision import standard_arithmetic
from jaxsim.core.streams import Stream, draw_streams
from jaxsim.core.task import Cost, Task

# An accelerator has a lane for each so many bytes of its scratch. The most fill an H100 once.
_BYTES_PER_LANE, _FEWEST_LANES, _MOST_LANES = 2**18, 2**10, 2**15
# On a CPU, masked lanes would mostly be idle with fewer draws, or with draws so long that a chunk has few.
_LEAST_MASKED_DRAWS, _LEAST_MASKED_EVEN_DRAWS, _MOST_MASKED_STEPS = 128, 5, 2**15
# The length of a scratch. It is the same for most models, since a change recompiles.
_SCRATCH_ON_A_CPU, _SCRATCH_ON_AN_ACCELERATOR, _LONGEST_FIRST_SCRATCH = 2**18, 2**14, 2**26


class Program(NamedTuple):
    """Everything that selects a compiled program, apart from shapes."""

    kernel: Callable[..., Draws]
    capacity: int | None
    lanes: Lanes
    platform: str
    devices: tuple[Any, ...] | None


def first_device(devices: tuple[Any, ...] | None) -> Any:
    """This process's first among those chosen, or else the one that `jax.default_device` or JAX prefers."""
    ours = (device for device in devices or () if device.process_index == device.client.process_index())
    default = next(ours, jax.config.jax_default_device)  # type: ignore[attr-defined]
    return jax.local_devices(backend=default)[0] if default is None or isinstance(default, str) else default


def choose_program(task: Task, options: Options, n: int | None) -> Program:
    device, buffer = first_device(options.devices), task.buffer
    room, on_a_cpu = scratch_bytes(device), device.platform == "cpu"
    most = options.lanes or default_lanes(device)
    # A batch that goes on from an earlier one keeps its program.
    masked = options.lanes > 1 if options.lanes else _gains_masked(task.cost, n + options.offset if n else 1)
    capacity = buffer and (options.capacity or buffer.capacity)
    if buffer and buffer.scratch_bytes:
        capacity = options.capacity or _first_scratch(buffer.capacity, on_a_cpu)
        if not on_a_cpu:
            most = _lanes_that_fit(
                most, buffer.capacity // 4 * buffer.scratch_bytes, room, options.lanes is not None
            )
    if buffer and capacity:
        each = buffer.scratch_bytes + buffer.width * float_type().itemsize
        require_memory(capacity * each, f"A draw with a capacity of {capacity:,}", device)
    lanes = Lanes(masked and on_a_cpu, most, room, options.forced_kernel())
    return Program(task.kernel, capacity, lanes, device.platform, None if n is None else options.devices)


def _gains_masked(cost: Cost, count: int) -> bool:
    if cost.even:
        return cost.masked and count >= _LEAST_MASKED_EVEN_DRAWS
    short = is_traced(cost.steps) or float(cost.steps) <= _MOST_MASKED_STEPS
    return cost.masked and short and count >= _LEAST_MASKED_DRAWS


def default_lanes(device: Any) -> int:
    return min(
        max(_power_of_two_within(scratch_bytes(device) // _BYTES_PER_LANE), _FEWEST_LANES), _MOST_LANES
    )


def _power_of_two_within(number: int) -> int:
    return 1 << max(number, 1).bit_length() - 1


def _first_scratch(least: int, on_a_cpu: bool) -> int:
    capacity = _SCRATCH_ON_A_CPU if on_a_cpu else _SCRATCH_ON_AN_ACCELERATOR
    while capacity < min(least, _LONGEST_FIRST_SCRATCH):
        capacity *= 4
    return capacity


def _lanes_that_fit(lanes: int, bytes_each: int, room: int, asked: bool) -> int:
    if lanes == 1 or lanes * bytes_each <= room:
        return lanes
    fewer = _power_of_two_within(room // bytes_each)
    if asked:
        warnings.warn(
            f"{lanes:,} lanes would need {lanes * bytes_each / 1e9:,.1f} GB for this model, so {fewer:,} are "
            "used. The draws are the same.",
            RuntimeWarning,
            stacklevel=6,
        )
    return fewer


def _check_slots(active: Array, jobs: tuple[Stream, Any], draws: Draws) -> None:
    """Everything has a row for each slot. A field without one would give all the draws one value."""
    # Imported late: a run whose programs are cached never comes here, and is spared a tenth of a second.
    import chex

    chex.assert_tree_shape_prefix((jobs, draws.value), active.shape)
    chex.assert_equal_shape([active, draws.status, draws.error_bound, draws.steps])


@standard_arithmetic()
def _fill(program: Program, plan: Any, jobs: tuple[Stream, Any], active: Array, max_steps: Array) -> Draws:
    keywords = {"capacity": program.capacity} if program.capacity else {}

    def on_one_device(plan: Any, jobs: tuple[Stream, Any], active: Array, max_steps: Array) -> Draws:
        batch = Batch(*jobs, active, max_steps, program.lanes, program.platform)
        draws = program.kernel(plan, batch, **keywords)
        _check_slots(active, jobs, draws)
        status = status_if(draws.steps > max_steps, Status.OUT_OF_STEPS, draws.status)
        return make_draws(draws.value, draws.steps, status, draws.error_bound)

    if program.devices is None or len(program.devices) == 1:
        return on_one_device(plan, jobs, active, max_steps)

    mesh = mesh_of(program.devices)

    def gathered(*arguments: Any) -> Draws:
        return jax.lax.all_gather(on_one_device(*arguments), mesh.axis_names, axis=1)

    # Slots are dealt out in turn, so that padding at the end idles no device.
    count, whole, split = len(program.devices), PartitionSpec(), PartitionSpec(mesh.axis_names)
    jobs, active = jax.tree.map(
        lambda x: jnp.concatenate([x[i::count] for i in range(count)]), (jobs, active)
    )
    draws = jax.shard_map(
        gathered,
        mesh=mesh,
        in_specs=(whole, split, split, whole),
        out_specs=whole,
        check_vma=False,
    )(plan, jobs, active, max_steps)
    return jax.tree.map(lambda x: x.reshape(len(active), *x.shape[2:]), draws)


@functools.partial(jax.jit, static_argnums=0)
def fill_chunk(
    program: Program, plan: Any, key: Array, indices: Array, inputs: Any, count: Array, max_steps: Array
) -> Draws:
    """The draws of `key` with the first `count` of these indices. −1 stands for its single draw."""
    single, folded = draw_streams(key, None), draw_streams(key, indices)
    streams = jax.tree.map(functools.partial(jnp.where, indices < 0), single, folded)
    return _fill(program, plan, (streams, inputs), jnp.arange(len(indices)) < count, max_steps)


@functools.partial(jax.jit, static_argnums=0)
def fill_traced(
    program: Program, plan: Any, streams: Stream, inputs: Any, valid: Array, max_steps: Array
) -> Draws:
    """All the draws in one call, perhaps with padding after them."""
    count = len(streams.key0)
    padding = -count % len(program.devices or [None]) if count else len(program.devices or [None])
    jobs = jax.tree.map(lambda x: jnp.pad(x, [(0, padding)] + [(0, 0)] * (x.ndim - 1)), (streams, inputs))
    budget = jnp.minimum(max_steps, MOST_STEPS).astype(jnp.int32)
    return _fill(program, plan, jobs, (jnp.arange(count + padding) < count) & valid, budget)
