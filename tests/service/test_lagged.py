"""The lagged correction: its weights, its meetings, its pilot, and models that it must refuse."""

import functools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import jaxsim as js
from jaxsim.core.options import Options
from jaxsim.service.engine.plan import Lags
from jaxsim.service.forward import Forward
from jaxsim.service.steady_state.lagged import _next_piece, _piece
from jaxsim.service.steady_state.pilot import run_pilot
from tests.checks import (
    assert_contract,
    assert_lowers,
    assert_mean,
    assert_ratio,
    assert_same_draws,
)
from tests.service.networks import random_network

KEY = jax.random.key(0)
UNIT = js.Exponential(mean=1.0)


def runs(model, n, **settings):
    settings = {"lanes": 1, "capacity": 256, "quantiles": False} | settings
    return jax.device_get(js.measure(KEY, model, n, **settings).value)


def queue(arrivals, service=UNIT, servers=1):
    return js.QueueNetwork([arrivals], [service], servers=servers)


@jax.jit
def piece_and_next(lags, piece):
    return _piece(lags, piece), _next_piece(lags, piece)


@given(st.integers(1, 40), st.integers(1, 400))
def test_a_difference_weighs_as_many_measured_times_as_lie_whole_lags_before_it(lag, length):
    lags, began, piece = Lags.of(64.0 * lag, 16.0 * length), 0.0, np.int32(-3)
    while piece < 120:
        (end, measured, weight), following = jax.device_get(piece_and_next(lags, piece))
        middle = (began + end) / 128
        assert end > began and measured == (middle < length / 4)
        assert weight == sum(0 <= middle - lag * j < length / 4 for j in range(1, 10))
        began, piece = end, following


@pytest.mark.parametrize(("lag", "length"), [(10, 20), (7, 3)])
def test_a_lag_that_is_far_too_short_is_corrected(lag, length):
    model = queue(js.Exponential(rate=0.8))
    found = runs(model, 6000, lag=lag, length=length)
    assert found.method == "lagged" and (found.length == length).all()
    assert_mean(found.in_line, 3.2)
    assert_mean(found.in_service, 0.8)
    assert_ratio(found.sojourn, found.entered, 5)
    uncorrected = runs(model, 6000, horizon=lag + length, warm_up=lag)
    with pytest.raises(AssertionError, match="expected 3.2"):
        assert_mean(uncorrected.in_line, 3.2)


def test_a_short_lag_is_corrected_in_each_part_of_a_period():
    station = js.Station(
        arrivals=js.Poisson([0.76, 3.04]), servers=2, service=UNIT, patience=js.Exponential(mean=20)
    )
    found = runs(js.ServiceNetwork(station, period=4), 6000, lag=3, length=7)
    assert (found.lag == 4).all() and (found.length == 8).all()
    assert_mean(found.by_part.in_line[:, :, 0, 0], [3.34323, 3.41246])
    assert_mean(found.by_part.arrived[:, :, 0, 0], [0.76, 3.04])


def test_a_short_lag_is_corrected_for_a_low_priority():
    laws = js.LogNormal(1, 1), js.Triangular(1, 2, 3)
    classes = [
        js.CustomerClass(priority=k, arrivals={"desk": js.Exponential(rate=rate)}, service=laws[k])
        for k, rate in enumerate([0.3, 0.25])
    ]
    found = runs(js.ServiceNetwork(js.Station("desk"), classes), 6000, lag=12, length=24)
    assert_mean(found.wait[:, :, 0], [0.3 * 1.17262, 0.25 * 5.86310])


@pytest.mark.parametrize(
    "gaps",
    [js.Deterministic(1.5), js.Empirical([0, 1, 5]), js.HyperExponential(probs=[0.5, 0.5], rates=[2, 2 / 7])],
)
def test_a_renewal_stream_starts_in_its_own_steady_state(gaps):
    # G/M/1: an arrival finds a geometric number, whose ratio r is the gap's Laplace transform at 1 − r.
    ratio = optimize.brentq(lambda r: np.exp(gaps.log_mgf(r - 1)) - r, 0.01, 0.99)
    found = runs(queue(gaps), 6000, lag=1, length=0.7)
    assert_mean(found.arrived, 1 / gaps.mean)
    assert_mean(found.in_line + found.in_service, 1 / gaps.mean / (1 - ratio))


def test_a_heavy_tail():
    service = js.Pareto(4.5, 1)
    found = runs(queue(js.Exponential(rate=0.5), service), 256, length=4000)
    assert found.method == "lagged"
    square = service.variance + service.mean**2
    assert_ratio(found.wait, found.started, 0.5 * square / 2 / (1 - 0.5 * service.mean))


