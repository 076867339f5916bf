"""Stationary draws against known laws, mostly with the rare branches forced."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxsim as js
from jaxsim.core import program
from jaxsim.core.options import Options
from jaxsim.core.program import choose_program
from jaxsim.queues import theory
from jaxsim.queues.tasks import stationary_task
from tests.checks import (
    SLOW_IF_TRACED,
    assert_contract,
    assert_counts,
    assert_law,
    assert_lowers,
    assert_mean,
    assert_probability,
    assert_same_draws,
    rows,
)
from tests.queues.networks import GAMMA, KEY, assert_product_form, pair, planned

PAIRS = {
    "table 1, first column": pair(),
    "table 1, last column": pair((0.214, 0.827)),
    "self-loops": pair((0.2, 0.1), ((0.4, 0.2), (0.1, 0.5))),
    "line with a zero rate": pair((0.6, 0), ((0, 1), (0, 0)), (1.0, 1.2)),
    "strong feedback": pair((0.1, 0), ((0, 1), (0.8, 0))),
    "one station unreached": pair((0.5, 0), ((0, 0), (0.5, 0))),
    "speeds a hundred apart": pair((0.5, 0), ((0, 1), (0, 0)), (100.0, 1.0)),
    "light traffic": pair((0.01, 0.02)),
}


def pairs(quick):
    return [pytest.param(name, marks=[pytest.mark.slow] * (name not in quick)) for name in PAIRS]


@pytest.mark.parametrize("name", pairs(set(PAIRS) - {"strong feedback"}))
def test_product_form_with_rare_branches_forced(name):
    assert_product_form(PAIRS[name], planned(PAIRS[name], 5000).value.customers)


@pytest.mark.parametrize("name", pairs({"table 1, first column", "self-loops", "line with a zero rate"}))
def test_product_form_in_masked_lanes(name):
    masked = planned(PAIRS[name], 5000, lanes=64)
    assert_product_form(PAIRS[name], masked.value.customers)
    assert_same_draws(rows(masked, slice(500)), planned(PAIRS[name], 500))


def test_whole_state_of_exponential_stations():
    net = pair()
    state = rows(js.sample(KEY, net, 60_000).value, slice(None))
    assert_product_form(net, state.customers)
    for index, (load, rate) in enumerate(zip(net.loads, net.arrival_rates, strict=True)):
        busy = state.customers[:, index] > 0
        assert_law(state.residual_service[busy, 0, index], stats.expon.cdf)
        assert_law(state.workload[busy, index], stats.expon(scale=1 / (1 - load)).cdf)
        assert_law(state.next_arrival[:, index], stats.expon(scale=1 / rate).cdf)
        assert (state.workload[~busy, index] == 0).all()
    assert_mean(state.customers * state.next_arrival, theory.product_form_means(net) / net.arrival_rates)


def test_a_network_without_arrivals_is_empty():
    state = js.sample(KEY, pair((0, 0)), 3).value
    assert not state.customers.any() and not state.workload.any() and (state.next_arrival == np.inf).all()


@pytest.mark.slow
def test_several_servers_in_float32(float32):
    net = js.QueueNetwork(
        [js.Exponential(4.0), None, js.Exponential(0.3), None],
        [js.Exponential(mean=mean) for mean in (1.5, 0.3, 0.6, 1.0)],
        [[0.1, 0.4, 0.2, 0], [0.2, 0, 0.3, 0.2], [0, 0.1, 0, 0.1], [0.3, 0, 0, 0]],
        servers=[12, 1, 2, 1],
    )
    draws = planned(net, 2000, bound=0.5)
    assert draws.value.workload.dtype == np.float32
    assert_product_form(net, draws.value.customers)


def test_gamma_network_matches_a_long_run():
    state = planned(GAMMA, 12_000).value
    assert_mean(state.customers, [2.1936, 1.5745, 0.8810], expected_stderr=9e-4)
    residuals = np.asarray(state.residual_service)
    np.testing.assert_array_equal((residuals > 0).sum(axis=1), np.minimum(state.customers, GAMMA.servers))
    second_moments = np.array([law.variance + law.mean**2 for law in GAMMA.services])
    assert_mean(residuals.sum(axis=1), GAMMA.flows * second_moments / 2)
    assert_mean(state.next_arrival[:, :2], [0.75, 3.0])


class TestLoneStations:
    """Unconnected stations with every sort of law, in one network so that they compile once."""

    SERVICES = js.Empirical([0, 0.1, 0.1, 0.4, 2.4]), js.LogNormal(0.6, 2, upper=5)

    @pytest.fixture(scope="class")
    @classmethod
    def state(cls):
        poisson, service = js.Exponential(rate=1), js.Exponential(mean=0.6)
        net = js.QueueNetwork(
            [poisson, poisson, js.Deterministic(1), js.Pareto(1.8, 0.8 / 1.8), js.Exponential(1.6)],
            [*cls.SERVICES, service, service, js.Deterministic(1)],
            servers=[1, 1, 1, 1, 2],
        )
        return rows(planned(net, 5000).value, slice(None))

    @pytest.mark.parametrize("index", [0, 1])
    def test_pollaczek_khinchine(self, state, index):
        law, workload = self.SERVICES[index], state.workload[:, index]
        assert_mean(state.customers[:, index], theory.pollaczek_khinchine(1, law))
        assert_probability(state.customers[:, index] > 0, law.mean)
        for s in (0.3, 1.0, 3.0):
            assert_mean(np.exp(-s * workload), (1 - law.mean) * s / (s - 1 + np.exp(law.log_mgf(-s))))

    @pytest.mark.parametrize(("index", "gaps"), [(2, js.Deterministic(1)), (3, js.Pareto(1.8, 0.8 / 1.8))])
    def test_renewal_arrivals_to_an_exponential_server(self, state, index, gaps):
        root = optimize.brentq(lambda z: np.exp(gaps.log_mgf((z - 1) / 0.6)) - z, 0.01, 0.99)
        assert_counts(state.customers[:, index], [0.4, *0.6 * (1 - root) * root ** np.arange(60)])

    def test_count_and_phase_of_deterministic_arrivals_go_together(self, state):
        root = optimize.brentq(lambda z: np.exp((z - 1) / 0.6) - z, 0.01, 0.99)
        age, busy = 1 - state.next_arrival[:, 2], state.customers[:, 2] > 0
        assert_law(age, stats.uniform.cdf)
        assert_law(age[busy], lambda t: np.expm1((root - 1) * t / 0.6) / (root - 1))

    def test_two_deterministic_servers(self, state):
        # One service time later, the count is those who were waiting plus the new arrivals.
        counts = np.arange(120)
        chain = stats.poisson.pmf(counts[None, :] - np.maximum(counts - 2, 0)[:, None], 1.6)
        pmf = np.linalg.matrix_power(chain, 2048)[0]
        assert pmf @ counts == pytest.approx(3.045, abs=1e-3)
        assert_counts(state.customers[:, 4], pmf)


@pytest.mark.parametrize("net", [pair(), GAMMA], ids=["pair", "gamma"])
def test_starting_further_back_gives_the_same_draw(net):
    near, far = (planned(net, 200, bound=1e-7, horizon=horizon) for horizon in (1, 20_000))
    assert (near.steps < far.steps).all()
    assert_same_draws(near.value, far.value, rtol=0)


@pytest.mark.slow
def test_a_full_store_of_events_grows_unasked():
    def cramped(*arguments):
        task = stationary_task(*arguments)
        return task._replace(buffer=task.buffer._replace(capacity=1))

    first = choose_program(cramped(pair(), Options()), Options(), 3).capacity
    grown = planned(pair(), 3, bound=1e-7, horizon=first + 1, task=cramped)
    assert (grown.steps > first).all()
    assert_same_draws(grown.value, planned(pair(), 3, bound=1e-7).value, rtol=0)


@given(st.integers(-20, 20))
def test_the_time_unit_changes_no_count(power):
    unit = 2.0**power
    scaled = js.sample(KEY, pair((0.225 / unit, 0.717 / unit), speeds=(1 / unit, 1 / unit)), 50).value
    plain = js.sample(KEY, pair(), 50).value
    np.testing.assert_array_equal(scaled.customers, plain.customers)
    np.testing.assert_allclose(scaled.workload, plain.workload * unit, rtol=1e-9)


def test_an_uncertified_past_is_caught():
    def overconfident(plan):
        return plan._replace(walk=plan.walk._with(tilts=plan.walk.tilts * 100))

    with pytest.raises(AssertionError, match="chi-square"):
        assert_product_form(pair(), planned(pair(), 8000, bound=1e-9, change=overconfident).value.customers)


def test_keeping_the_quickest_draws_is_caught():
    """The ceiling sets most of a draw's cost, so dropping only the slowest 1% moves the law too little."""
    net = pair((0.5, 0), ((0, 0), (0, 0)))
    draws = planned(net, 300_000, bound=0.1)
    assert_product_form(net, draws.value.customers)
    with pytest.raises(AssertionError, match="chi-square"):
        assert_product_form(net, draws.value.customers[draws.steps <= np.quantile(draws.steps, 0.25)])


