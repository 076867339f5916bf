"""A pass that changes its state where it lies gives what the function gives, and copies nothing."""

import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxsim.core.compiler import words
from jaxsim.core.compiler.kernel import cpu, cuda
from jaxsim.core.compiler.passes import Lanes
from jaxsim.core.entries import add, entry, put
from jaxsim.core.lanes import blank_words, in_place

TYPES = {"flags": (bool, 7), "bytes": (np.int8, 3), "none": (np.int32, 0), "heap": (np.float32, 999)}
LIKE = {name: jax.ShapeDtypeStruct((size,), dtype) for name, (dtype, size) in TYPES.items()}
LIKE |= {"clock": jax.ShapeDtypeStruct((), np.int64), "times": jax.ShapeDtypeStruct((2, 30), np.int64)}
LENGTH = len(blank_words(LIKE))


def changed(turns, amount, state):
    def turn(number, state):
        clock = state["clock"] + 2**40 + turns
        place = (clock % 997).astype(np.int32)
        heap = lax.cond(place % 3 > 0, lambda x: add(x, place, amount), lambda x: x, state["heap"])
        flags, times = (
            put(state["flags"], number, amount > 1),
            put(state["times"], number, clock + np.arange(30)),
        )
        return state | {
            "clock": clock,
            "heap": heap,
            "flags": flags,
            "times": times,
            "bytes": state["bytes"] - 1,
        }

    old = entry(state["heap"], turns)
    state = lax.fori_loop(np.int32(0), turns, turn, state)
    return (old + state["heap"].sum(), (state["clock"] >> 40).astype(np.int32)), state


def three_calls(kernel, turns, amount):
    def call(row, _):
        lanes = Lanes(False, 64, 2**30, kernel)
        return in_place(functools.partial(changed, turns, amount), row, LIKE, lanes)[::-1]

    return lax.scan(call, blank_words(LIKE), length=3)


def nested(function):
    return jax.jit(jax.vmap(jax.vmap(function, (0, None)), (None, 0)))


GIVEN = np.array([0, 3, 1, 9], np.int32), np.array([0.5, 2, 3], np.float32)


@pytest.mark.parametrize("way", ["lone", "threads", "plain"])
def test_each_member_of_nested_vmaps_keeps_its_own_state(way, float32, monkeypatch):
    if way == "threads":
        monkeypatch.setattr(cpu, "LONE", cuda.THREADS)
        monkeypatch.setattr(cpu, "call", functools.partial(cpu.call, threads=32))
    rows, results = nested(functools.partial(three_calls, way != "plain"))(*GIVEN)
    assert rows.dtype == np.uint32

    def directly(turns, amount):
        first = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), LIKE)
        return lax.scan(lambda state, _: changed(turns, amount, state)[::-1], first, length=3)

    with jax.enable_x64(True):
        states, expected = nested(directly)(*GIVEN)
        found = jax.jit(jax.vmap(jax.vmap(lambda row: words.unpacked(row, jax.tree.leaves(LIKE)))))(rows)
    for ours, theirs in zip([*found, *results], [*jax.tree.leaves(states), *expected], strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)


def test_the_state_that_was_given_is_left_as_it_was():
    call = jax.jit(
        lambda row: in_place(functools.partial(changed, np.int32(2), 1.0), row, LIKE, Lanes(False, 1, 2**30))
    )
    blank = blank_words(LIKE)
    _, once = call(blank)
    assert call(once)[0][1] == call(once)[0][1] == 4 and not blank.any()


def test_a_scan_copies_no_state(float32):
    def rollout(turns, amounts):
        def step(turns, amount, row):
            return in_place(functools.partial(changed, turns, amount), row, LIKE, Lanes(False, 64, 2**30))

        first = jnp.zeros((len(turns), LENGTH), np.uint32)
        return lax.scan(
            lambda rows, amount: jax.vmap(step, (0, None, 0))(turns, amount, rows)[::-1], first, amounts
        )[1]

    traced = jax.jit(rollout).trace(*GIVEN)
    lines = [
        line
        for line in traced.lower().compile().as_text().splitlines()
        if "/while/body" in line or " copy(" in line
    ]
    makers = [re.search(rf"= \(?.*?,{LENGTH}\]\S* (?:\S+ )*?([\w-]+)\(", line) for line in lines]
    assert {found[1] for found in makers if found} == {"custom-call", "get-tuple-element"}
    on_cuda = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "xla.gpu.ptx" in on_cuda and "output_operand_alias<" in on_cuda
    assert "custom_call" not in jax.export.export(jax.jit(rollout), platforms=["tpu"])(*GIVEN).mlir_module()
