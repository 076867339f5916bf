"""Steady states that theory or other simulators give, by the lagged method with no warm-up."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxsim as js
from experiments.models.service import BLOCKING_LINE, CALL_CENTRE, EMERGENCY
from tests.checks import assert_mean, assert_ratio

UNIT = js.Exponential(mean=1.0)


def runs(net, length, n=128, **settings):
    settings = {"lanes": 1, "capacity": 256, "quantiles": False, "method": "lagged"} | settings
    return jax.device_get(js.measure(jax.random.key(0), net, n, length=length, **settings).value)


def erlang_b(load, servers):
    return stats.poisson.pmf(servers, load) / stats.poisson.cdf(servers, load)


def desk(rate, servers, service, patience, room):
    arrivals = js.Exponential(rate=rate)
    return js.ServiceNetwork(
        js.Station(arrivals=arrivals, servers=servers, service=service, patience=patience, room=room)
    )


def test_erlang_a():
    found = runs(desk(102, 100, UNIT, UNIT, 200), 200)
    assert_mean(found.in_line, 5.0916)
    assert_ratio(found.abandoned, found.arrived, 0.049918)
    assert_ratio(found.abandoned + found.delayed, found.arrived, 0.59172)


@pytest.mark.slow
def test_whitts_call_centre():
    found = runs(CALL_CENTRE, 400)
    assert_mean(found.in_line, 11.44, 0.025)
    assert_ratio(found.abandoned, found.arrived, 0.0366, 0.0001)
    assert_ratio(found.wait, found.started, 0.1098, 0.00025)


@pytest.mark.parametrize(("way", "room", "patience"), [("lost", 0, UNIT), ("abandoned", 9, 0)])
def test_erlang_b_holds_for_any_service_with_no_room_or_no_patience(way, room, patience):
    found = runs(desk(4, 5, js.Weibull(0.7, 1), patience, room), 500)
    assert_ratio(getattr(found, way), found.arrived, erlang_b(4 * js.Weibull(0.7, 1).mean, 5))
    assert not found.wait.any() and not found.in_line.any()


def test_a_station_overflows_from_one_pool_to_the_next():
    station = js.Station(
        arrivals=js.Exponential(rate=3), pools=["own", "spare"], room=0, service=js.Uniform(0, 2)
    )
    found = runs(js.ServiceNetwork(station, pools=[js.Pool("spare", 2), js.Pool("own", 3)]), 600)
    assert_ratio(found.lost, found.arrived, erlang_b(3, 5))
    assert_mean(found.by_pool[:, 0, 0], 3 * -np.diff([1, erlang_b(3, 3), erlang_b(3, 5)]))


@pytest.mark.parametrize(
    "stations",
    [["desk", "desk"], pytest.param(["left", "right"], marks=pytest.mark.slow)],
    ids=["one station", "a shared pool"],
)
def test_cobhams_priorities(stations):
    laws = js.LogNormal(1, 1), js.Triangular(1, 2, 3)
    classes = [
        js.CustomerClass(
            priority=5 * k - 2, arrivals={stations[k]: js.Exponential(rate=rate)}, service=laws[k]
        )
        for k, rate in enumerate([0.3, 0.25])
    ]
    if stations[0] == stations[1]:
        net = js.ServiceNetwork(js.Station("desk"), classes)
    else:
        net = js.ServiceNetwork([js.Station(name, pools="one") for name in stations], classes, js.Pool("one"))
    found = runs(net, 9000)
    assert_ratio(found.wait.sum(axis=2), found.started.sum(axis=2), [1.17262, 5.86310])


def test_a_periodic_queue_follows_its_forward_equations():
    station = js.Station(
        arrivals=js.Poisson([0.76, 3.04]), servers=2, service=UNIT, patience=js.Exponential(mean=20)
    )
    found = runs(js.ServiceNetwork(station, period=4), 2000)
    assert_mean(found.by_part.in_line[:, :, 0, 0], [3.34323, 3.41246])
    assert_mean(found.by_part.arrived[:, :, 0, 0], [0.76, 3.04])


def test_kept_beds_are_a_queue_of_their_own():
    beds = js.Station("bed", arrivals=js.Exponential(rate=2), servers=3, keep_until="stay", route={"stay": 1})
    found = runs(js.ServiceNetwork([beds, js.Station("stay", servers="unlimited", service=UNIT)]), 1000)
    assert_mean(found.in_line[:, 0], [8 / 9, 0])
    assert_mean(found.in_service[:, 0], [2, 2])
    np.testing.assert_allclose(found.kept[:, 0, 0], found.in_service[:, 0, 0])
    assert_ratio(found.delayed[:, 0, 0], found.started[:, 0, 0], 4 / 9)


def test_a_line_that_blocks():
    found = runs(BLOCKING_LINE, 60_000, n=64, lag=20_000)
    assert_ratio(found.lost[:, 0, 0], found.arrived[:, 0, 0], 0.00911, 0.00002)
    assert_mean(found.in_line[:, 0], [1.742, 1.656, 1.293], 0.002)


@pytest.mark.slow
def test_the_emergency_department():
    found = runs(EMERGENCY, 1440 * 20)
    assert_mean(found.in_line.sum(axis=1), [0.1638, 3.40, 0.441], [0.0004, 0.01, 0.002])
    assert_ratio(found.wait[:, :, 1], found.started[:, :, 1], [4.28, 18.83], [0.01, 0.05])
    assert_ratio(found.abandoned[:, 1, 1], found.arrived[:, 1, 1], 0.0622, 0.0002)


def test_one_factor_holds_for_a_whole_period_and_batches_come_whole():
    station = js.Station(arrivals=js.Poisson([5, 0, 20]), batch=2, servers="unlimited", service=UNIT)
    net = js.ServiceNetwork(station, period=3, demand_factor=js.Gamma(1.5, 0.25))
    found = runs(net, None, n=4000, horizon=6, method=None)
    counts = np.round(found.by_part.arrived[:, :, 0, 0] * found.part_length) / 2
    assert (counts % 1 == 0).all()
    assert_mean(counts, [15, 0, 60])
    # Each of the two periods adds the factor's variance, 0.5625, times the product of the rates.
    assert_mean((counts[:, 0] - 15) * (counts[:, 2] - 60), 2 * 0.5625 * 5 * 20)
