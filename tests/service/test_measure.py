"""The verbs' contract, and what `measure` does with runs that cannot finish."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from tests.checks import SLOW_IF_TRACED, assert_contract, assert_lowers, assert_mean, assert_same_draws, rows
from tests.service.networks import random_network

KEY = jax.random.key(0)
UNIT = js.Exponential(mean=1.0)


def desk(rate=1.5, servers=2):
    return js.ServiceNetwork(
        js.Station("desk", arrivals=js.Exponential(rate=rate), servers=servers, service=UNIT)
    )


@SLOW_IF_TRACED
def test_the_contract(traced):
    assert_contract(
        lambda key, n, **options: js.measure(key, desk(), n, horizon=30, **options), traced=traced
    )


@pytest.mark.slow
def test_the_contract_with_an_exact_start():
    queue = js.QueueNetwork([UNIT], [UNIT], servers=2)
    assert_contract(lambda key, n, **options: js.measure(key, queue, n, length=10, **options))


@pytest.mark.parametrize("every_feature", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_it_lowers_for_accelerators(float32, every_feature):
    """The lagged method's test lowers every feature of the same engine."""
    net = random_network(0) if every_feature else desk()
    assert_lowers(lambda key, n, **options: js.measure(key, net, n, horizon=30, **options))


def test_vmap_over_rates_and_staffing_gives_each_models_own_runs():
    def runs(rate, servers):
        return js.measure(KEY, desk(rate, servers), 4, horizon=30, capacity=64)

    rates, servers = jnp.array([1.5, 0.7, 1.0, 1.0, -1.0]), jnp.array([2, 1, 0, 1.5, 1])
    swept = jax.jit(jax.vmap(runs))(rates, servers)
    for number in range(2):
        plain = runs(float(rates[number]), int(servers[number]))
        assert_same_draws(rows(swept.value.rates, number), plain.value.rates)
    assert (swept.status[2:] == js.Status.INVALID_MODEL).all() and np.isnan(swept.value.wait[2:]).all()


def test_customers_keep_their_numbers_when_the_staffing_changes():
    few, many = (
        js.measure(KEY, desk(servers=servers), 8, horizon=30, capacity=64).value for servers in (2, 40)
    )
    assert few.wait.all() and not many.wait.any()
    np.testing.assert_allclose(few.sojourn[:, 0] - few.wait[:, 0, 0], many.sojourn[:, 0])


def test_a_full_buffer_is_a_status_and_is_grown_unasked(monkeypatch):
    crowded = functools.partial(js.measure, KEY, desk(4), 16, horizon=30)
    cut = crowded(capacity=64, throw=False)
    assert set(np.asarray(cut.status)) == {js.Status.OK, js.Status.BUFFER_FULL}
    monkeypatch.setattr("jaxsim.service.forward.likely_slots", lambda *_: 64)
    grown = crowded()
    assert grown.ok.all()
    assert_same_draws(rows(grown, np.asarray(cut.ok)), rows(cut, np.asarray(cut.ok)))
    # Slots are not returned, so the number of runs that need more of them is no limit.
    monkeypatch.setattr("jaxsim.core.batch.MOST_NUMBERS", 512 * 7 * 64)
    assert js.measure(KEY, desk(4), 400, horizon=30, lanes=1).ok.all()


@pytest.mark.slow
def test_a_traced_run_that_fills_its_slots_goes_on_in_more(monkeypatch):
    monkeypatch.setattr("jaxsim.service.forward.likely_slots", lambda *_: 64)

    def crowded(key):
        return js.measure(key, desk(4), 16, horizon=30)

    keys = jax.random.split(KEY)
    assert_same_draws(rows(jax.jit(jax.vmap(crowded))(keys), 1), crowded(keys[1]))


def test_an_overloaded_network_runs_from_empty_and_serves_everyone():
    found = js.measure(KEY, desk(4), 400, horizon=30, lanes=1, capacity=512).value
    assert_mean(found.started, 4)
    assert found.method == "from-empty" and "not the steady state" in found.promise
    assert (found.finished.mean() < 2) and found.wait.mean() / 4 > 10


@pytest.mark.slow
def test_float32_keeps_its_precision_in_a_long_run(float32):
    station = js.Station(arrivals=js.Deterministic(0.7), service=js.Deterministic(0.3), batch=2)
    found = js.measure(KEY, js.ServiceNetwork(station), horizon=2e5, quantiles=False).value
    assert float(found.wait[0, 0] / found.delayed[0, 0]) == pytest.approx(0.3, rel=3e-4)
    assert float(found.in_service[0, 0]) == pytest.approx(6 / 7, rel=3e-4)


@pytest.mark.parametrize("horizon", [60, 1e6], ids=["at the end", "when its line has filled the slots"])
def test_a_deadlock_names_its_stations(horizon):
    net = js.ServiceNetwork(
        [
            js.Station("door", arrivals=UNIT, service=0.1, route={"left": 1}),
            js.Station("left", service=UNIT, room=0, route={"right": 0.8, "aside": 0.1}),
            js.Station("right", service=UNIT, room=0, route={"left": 0.5}),
            js.Station("aside", service=UNIT),
        ]
    )
    with pytest.raises(js.UnfinishedError, match='deadlock.* at "left", "right", for') as error:
        js.measure(KEY, net, 8, horizon=horizon, capacity=256)
    assert (error.value.draws.status == js.Status.DEADLOCK).all()
    with pytest.raises(js.ModelError, match="8 of 8 runs are unfinished"):
        js.summarize(error.value.draws, net)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"horizon": 5, "length": 5}, "keep one"),
        ({"horizon": 5, "method": "exact-start"}, "keep one"),
        ({"method": "from-empty"}, "give horizon"),
        ({"method": "fast"}, 'give "exact-start", "lagged", "warmed-up" or "from-empty"'),
        ({"horizon": 5, "lag": 5}, "keep one"),
        ({"method": "exact-start", "lag": 5}, "keep one"),
        ({"lag": 0}, "lag is 0"),
        ({"lag": 1e-12}, "next to nothing"),
        ({"lag": 1e12}, "hopeless"),
        ({"horizon": 5, "warm_up": 5}, "nothing to measure"),
        ({"horizon": -1}, "horizon is -1"),
        ({"horizon": 5, "answer_within": -1}, "answer_within is -1"),
        ({"horizon": 1e12}, "shorter horizon"),
    ],
)
def test_bad_arguments(settings, message):
    with pytest.raises(js.ModelError, match=message):
        js.measure(KEY, desk(), **settings)
