import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxsim as js
from tests.checks import assert_contract, assert_lowers, assert_probability, assert_same_draws, rows
from tests.fluid import reference
from tests.fluid.networks import KEY, MODULATED, MODULATED_JOBS, assert_agrees, pair


def test_state_at_a_time_agrees_with_a_plain_run():
    start = [4.0, 0.0, 1.0]
    expected = reference.forward(MODULATED, MODULATED_JOBS, time=3, n=40_000, start=start)
    assert_agrees(jax.device_get(js.sample_at(KEY, MODULATED, 40_000, time=3, start=start).value), expected)


def test_a_draw_starts_a_run_in_its_own_state():
    first = js.sample_at(KEY, MODULATED, 50, time=40)
    assert_same_draws(js.sample_at(KEY, MODULATED, 50, time=0, start=first).value, first.value)
    assert (
        js.sample_at(KEY, MODULATED, 9, time=0, start=rows(first, 1)).value.environment
        == first.value.environment[1]
    ).all()


def test_path_passes_through_the_states_at_each_time():
    path = js.sample_path(KEY, MODULATED, 30, horizon=60, start=[1, 2, 3]).value
    times = np.array([0, 0.37, 25, 60])
    for index, time in enumerate(times):
        state = js.sample_at(KEY, MODULATED, 30, time=time, start=[1, 2, 3]).value
        np.testing.assert_allclose(path(times)[:, index], state.workload, atol=1e-9)
    one = rows(path, 0)
    assert one.times[one.count - 1] == 60 and np.isinf(one.times[one.count :]).all()
    assert (np.diff(one.times[: one.count]) > 0).all() and np.isnan(one(61.0)).all()


@pytest.mark.slow
def test_a_short_path_buffer_is_a_status():
    whole = js.sample_path(KEY, pair(), 40, horizon=20)
    cut = js.sample_path(KEY, pair(), 40, horizon=20, capacity=18, throw=False)
    fits = np.asarray(whole.value.count <= 18)
    assert 0 < fits.sum() < 40 and (cut.status == np.where(fits, 0, js.Status.BUFFER_FULL)).all()
    np.testing.assert_allclose(cut.value.values[fits], whole.value.values[fits, :18])


@given(
    shares=st.tuples(*[st.sampled_from([0, 0.2, 0.45])] * 4),
    start=st.tuples(*[st.floats(0, 5)] * 2),
    time=st.floats(0, 6),
)
def test_without_arrivals_the_network_drains(shares, start, time):
    net = pair(np.reshape(shares, (2, 2)), inputs=(0, 0))
    expected = reference.drain(np.array(start), net.service_rates * time, net.routing)
    np.testing.assert_allclose(
        js.sample_at(KEY, net, time=time, start=start).value.workload, expected, atol=1e-9
    )


def test_an_overloaded_network_grows_at_its_excess():
    workload = js.sample_at(KEY, pair(np.zeros((2, 2)), inputs=(3.5, 0)), time=1e5).value.workload
    assert workload == pytest.approx(np.array([2e5, 0]), rel=0.03)


def test_contract():
    assert_contract(lambda key, n, **options: js.sample_at(key, pair(), n, time=50, **options))


def test_lowers(float32):
    assert_lowers(lambda key, n, **options: js.sample_path(key, pair(), n, horizon=5, capacity=32, **options))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"time": -1}, "time is -1"),
        ({"time": 1, "start": [1, -2]}, r"start\[1\] is -2"),
        ({"time": 1, "start": [1, 2, 3]}, "3 workloads"),
        ({"time": 1, "start": np.ones((4, 2))}, "4 states, but n is 3"),
        ({"time": 1e12}, "hopeless"),
    ],
)
def test_bad_arguments(keywords, message):
    with pytest.raises(js.ModelError, match=message):
        js.sample_at(KEY, pair(), 3, **keywords)


@pytest.mark.parametrize("back", [0, 0.2], ids=["in line", "feedback"])
@pytest.mark.parametrize("unit", [1, 0.1, 1 / 60, 7.3, 60])
def test_a_station_that_just_keeps_up_is_empty_in_any_unit(unit, back):
    for share in (0.1, 0.3, 0.7):
        inputs = [js.Input(0.5 / unit, {0: js.Exponential(mean=1.0)})]
        net = js.FluidNetwork(inputs, np.array([3, 3 * share]) / unit, [[0, share], [back, 0]])
        state = js.sample_at(KEY, net, 100, time=20 * unit).value
        assert state.workload[:, 0].any() and not state.workload[:, 1].any()


@pytest.mark.parametrize("unit", [1, 0.1, 1 / 60, 7.3, 60])
def test_a_backlog_is_gone_at_the_time_that_it_runs_out(unit):
    for rate in (0.3, 3, 7):
        net = js.FluidNetwork([js.Input(1e-12 / unit, {0: js.Exponential(mean=1.0)})], [rate / unit, 1])
        start = [rate * 3 / 10, 0]
        assert not js.sample_at(KEY, net, 100, time=0.3 * unit, start=start).value.workload.any()
        assert not js.sample_path(KEY, net, horizon=0.3 * unit, start=start).value(3 * 0.1 * unit).any()


@pytest.mark.slow
def test_a_short_job_outlasts_a_long_time_in_float32(float32):
    net = js.FluidNetwork([js.Input(1 / 3600, {0: js.Deterministic(0.0075)})], [1.0])
    assert_probability(js.sample_at(KEY, net, 12_000_000, time=66_000).value.workload > 0, 0.0075 / 3600)
