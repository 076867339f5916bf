"""Events that coincide in exact arithmetic do so in any unit of time and in either precision."""

import jax
import numpy as np
import pytest

import jaxsim as js
from jaxsim.core.planning import planner
from jaxsim.laws.tabulated import tabulate
from jaxsim.queues.ticks import Ticks
from tests.checks import SLOW_IF_TRACED, assert_mean, assert_probability, rows
from tests.queues.networks import KEY

UNITS = (1, 0.1, 1 / 60, 7.3)
IN_LINE = [[0, 1], [0, 0]]
NOBODY = js.Exponential(rate=0)
fixed = js.Deterministic


def trips(arrivals, services, routing=IN_LINE, n=2000):
    return rows(js.sample_sojourn(KEY, js.QueueNetwork(arrivals, services, routing), n, lanes=1).value, ...)


@SLOW_IF_TRACED
def test_a_tick_is_the_longest_time_that_divides_the_fixed_ones(either_precision, traced):
    @planner
    def rate(times):
        laws = [js.Empirical(times)]
        return Ticks.of(laws, tabulate(laws)).rate

    rate = jax.jit(rate) if traced else rate
    for whole in ([4, 6, 9], [20, 45, 3600], [97, 100, 101]):
        for unit in UNITS:
            assert rate(np.array(whole) * unit) * unit * np.gcd.reduce(whole) == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("unit", UNITS)
def test_nobody_waits_behind_an_equal_fixed_service(either_precision, unit):
    trip = trips([js.Exponential(mean=4 * unit), NOBODY], [fixed(3 * unit)] * 2)
    assert not trip.station_wait[:, 1].any()
    assert_probability(trip.wait > 0, 0.75)


@pytest.mark.parametrize("unit", UNITS)
def test_a_wait_that_just_runs_out_is_no_wait(either_precision, unit):
    # In gaps, the wait steps up by 1 with chance 1/3 and else down by 1, so it is geometric.
    steps = js.Empirical(np.array([0, 0, 6]) * unit)
    wait = trips([fixed(3 * unit), NOBODY], [steps, fixed(unit)], None).wait
    assert_probability(wait > 0, 0.5)
    assert_mean(wait / unit, 3)


@pytest.mark.parametrize("first", ["fixed", "Poisson"])
def test_ties_with_feedback_give_the_same_trips_in_any_unit(either_precision, first):
    def in_whole_units(unit):
        gaps = fixed(9 * unit) if first == "fixed" else js.Exponential(mean=9 * unit)
        services = [js.Empirical(np.array(times) * unit) for times in ([1, 2, 3], [1, 3, 4])]
        trip = trips([gaps, fixed(12 * unit)], services, [[0.2, 0.5], [0.3, 0]])
        return trip.station_wait / unit

    expected = in_whole_units(1)
    for unit in UNITS[1:]:
        waits = in_whole_units(unit)
        np.testing.assert_allclose(waits, expected, atol=1e-3)
        np.testing.assert_array_equal(waits > 0, expected > 0)


@pytest.mark.parametrize("unit", UNITS)
def test_a_line_that_is_exactly_full_is_read_just_after_its_events(either_precision, unit):
    net = js.QueueNetwork([fixed(unit), None], [fixed(unit), fixed(3 * unit)], IN_LINE, [1, 3])
    times = np.array([1, 2, 3, 4, 7, 29, 300])
    expected = np.stack([np.ones_like(times), np.minimum(times - 1, 3)], axis=1)
    path = js.sample_path(KEY, net, horizon=300 * unit).value
    np.testing.assert_array_equal(path(times * unit), expected)
    assert len(np.unique(path.times[: path.count])) == 301
    for time, counts in zip(times, expected, strict=True):
        state = js.sample_at(KEY, net, time=time * unit).value
        np.testing.assert_array_equal(state.customers, counts)
        np.testing.assert_allclose(state.next_arrival[0], unit, rtol=1e-6)


def test_a_short_service_outlasts_a_long_time_in_float32(float32):
    short = js.Exponential(mean=0.05)
    assert_mean(trips([js.Exponential(mean=3600), NOBODY], [short] * 2).sojourn, 0.1)
    # Each customer is sent round again at once, and meets nobody.
    assert_mean(trips([fixed(3600), NOBODY], [short] * 2, [[0.5, 0.5], [0, 0]]).sojourn, 0.15)


def test_a_vast_fixed_time_blurs_no_other():
    net = js.QueueNetwork([fixed(1e15), None], [js.Exponential(mean=1.0)] * 2, IN_LINE, [1, 3])
    busy = js.sample_at(KEY, net, 2000, time=0.5, start=[1, 0], lanes=1).value.customers[:, 0]
    assert_probability(busy, np.exp(-0.5))