@pytest.mark.slow
def test_clocked_streams_have_independent_phases():
    classes = [js.CustomerClass(arrivals={"desk": js.Deterministic(4)})] * 2
    found = runs(js.ServiceNetwork(js.Station("desk", service=1), classes), 4000, lag=5, length=8)
    # One comes within a service after the other a quarter of the time, and then waits half of one.
    assert_ratio(found.wait, found.started, 1 / 8)


def test_a_clocked_stream_keeps_its_ties_whatever_its_phase():
    # The second service ends exactly as the next customer has finished the first, who must find it free.
    stations = [
        js.Station("first", arrivals=js.Deterministic(4), service=1, route={"second": 1}),
        js.Station("second", service=4, room=0, when_full="leave"),
    ]
    found = runs(js.ServiceNetwork(stations), 200, lag=30, length=3000)
    assert not found.lost.any() and (found.in_service[:, 0, 1] > 0.99).all()


def test_services_that_end_together_go_on_in_the_order_in_which_they_began():
    def kind(name, gap, service):
        return js.CustomerClass(name, arrivals={"first": js.Deterministic(gap)}, service={"first": service})

    stations = [js.Station("first", servers=9, route={"second": 1}), js.Station("second", service=0.25)]
    # Whoever has the lower slot, the slow class has always begun first.
    found = runs(js.ServiceNetwork(stations, [kind("quick", 1, 2), kind("slow", 3, 7)]), 2, horizon=300)
    assert found.wait[:, 0, 1].all() and not found.wait[:, 1, 1].any()


@pytest.mark.slow
def test_every_feature_agrees_with_a_long_warm_up():
    compared = 0
    for seed in range(12):
        net, settings = random_network(seed), {"capacity": 128, "quantiles": False, "throw": False}
        late = js.measure(KEY, net, 256, horizon=1800, warm_up=600, **settings)
        if late.ok.all():
            found = js.measure(KEY, net, 4096, lag=12, length=24, **settings).value
            for name in ("in_line", "in_service", "wait", "lost", "abandoned"):
                ours, theirs = (np.asarray(getattr(x.by_part, name)).sum(axis=2) for x in (found, late.value))
                assert_mean(ours, theirs.mean(axis=0), theirs.std(axis=0) / 16, slack=1e-3)
            compared += 1
    assert compared >= 3


def test_the_pilot_is_the_models_own_and_the_warm_up_is_reported():
    model, settings = queue(js.Exponential(rate=0.9)), {"lanes": 1, "capacity": 256, "quantiles": False}
    found = js.measure(KEY, model, 200, method="lagged", length=100, **settings)
    other = js.measure(jax.random.key(1), model, 2, method="lagged", length=100, **settings)
    assert other.value.lag[0] == found.value.lag[0]
    needed, times = js.summarize(found, model).warm_up_needed, np.asarray(found.value.meeting_time)
    assert np.mean(times < needed) < 0.95 <= np.mean(times <= needed)
    # The elder copy of M/M/1 must empty, which takes a mean of 90 and has a long tail.
    assert 200 < needed < 1200


def test_a_quick_model_has_a_lag_that_can_see_rare_spells_and_a_warm_up_far_shorter():
    model = queue(js.Exponential(rate=0.3))
    usual, long = runs(model, 256, method="lagged"), runs(model, 2, method="lagged", length=10**6)
    assert usual.length[0] <= 40 * usual.lag[0] and 10**6 / 40 <= long.lag[0] < 10**6 / 20
    # The elder is empty 70% of the time, and otherwise within a mean of about 2.
    assert 2 < np.quantile(usual.meeting_time, 0.95) <= 16 < usual.lag[0] / 8
    assert_mean(usual.in_line, 0.09 / 0.7)


def test_the_pilot_finds_the_same_lag_and_enough_slots_in_a_program_of_its_own(monkeypatch):
    monkeypatch.setattr("jaxsim.service.steady_state.pairs._ROOMY", 256)
    forward = Forward.of(js.ServiceNetwork.of(queue(js.Exponential(rate=0.95))), None, False)
    shared = run_pilot(forward, 256, Options(lanes=1))
    assert shared.lag > 1024 and shared.capacity == 256
    assert run_pilot(forward, 256, Options(), shares_program=False) == shared
    monkeypatch.setattr("jaxsim.service.steady_state.pairs._FEW_EVENTS", 0)
    assert run_pilot(forward, 4, Options()) == shared


def test_the_contract():
    model, settings = queue(js.Exponential(rate=0.8)), {"lanes": 1, "capacity": 256, "quantiles": False}
    verb = functools.partial(js.measure, method="lagged", length=30, **settings)
    assert_contract(lambda key, n, **options: verb(key, model, n, **options))


