"""The engine against a plain simulator on the same random numbers, and what must hold at every step."""

import collections

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax import lax

import jaxsim as js
from jaxsim.core.options import Options
from jaxsim.core.packing import unpack
from jaxsim.core.streams import Stream
from jaxsim.service.engine.events import Openings, next_event
from jaxsim.service.engine.state import State
from jaxsim.service.engine.step import Outcome, step
from jaxsim.service.engine.tallies import bin_edges
from jaxsim.service.measuring import prepare
from tests.checks import assert_same_draws, rows
from tests.service.networks import random_network
from tests.service.reference import Reference

TIMES = {"horizon": 65.0, "warm_up": 7.0, "answer_within": 0.8}
KEY = jax.random.key(0)


def assert_same_run(run, reference):
    sums, parts, lengths = reference.sums, run.by_part, run.part_length
    expected = {name: sums[name] for name in ("lost", "abandoned", "started", "delayed", "answered", "wait")}
    expected |= {name: sums[name][..., 0] for name in ("entered", "sojourn", "finished")}
    expected |= {
        "in_line": sums["in_line"],
        "kept": sums["kept"],
        "blocked": sums["blocked"],
        "in_service": sums["pool 0"] + sums["pool 1"],
    }
    expected |= {"by_pool": np.stack([sums["pool 0"], sums["pool 1"]], axis=-1)}
    expected |= {"arrived": sums["lost"] + sums["abandoned"] + sums["started"]}
    expected |= {"overtime": reference.overtime, "overrun": reference.overrun}
    for name, total in expected.items():
        np.testing.assert_allclose((getattr(parts, name).T * lengths).T, total, atol=1e-6, err_msg=name)
        np.testing.assert_allclose(
            getattr(run, name) * run.length, total.sum(axis=0), atol=1e-6, err_msg=name
        )
    edges = bin_edges(run.least_time)
    for counts, times in ((run.wait_counts, reference.waits), (run.sojourn_counts, reference.sojourns)):
        found = np.repeat(np.arange(len(edges)), counts.reshape(-1, len(edges)).sum(axis=0))
        assert (np.sort(times) <= edges[found] * (1 + 1e-5)).all()
        assert (np.sort(times) >= np.append(0, edges)[found] * (1 - 1e-5)).all()


def test_every_tally_of_random_networks_is_the_plain_simulators():
    seen = collections.Counter()
    for seed in range(24):
        net, key = random_network(seed), jax.random.key(seed)
        run = jax.device_get(js.measure(key, net, capacity=128, throw=False, **TIMES))
        reference = Reference(key, net, **TIMES)
        assert run.status == (js.Status.DEADLOCK if reference.inside else js.Status.OK)
        if run.ok:
            assert_same_run(run.value, reference)
            seen += reference.seen
        seen["deadlocks" if reference.inside else "ends"] += 1
    assert len(seen) == 11, seen


@pytest.mark.slow
def test_a_run_that_fills_its_slots_is_called_deadlocked_only_if_it_is():
    found = collections.Counter()
    for seed in range(12):
        few, many = (
            js.measure(KEY, random_network(seed), 20, capacity=capacity, throw=False, **TIMES).status
            for capacity in (16, 128)
        )
        found.update(zip(np.asarray(few).tolist(), np.asarray(many).tolist(), strict=True))
    ok, full, deadlock = js.Status.OK, js.Status.BUFFER_FULL, js.Status.DEADLOCK
    assert set(found) == {(ok, ok), (full, ok), (full, deadlock), (deadlock, deadlock)}


def test_masked_lanes_make_the_same_runs():
    for seed in range(6):
        settings = {"capacity": 128, "throw": False, **TIMES}
        lone, masked = (
            js.measure(KEY, random_network(seed), 40, lanes=lanes, **settings) for lanes in (1, 64)
        )
        assert_same_draws(masked, lone)


def test_float32_follows_float64():
    settings = {"capacity": 128, "throw": False, **TIMES}
    double = jax.device_get(js.measure(KEY, random_network(1), 20, **settings))
    with jax.enable_x64(False):
        single = jax.device_get(js.measure(KEY, random_network(1), 20, **settings))
    assert single.value.wait.dtype == np.float32 and double.ok.any()
    np.testing.assert_array_equal(single.ok, double.ok)
    assert_same_draws(*(rows(run.value.by_part, run.ok) for run in (single, double)), rtol=1e-3)


@jax.jit
def trace(plan, key):
    plan, stream = plan.on_the_grid(), Stream.from_key(key)

    def record(state, _):
        due = next_event(plan, state, Openings.of(plan, state))
        after, move = step(plan, stream, state)
        event = unpack(move.outcome, Outcome.sizes(plan.shape))
        seen = {"resting": ~(due.start | due.unblock), "waiting": state.waiting, "spare": due.openings.spare}
        return after, seen | event._asdict() | {"more busy": after.busy > state.busy, "inside": after.early}

    return lax.scan(record, State.opened(plan, stream, None, 128), length=1000)[1]


@given(st.integers(0, 10**6))
def test_what_holds_at_every_step(seed):
    net = random_network(seed)
    steps = jax.device_get(trace(prepare(net, Options(), horizon=500.0).forward.plan, jax.random.key(seed)))
    gone = steps["lost"] + steps["abandons"] + steps["finishes"]
    np.testing.assert_array_equal(np.cumsum(steps["enters"]), np.cumsum(gone) + steps["inside"])
    rooms = [np.inf if station.room is None else station.room for station in net.stations]
    assert (steps["waiting"][steps["resting"]] <= [rooms]).all() and (steps["waiting"] >= 0).all()
    assert steps["more busy"].any() and (steps["spare"][steps["more busy"]] > 0).all()


def test_littles_law_holds_in_each_run_that_ends_empty():
    """Arrivals cease after the first part of a long period, so most runs are empty by its last."""
    checked = 0
    for seed in range(20):
        net = random_network(seed)
        streams = (js.Poisson([0.5, 0, 0, 0, 0, 0]),), (js.Uniform(900, 901), js.Poisson([0.0]))
        pairs = zip(net.classes, streams, strict=True)
        classes = [kind._with(arrivals=kind.arrivals._with(_values=own)) for kind, own in pairs]
        burst = js.ServiceNetwork(net.stations, classes, net.pools, 240, net.demand_factor)
        run = js.measure(KEY, burst, horizon=240, answer_within=1, capacity=128, throw=False)
        tallies = jax.device_get(run.value)
        if run.ok and (tallies.by_part.in_line[-1] + tallies.by_part.in_service[-1]).sum() < 1e-9:
            present = (tallies.in_line + tallies.in_service - tallies.kept).sum(axis=1)
            assert present == pytest.approx(tallies.sojourn)
            checked += tallies.sojourn[0] > 0
    assert checked >= 10