@SLOW_IF_TRACED
def test_contract(traced):
    assert_contract(lambda key, n, **options: js.sample(key, pair(), n, **options), n=40, traced=traced)


@pytest.mark.parametrize("lanes", [None, pytest.param(8, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_traced_networks_give_the_same_draws_or_a_status(lanes):
    def sweep(rate):
        return js.sample(KEY, pair((rate, 0.717)), 30, capacity=512, lanes=lanes)

    draws = rows(jax.vmap(sweep)(jnp.array([0.225, 0.0, 2.0, -1.0])), slice(None))
    assert (draws.status[2:] == js.Status.INVALID_MODEL).all()
    for row, rate in enumerate([0.225, 0.0]):
        whole, traced = js.sample(KEY, pair((rate, 0.717)), 30), rows(draws, row)
        np.testing.assert_array_equal(traced.status, np.where(whole.steps > 512, js.Status.BUFFER_FULL, 0))
        assert_same_draws(rows(traced, traced.ok), rows(whole, traced.ok))
    assert 0 < draws.ok[0].sum() < 30


@pytest.mark.parametrize("load", [0.99999, 0.99999999])
def test_hopeless_load_is_refused_at_once(load):
    with pytest.raises(js.ModelError, match=rf"hopeless.*load of station 0 \({load}\)"):
        js.sample(KEY, pair((load, 0), ((0, 0), (0, 0))))


@pytest.mark.parametrize(
    ("verb", "keywords"),
    [
        (js.sample_sojourn, {}),
        (js.sample_at, {"time": 3.0}),
        (js.sample_path, {"horizon": 3.0}),
        # It has the program of `sample_sojourn`.
        pytest.param(js.sample, {}, marks=pytest.mark.slow),
    ],
)
def test_every_verb_lowers(float32, verb, keywords):
    assert_lowers(lambda key, n, **options: verb(key, pair(), n, **keywords, **options))


def test_a_traced_call_goes_on_in_a_longer_store(monkeypatch):
    expected = js.sample(KEY, pair(), 50)
    short = int(np.median(expected.steps)) // 2
    monkeypatch.setattr(program, "_first_scratch", lambda least, on_a_cpu: short)
    assert_same_draws(jax.jit(lambda key: js.sample(key, pair(), 50))(KEY), expected)


@pytest.mark.slow
def test_a_traced_model_finishes_what_a_concrete_one_does():
    def draws(rate, scv):
        return js.sample(KEY, js.QueueNetwork([js.Exponential(rate)], [js.LogNormal(1.0, scv)]), 4)

    rates, scvs = np.array([0.5, 0.99, 0.99, 1.5]), np.array([1.0, 1.0, 8.0, 1.0])
    found = jax.jit(jax.vmap(draws))(rates, scvs)
    assert found.ok[:3].all() and found.steps[2].min() > 2**20 and not found.ok[3].any()
    assert_same_draws(rows(found.value, 2), draws(0.99, 8.0).value, rtol=1e-4)
    means = jax.jit(jax.vmap(lambda counts: js.estimate(counts).mean))(found.value.customers)
    assert np.isnan(means[:, 0]).tolist() == [False, False, False, True]


@pytest.mark.parametrize("kernel", [True, False])
@pytest.mark.slow
def test_many_traced_models_share_their_long_scratch(kernel):
    def counts(rate):
        net = js.QueueNetwork([js.Exponential(rate)], [js.Exponential(1.0)])
        return js.sample(KEY, net, 8, kernel=kernel).value.customers

    program = jax.jit(jax.vmap(counts)).lower(np.linspace(0.1, 0.9, 64)).compile()
    assert program.memory_analysis().temp_size_in_bytes < 2**32
