"""Warmed-up runs: for models whose copies do not meet, and never for one that has no steady state."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from tests.checks import assert_mean, assert_same_draws
from tests.service.ruled import UNIT, desk, poisson, retrial, ring

KEY = jax.random.key(0)
LEAN = {"lanes": 1, "capacity": 512, "quantiles": False}


@pytest.fixture
def short_pilots(monkeypatch):
    monkeypatch.setattr("jaxsim.service.steady_state.pilot._MOST_EVENTS", 2**13)
    monkeypatch.setattr("jaxsim.service.steady_state.pilot._EVENTS_FOR_EACH_SERVED", 1)


def test_a_closed_network_is_warmed_up_by_itself_and_says_so():
    net = ring(60)
    found = js.measure(KEY, net, 256, length=200.0, **LEAN)
    runs, summary = found.value, js.summarize(found, net)
    assert runs.method == summary.method == "warmed-up" and "not proved" in summary.promise
    assert runs.lag is None and runs.meeting_time is None
    assert_mean(runs.in_line + runs.in_service, 20)
    assert_mean(runs.arrived, 60 / 62)
    # All sixty start at one station, and a twentieth of that warm-up leaves them there.
    hasty = js.measure(KEY, net, 256, length=200.0, method="warmed-up", warm_up=100.0, **LEAN).value
    assert runs.warm_up[0] > 2000 and (hasty.warm_up == 100).all()
    with pytest.raises(AssertionError, match="expected 20"):
        assert_mean(hasty.in_line + hasty.in_service, 20)


def test_a_closed_network_is_never_called_lagged():
    for words in {"method": "lagged"}, {"lag": 10.0}:
        with pytest.raises(js.UnsettledError, match='never meet.*"warmed-up"'):
            js.measure(KEY, ring(), 2, **words)


def test_copies_that_stay_apart_are_warmed_up(short_pilots):
    """Unsnapped, this ward's copies never meet. The number in it is Poisson."""
    found = js.measure(KEY, desk(72, servers=45, patience=UNIT), 128, length=50.0, snap=False, **LEAN).value
    assert found.method == "warmed-up"
    assert_mean(found.in_line + found.in_service, 72)


def test_a_line_that_grows_unforeseen_gets_no_warm_up(short_pilots):
    """Each has a load of 0.7, but blocking lets only 2/3 through."""
    saw = js.Station("saw", arrivals=poisson(0.7), service=UNIT, route={"drill": 1})
    net = js.ServiceNetwork([saw, js.Station("drill", service=UNIT, room=0)])
    for method in None, "warmed-up":
        with pytest.raises(js.UnsettledError, match='no steady state.*"saw"'):
            js.measure(KEY, net, 2, method=method, **LEAN)


@pytest.mark.slow
def test_retries_that_pile_up_get_no_warm_up():
    with pytest.raises(js.ModelError, match='"(desk|orbit)"'):
        js.measure(KEY, retrial(1.05), 2)


@pytest.mark.slow
def test_a_population_that_is_never_served_is_named_and_never_hangs(short_pilots):
    classes = [
        js.CustomerClass(priority=rank, population={"desk": 2}, route={"desk": {"desk": 1}})
        for rank in (0, 1)
    ]
    net = js.ServiceNetwork(js.Station("desk", service=UNIT), classes)
    with pytest.raises(js.UnsettledError, match='some at "desk" are never served'):
        js.measure(KEY, net, 2, **LEAN)
    assert (js.measure(KEY, net, 2, horizon=9.0, throw=False, **LEAN).status == js.Status.STALLED).all()


def idle(view, key):
    return jnp.full((1, 1), -jnp.inf)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, {}),
        ({"room": 3}, {}),
        ({"room": 3}, {"lag": 50.0}),
        ({"room": 3}, {"method": "warmed-up", "warm_up": 50.0}),
    ],
)
def test_a_policy_that_idles_for_ever_has_no_figures(keys, words, short_pilots):
    net = desk(0.5, top={"policy": js.Policy(serve=idle)}, **keys)
    found = js.measure(KEY, net, 2, length=4000.0, throw=False, **LEAN, **words)
    assert (found.status == js.Status.STALLED).all()


@pytest.mark.slow
def test_a_policy_that_returns_nan_ends_its_pilot_and_its_runs():
    net = desk(0.5, top={"policy": js.Policy(serve=lambda view, key: jnp.sqrt(3.0 - view.in_line))})
    with pytest.raises(js.UnfinishedError, match="NaN") as error:
        js.measure(KEY, net, 2, **LEAN)
    assert (error.value.draws.status == js.Status.BAD_POLICY).all()


@pytest.mark.slow
def test_a_traced_model_is_given_its_warm_up():
    def measured(mean, **words):
        return js.measure(KEY, ring(service=js.Exponential(mean=mean)), 4, length=50.0, **LEAN, **words).value

    given = {"method": "warmed-up", "warm_up": 30.0}
    assert_same_draws(jax.jit(lambda x: measured(x, **given).rates)(2.0), measured(2.0, **given).rates, 1e-7)
    with pytest.raises(js.ModelError, match="no pilot can choose its warm-up"):
        jax.jit(measured)(np.float64(2))


@pytest.mark.slow
def test_a_policy_that_fails_at_one_setting_is_a_row_of_a_sweep(short_pilots):
    def batching(view, key, least):
        return jnp.where(view.in_line >= least, jnp.sqrt(least), -jnp.inf)

    policy = js.Policy(serve=jax.tree_util.Partial(batching, least=1.0))
    found = js.sweep(KEY, desk(0.5, room=3, top={"policy": policy}), "policy.serve.least", [-1, 1, 9], n=8)
    assert [one.status for one in found] == ["invalid", "ok", "unsettled"]