@pytest.mark.slow
def test_the_contract_at_default_options():
    net = js.ServiceNetwork(js.Station(arrivals=js.Uniform(0, 3), service=UNIT, room=4))
    assert_contract(lambda key, n, **options: js.measure(key, net, n, length=30, **options))


@pytest.mark.slow
def test_masked_lanes_and_float32_correct_a_short_lag_and_its_quantiles(float32):
    model = queue(js.Exponential(rate=0.8))
    found = js.measure(KEY, model, 8192, lag=10, length=20, lanes=64)
    assert_mean(found.value.in_line, 3.2)
    median = js.summarize(found, model, 1 - 1e-6).get("sojourn_p50")
    assert median.low < 5 * np.log(2) < median.high < 1.5 * median.low


def test_it_lowers_for_accelerators(float32):
    assert_lowers(lambda key, n, **options: js.measure(key, random_network(0), n, lag=24, **options))


@pytest.mark.slow
def test_a_traced_model_is_given_its_lag():
    def measured(servers, **settings):
        net = js.ServiceNetwork(js.Station(arrivals=UNIT, service=UNIT, servers=servers, patience=UNIT))
        return js.measure(KEY, net, 4, length=50, capacity=64, **settings).value

    assert_same_draws(
        jax.jit(lambda servers: measured(servers, lag=5).rates)(2), measured(2, lag=5).rates, 1e-7
    )
    with pytest.raises(js.ModelError, match="no pilot can choose its lag: give lag"):
        jax.jit(lambda servers: measured(servers, method="lagged"))(2)


def impatient(rate, servers, patience):
    return js.ServiceNetwork(
        js.Station(
            "beds",
            arrivals=js.Exponential(rate=rate),
            servers=servers,
            service=UNIT,
            patience=patience,
            room=200,
        )
    )


def test_copies_that_do_not_meet_are_unfinished():
    with pytest.raises(
        js.UnfinishedError, match="ran out of steps.*until its two copies meet.*--horizon"
    ) as error:
        runs(impatient(90, 50, UNIT), 2, lag=1, length=1, snap=False)
    assert (error.value.draws.status == js.Status.OUT_OF_STEPS).all()


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (impatient(90, 50, UNIT), 'copies do not meet.*"beds" held.*"warmed-up"'),
        (queue(js.Exponential(rate=2)), "overloaded"),
        (
            js.ServiceNetwork(
                js.Station("desk", arrivals=js.Poisson([1, 4]), service=UNIT, servers=[3, 1]), period=9
            ),
            '"desk" is overloaded.*on average',
        ),
        pytest.param(
            # Each has a load of 0.9, but the first is blocked for much of its time.
            js.ServiceNetwork(
                [
                    js.Station("saw", arrivals=js.Exponential(rate=0.9), service=UNIT, route={"drill": 1}),
                    js.Station("drill", service=UNIT, room=0),
                ]
            ),
            'the line at "saw" keeps growing',
            marks=pytest.mark.slow,
        ),
        pytest.param(
            js.ServiceNetwork(
                [
                    js.Station("left", arrivals=UNIT, service=UNIT, room=1, route={"right": 0.8}),
                    js.Station("right", service=UNIT, room=0, route={"left": 0.5}),
                ]
            ),
            'deadlock.* at "left", "right"',
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_model_with_no_steady_state_in_reach_is_refused_with_its_cause(model, cause, monkeypatch):
    monkeypatch.setattr("jaxsim.service.steady_state.pilot._MOST_EVENTS", 2**11)
    monkeypatch.setattr("jaxsim.service.steady_state.pilot._EVENTS_FOR_EACH_SERVED", 1)
    with pytest.raises(js.ModelError, match=f"{cause}.*run from empty.*--horizon"):
        runs(model, 2, method="lagged", snap=False)


def test_a_long_period_in_which_nobody_meets_is_refused_after_a_few_pairs(monkeypatch):
    monkeypatch.setattr("jaxsim.service.steady_state.pilot._MOST_EVENTS", 2**9)
    monkeypatch.setattr("jaxsim.service.steady_state.pilot._EVENTS_FOR_EACH_SERVED", 1)
    monkeypatch.setattr("jaxsim.service.steady_state.pilot._EVENTS_OF_A_FEW", 2**12)
    station = js.Station("beds", arrivals=js.Poisson([80, 100]), servers=50, service=UNIT, patience=UNIT)
    forward = Forward.of(js.ServiceNetwork(station, period=30), None, False)
    with pytest.raises(js.ModelError, match="4 of a pilot's 4 pairs.* a time of 30,"):
        run_pilot(forward, 256, Options(), "lagged", snap=False, shares_program=False)
