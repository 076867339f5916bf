"""Events that tie in exact arithmetic tie in a run, and nothing depends on the unit or the precision."""

import collections

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxsim as js
from jaxsim.service.engine.grid import Grid
from tests.checks import assert_ratio
from tests.service.reference import Reference

KEY = jax.random.key(0)
SECONDS_IN = {"seconds": 1, "minutes": 60, "hours": 3600}
COUNTS = ("lost", "abandoned", "started", "delayed", "answered")
every_unit = pytest.mark.parametrize("unit", SECONDS_IN.values(), ids=SECONDS_IN)


def clocked_network(seed, unit):
    """Every time is a multiple of one number of seconds, so that most events tie with others."""
    random = np.random.default_rng(seed)
    step = random.choice([7, 10, 20, 50]) / unit

    def time(most, least=1):
        return js.Empirical(random.integers(least, most + 1, 2) * step, weights=random.integers(1, 4, 2))

    stations = [
        js.Station(
            "door", arrivals=time(5), batch=js.Empirical([1, 3], [2, 1]), servers=random.integers(1, 4, 3),
            service=time(4), patience=time(6, 0), room=random.integers(0, 4), route={"desk": 0.7},
        ),
        js.Station(
            "desk", arrivals=time(12), servers=[random.integers(0, 2), 2], service=time(5, 0),
            patience=time(5), room=random.integers(0, 2),
        ),
    ]  # fmt: skip
    times = {"horizon": 120 * step, "warm_up": 9 * step, "answer_within": random.integers(0, 4) * step}
    return js.ServiceNetwork(stations, period=6 * random.integers(1, 5) * step), times


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_fixed_times_give_the_figures_of_exact_arithmetic_in_every_unit_and_precision(seed):
    net, times = clocked_network(seed, 1)
    exact = Reference(KEY, net, **times).sums
    assert exact["started"].sum() > 20
    for unit in SECONDS_IN.values():
        for double in (True, False):
            net, times = clocked_network(seed, unit)
            with jax.enable_x64(double):
                run = jax.device_get(js.measure(KEY, net, capacity=64, quantiles=False, **times).value)
            scales = dict.fromkeys(COUNTS, 1) | dict.fromkeys(("wait", "in_line", "blocked"), unit)
            for name, scale in scales.items():
                found = (getattr(run.by_part, name).T * run.part_length).T * scale
                np.testing.assert_allclose(found, exact[name], 1e-5, 1e-2, err_msg=f"{name} {unit} {double}")


@pytest.mark.slow
def test_a_traced_model_keeps_its_ties(either_precision):
    @jax.jit
    def counts(net, times):
        run = js.measure(KEY, net, capacity=64, quantiles=False, **times).value
        return [getattr(run, name) * run.length for name in COUNTS]

    for seed in range(6):
        net, times = clocked_network(seed, 1)
        with jax.enable_x64(True):
            exact = Reference(KEY, net, **times).sums
        expected = [exact[name].sum(axis=0) for name in COUNTS]
        np.testing.assert_allclose(counts(*clocked_network(seed, 3600)), expected, atol=1e-2)


@every_unit
def test_a_wait_of_exactly_the_patience_or_the_target_is_in_time(unit, either_precision):
    desk = js.Station(
        arrivals=js.Poisson([unit / 3600]), batch=4, service=20 / unit, patience=60 / unit, room=99
    )
    times = {"horizon": 3.6e6 / unit, "answer_within": 20 / unit}
    runs = js.measure(KEY, js.ServiceNetwork(desk), 64, capacity=64, quantiles=False, **times).value
    # The figures of this model in seconds, where its sums need no grid.
    assert_ratio(runs.answered, runs.arrived, 0.490, 0.001)
    assert_ratio(runs.abandoned, runs.arrived, 0.0137, 0.0001)


@every_unit
@pytest.mark.parametrize("horizon", [8 * 3600, pytest.param(None, marks=pytest.mark.slow)])
def test_appointments_that_exactly_fill_the_servers_lose_nobody(unit, horizon, either_precision):
    desk = js.Station(
        arrivals=js.Deterministic(600 / unit), batch=1, service=1800 / unit, patience=1, servers=3, room=0
    )
    times = {"horizon": horizon and horizon / unit, "answer_within": 0}
    runs = js.measure(KEY, js.ServiceNetwork(desk), 8, capacity=64, quantiles=False, **times).value
    assert not runs.lost.any()
    np.testing.assert_allclose(runs.started / unit * 600, 47 / 48 if horizon else 1, rtol=1e-4)


def test_a_short_service_after_a_long_gap_is_not_rounded_away(float32):
    desk = js.Station(arrivals=js.Poisson([1 / 3600]), batch=1, service=0.05, patience=9, room=5)
    times = {"horizon": 1e8, "answer_within": 0}
    runs = js.measure(KEY, js.ServiceNetwork(desk), 8, capacity=64, quantiles=False, **times).value
    np.testing.assert_allclose(runs.in_service[:, 0] / runs.started[:, 0], 0.05, rtol=1e-4)
    np.testing.assert_allclose(runs.sojourn / runs.entered, 0.05, rtol=1e-4)


def test_a_run_too_long_to_resolve_its_services_is_refused():
    desk = js.ServiceNetwork(js.Station(arrivals=js.Poisson([1e-12]), service=js.Exponential(mean=1e-3)))
    with pytest.raises(js.ModelError, match="cannot resolve in a run of 1e.15. Use a shorter horizon"):
        js.measure(KEY, desk, horizon=1e15)


@pytest.mark.slow
def test_an_exact_start_keeps_its_ties(either_precision):
    # Nobody reaches the second server before the last has left it.
    line = js.QueueNetwork([js.Exponential(rate=2.7), None], [js.Deterministic(1 / 3)] * 2, np.eye(2, k=1))
    runs = js.measure(KEY, line, 2000, length=3, method="exact-start", quantiles=False).value
    assert runs.delayed[:, 0, 0].any() and not runs.delayed[:, 0, 1].any()


def test_a_time_with_no_common_step_leaves_the_others_theirs(either_precision):
    seen = collections.Counter()
    for times in np.random.default_rng(0).permuted([[np.pi, 1 / 3, 1, 7 / 60, 1440, 0]] * 12, axis=1):
        grid = Grid.of(list(map(js.Deterministic, times)), 1e5)
        second, third, minute, odd, day = grid.grains_in(np.array([1 / 60, 1 / 3, 1, 7 / 60, 1440]))
        assert (third, minute, odd, day) == (20 * second, 60 * second, 7 * second, 86400 * second)
        assert 2 * grid.grains_in(np.pi) * grid.unit == pytest.approx(np.pi, 1e-6)
        seen[times[0] == np.pi] += 1
    assert len(seen) == 2
