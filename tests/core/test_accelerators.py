"""What the driver decides for an accelerator. Stand-ins give its memory, and the CPU runs its programs."""

import warnings
from typing import NamedTuple

import jax
import numpy as np
import pytest

import jaxsim as js
from jaxsim.core import batch, chunks, memory, program, trial
from jaxsim.core.options import Options
from jaxsim.core.task import Buffer, Cost, Task
from tests.checks import assert_same_draws
from tests.core.toy import geometric, kernel

KEY, GB = jax.random.key(0), 10**9


class Card(NamedTuple):
    size: float
    platform: str = "gpu"
    process_index: int = 0

    @property
    def client(self):
        return jax.devices()[0].client

    def memory_stats(self):
        return {"bytes_limit": self.size}


def chosen(card, task, n, **options):
    return program.choose_program(task, Options(devices=(card,), **options), n)


def slots(card, task, n):
    return chunks._layout(chosen(card, task, n), task, n, 1).slots


def test_lanes_and_scratch_follow_the_memory():
    small, large = (chosen(Card(size * GB), Task(kernel, 0.2), 10**6).lanes for size in (6, 80))
    assert (small.most, small.scratch_bytes, large.most, large.scratch_bytes) == (
        4096,
        1.5 * GB,
        32768,
        20 * GB,
    )


def test_lanes_asked_for_are_used_or_the_user_is_told():
    def lanes(events, asked):
        task = Task(kernel, 0.2, buffer=Buffer(events, scratch_bytes=18))
        return chosen(Card(6 * GB), task, 10**6, lanes=asked).lanes.most

    assert lanes(4096, 4096) == 4096 and lanes(4096, 3000) == 3000
    with pytest.warns(RuntimeWarning, match="4,096 lanes would need 77.3 GB.*so 64 are used"):
        assert lanes(2**22, 4096) == 64


def test_one_program_serves_every_batch_and_a_single_draw_has_one_slot():
    card, task = Card(80 * GB), Task(kernel, 0.2)
    assert len({(chosen(card, task, n), slots(card, task, n)) for n in (256, 16_384, 10**6)}) == 1
    assert slots(card, task, 1) == 1


@pytest.mark.parametrize(
    ("task", "n", "numbers"),
    [
        (Task(kernel, 0.2, buffer=Buffer(2**17, 9)), 4096, 9 * 2**17),
        (Task(kernel, 0.2, cost=Cost(width=8 * 1024, even=True)), 65_536, 8 * 1024),
    ],
    ids=["long paths", "histograms"],
)
def test_a_batch_is_split_into_calls_that_fit(task, n, numbers):
    assert 0.2 * GB < slots(Card(6 * GB), task, n) * numbers * 8 < 0.4 * GB


def test_results_that_would_crowd_an_accelerator_stay_on_the_host(monkeypatch):
    places = []
    monkeypatch.setattr(jax, "device_put", lambda results, device: places.append(device))
    for size in (10, 1000):
        memory.placed([np.zeros(size)], Card(4000))
    assert places == [None, jax.devices("cpu")[0]]


@pytest.mark.parametrize(
    "text", ["Out of memory allocating 9 bytes", "Error allocating device buffer: 9.00G"]
)
def test_each_platforms_lack_of_memory_is_a_model_error(text):
    with pytest.raises(js.ModelError, match="memory ran out"), memory.blaming_memory(5):
        raise jax.errors.JaxRuntimeError(text)


@pytest.fixture
def gpu(monkeypatch):
    """Plans as for a GPU. It gives a function that spoils what kernels make there."""
    choose, run_chunks, faults = batch.choose_program, chunks.run_chunks, [lambda draws: draws]

    def as_for_a_gpu(*given):
        return choose(*given)._replace(platform="gpu", devices=tuple(jax.devices()))

    def spoiled(program, *given):
        draws = run_chunks(program, *given)
        return faults[-1](draws) if program.platform == "gpu" and program.lanes.kernel is not False else draws

    monkeypatch.setattr(batch, "choose_program", as_for_a_gpu)
    monkeypatch.setattr(trial, "_passed", {})
    for module in (batch, trial):
        monkeypatch.setattr(module, "run_chunks", spoiled)
    return faults.append


def fails(draws):
    raise jax.errors.JaxRuntimeError("INTERNAL: the PTX did not load")


def differs(draws):
    return draws._replace(
        value=jax.tree.map(lambda x: x * 1.00001 if x.dtype.kind == "f" else x, draws.value)
    )


def test_a_kernel_that_agrees_with_the_cpu_is_used(gpu):
    with warnings.catch_warnings(action="error"):
        draws, traced = geometric(KEY, 99), jax.jit(lambda key: geometric(key, 99))
        assert "@jaxsim_" in traced.lower(KEY).as_text()
    assert list(trial._passed.values()) == [True, True]
    assert_same_draws(traced(KEY), draws)


@pytest.mark.parametrize("with_a_cpu", [True, False])
@pytest.mark.parametrize(("fault", "words"), [(fails, "failed .*did not load"), (differs, "other draws")])
def test_one_that_fails_or_differs_gives_way_with_one_warning(gpu, monkeypatch, fault, words, with_a_cpu):
    right = geometric(KEY, 99, kernel=False)
    gpu(fault)
    if not with_a_cpu:
        monkeypatch.setattr(trial, "host_device", lambda: None)
    with pytest.warns(RuntimeWarning, match=words) as caught:
        assert_same_draws([geometric(KEY, 99), geometric(KEY, 99)], [right, right])
    assert len(caught) == 1
    with pytest.warns(RuntimeWarning, match=words):
        assert "@jaxsim_" not in jax.jit(lambda key: geometric(key, 99)).lower(KEY).as_text()
