"""Masked lanes that advance draws together, and refill as the draws finish."""

import math
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core.compiler import words
from jaxsim.core.compiler.plain.rules import Value
from jaxsim.core.compiler.plain.vectorise import vectorise
from jaxsim.core.compiler.stages import Stages
from jaxsim.core.compiler.steps import Variable
from jaxsim.core.errors import ModelError

# The lanes' copies of an array are addressed together, in 32 bits.
_MOST_PLACES = 2**31 - 1


class _Crew(NamedTuple):
    """What the lanes hold, on a last axis. `taken` counts the places of the queue that have been dealt."""

    slots: Array
    taken: Array
    jobs: dict[int, Array]
    state: list[Array]
    running: Array


def lanes_that_fit(stages: Stages, lanes: int, scratch_bytes: int) -> int:
    """At most `lanes`: as many as can be addressed, and can hold what their loops carry in so much memory."""
    held = [stages.state + stages.scratch, *(one.outputs for steps in stages for one in steps.everything())]
    largest = max((math.prod(variable.shape) for some in held for variable in some), default=0)
    if largest > _MOST_PLACES:
        raise ModelError(f"A draw would hold an array of {largest:,} numbers: lower its capacity or horizon.")
    most = max(sum(math.prod(one.shape) * one.dtype.itemsize for one in some) for some in held)
    return max(min(lanes, _MOST_PLACES // max(largest, 1), scratch_bytes // max(most, 1)), 1)


def masked_lanes(
    stages: Stages, wanted: Array, operands: Sequence[Array], lengths: Array | None, lanes: int
) -> list[Array]:
    """The results of the wanted slots. An operand has a row for each slot, or one for all."""
    scratch = [jnp.zeros((*one.shape, lanes), one.dtype) for one in stages.scratch]
    return _run(stages, wanted, operands, lengths, lanes, scratch)[1]


def lanes_in_place(stages: Stages, grid: tuple[int, ...], operands: Sequence[Array]) -> list[Array]:
    """The results of all the slots in a grid, and last their scratch. Each has a lane to itself."""
    slots, axes = math.prod(grid), len(grid)
    if lanes_that_fit(stages, slots, sys.maxsize) < slots:
        raise ModelError(f"{slots:,} states are too many to address together: use fewer, or less capacity.")

    def rows(operand: Array, shared: bool) -> Array:
        if shared and math.prod(operand.shape[:axes]) == 1:
            return operand.reshape(1, *operand.shape[axes:])
        return jnp.broadcast_to(operand, grid + operand.shape[axes:]).reshape(slots, *operand.shape[axes:])

    operands = [rows(operand, number > 0) for number, operand in enumerate(operands)]
    scratch = jax.vmap(lambda row: words.unpacked(row, stages.scratch), out_axes=-1)(operands[0])
    scratch, results = _run(stages, jnp.ones(slots, bool), operands, None, slots, scratch)
    return [one.reshape(grid + one.shape[1:]) for one in (*results, jax.vmap(words.packed, -1)(scratch))]


def _run(
    stages: Stages,
    wanted: Array,
    operands: Sequence[Array],
    lengths: Array | None,
    lanes: int,
    scratch: list[Array],
) -> tuple[list[Array], list[Array]]:
    """The lanes' scratch at the end, and the results."""
    slots, queue = len(wanted), _queue(wanted, lengths)
    own = [number for number, operand in enumerate(operands) if len(operand) > 1]

    def zeros(variables: Sequence[Variable]) -> list[Array]:
        return [jnp.zeros((*one.shape, lanes), one.dtype) for one in variables]

    def given(jobs: dict[int, Array]) -> list[Value]:
        return [Value(jobs[k], True) if k in jobs else Value(x[0], False) for k, x in enumerate(operands)]

    def in_lanes(arrays: Sequence[Array]) -> list[Value]:
        return [Value(array, True, object()) for array in arrays]

    def refill(crew: _Crew, results: list[Array]) -> tuple[_Crew, list[Array]]:
        free, finished = ~crew.running, ~crew.running & (crew.slots < slots)
        written = vectorise(stages.result, finished, given(crew.jobs) + in_lanes(crew.state))
        target = jnp.where(finished, crew.slots, slots)
        pairs = zip(results, written, strict=True)
        results = [all_.at[target].set(jnp.moveaxis(new, -1, 0), mode="drop") for all_, new in pairs]
        taken = crew.taken + jnp.cumsum(free, dtype=jnp.int32)
        held = jnp.where(free, queue[jnp.minimum(taken - 1, slots)], crew.slots)
        jobs = {number: jnp.moveaxis(operands[number][jnp.minimum(held, slots - 1)], 0, -1) for number in own}
        kept = in_lanes([*crew.state, crew.running])
        *state, running = vectorise(stages.begin, free & (held < slots), given(jobs), kept)
        return _Crew(held, jnp.minimum(taken[-1], slots), jobs, state, running), results

    def advance(carry: tuple) -> tuple:
        crew, scratch, results = carry
        due = (~crew.running & ((crew.slots < slots) | (queue[crew.taken] < slots))).any()
        crew, results = lax.cond(due, refill, lambda *kept: kept, crew, results)
        kept, count = in_lanes([*crew.state, *scratch, crew.running]), len(crew.state)
        *after, running = vectorise(stages.step, crew.running, given(crew.jobs) + kept[:-1], kept)
        return crew._replace(state=after[:count], running=running), after[count:], results

    idle = _Crew(
        slots=jnp.full(lanes, slots, jnp.int32),
        taken=jnp.int32(0),
        jobs=dict(zip(own, zeros([stages.operands[number] for number in own]), strict=True)),
        state=zeros(stages.state),
        running=jnp.zeros(lanes, bool),
    )
    empty = [jnp.zeros((slots, *one.shape), one.dtype) for one in stages.result.outputs]
    first: Any = idle, scratch, empty
    return lax.while_loop(
        lambda carry: (carry[0].slots < slots).any() | (queue[carry[0].taken] < slots), advance, first
    )[1:]


def _queue(wanted: Array, lengths: Array | None) -> Array:
    """The wanted slots in the order of their turns, and then the number of slots, to mark an idle lane."""
    slots = len(wanted)
    if lengths is None:
        return jnp.nonzero(wanted, size=slots + 1, fill_value=slots)[0].astype(jnp.int32)
    # One sort of whole numbers is the cheapest, and to half an octave is near enough.
    octaves = 2 * jnp.log2(lengths.astype(jnp.float32) + 1)
    bits = slots.bit_length()
    most = min(62, (1 << 31 - bits) - 2)
    rank = jnp.where(wanted, most - jnp.clip(octaves, 0, most).astype(jnp.int32), most + 1)
    order = lax.sort(rank << bits | jnp.arange(slots, dtype=jnp.int32), is_stable=False)
    return jnp.append(jnp.where(order >> bits > most, slots, order & (1 << bits) - 1), jnp.int32(slots))
