import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, stats

import jaxsim as js
from jaxsim.infinite_server import proposal
from tests.checks import ALPHA

KEY = jax.random.key(0)
UNIFORM, EXPONENTIAL = js.Uniform(0, 1), js.Exponential(1.0)


def queue(rate, stages, service):
    return js.InfiniteServer(js.Exponential(rate) if stages == 1 else js.Erlang(stages, 1 / rate), service)


def rare(model, event, n=10_000, key=KEY):
    """One capacity for all, so that models of one shape share a compiled program."""
    return js.rare_probability(key, model, event, n, capacity=192)


def assert_agrees(found, exact, exact_stderr=0.0):
    allowed = stats.norm.isf(ALPHA / 2) * np.hypot(found.stderr, exact_stderr)
    assert abs(found.mean - exact) <= allowed, f"{found}, expected {exact}"


def ruin(level, **keywords):
    return js.Ruin(level, 1, benefit=1.5, premium=1, **keywords)


def overflow_of_a_chain(rate, level, horizon):
    """M/M/∞ with service rate 1, stopped at the level."""
    generator = np.diag(np.full(level, float(rate)), 1) + np.diag([*range(1, level), 0], -1)
    return linalg.expm((generator - np.diag(generator.sum(axis=1))) * horizon)[0, level]


@pytest.mark.parametrize(
    ("model", "event", "exact"),
    [
        (queue(9, 1, UNIFORM), js.Overflow(18, 1, at_horizon=True), 1.29594e-6),
        (queue(34, 1, UNIFORM), js.Overflow(68, 1, at_horizon=True), 1.03576e-20),
        pytest.param(
            queue(6, 2, UNIFORM), js.Overflow(12, 1, at_horizon=True), 7.68840e-7, marks=pytest.mark.slow
        ),
        (queue(21, 2, UNIFORM), js.Overflow(42, 1, at_horizon=True), 1.44102e-20),
        (queue(0.7, 1, UNIFORM), ruin(7, at_horizon=True), 1.01490e-6),
        (queue(2.8, 1, UNIFORM), ruin(28, at_horizon=True), 5.2510e-21),
        (queue(13, 1, EXPONENTIAL), js.Overflow(26, 1), 1.19303e-6),
        pytest.param(queue(46, 1, EXPONENTIAL), js.Overflow(92, 1), 2.60468e-20, marks=pytest.mark.slow),
        (queue(8, 2, EXPONENTIAL), js.Overflow(16, 1), 1.00931e-6),
        pytest.param(queue(28, 2, EXPONENTIAL), js.Overflow(56, 1), 2.33070e-20, marks=pytest.mark.slow),
    ],
)
def test_exact_probabilities(model, event, exact):
    found = rare(model, event)
    assert_agrees(found, exact)
    assert found.low < found.mean < found.high
    assert found.relative_error < 0.05


@pytest.mark.slow
def test_single_precision(float32):
    assert_agrees(rare(queue(34, 1, UNIFORM), js.Overflow(68, 1, at_horizon=True)), 1.03576e-20)
    tiny = rare(queue(4, 1, UNIFORM), js.Overflow(60, 1, at_horizon=True))
    assert_agrees(tiny, stats.poisson(2).sf(59))


@pytest.mark.slow
def test_a_long_horizon():
    """Only a band of the many targets tilts each arrival."""
    found = rare(queue(2, 1, EXPONENTIAL), js.Overflow(14, 40), 2000)
    assert_agrees(found, overflow_of_a_chain(2, 14, 40))
    assert found.relative_error < 0.12


@pytest.mark.slow
def test_a_poor_proposal_costs_only_variance(monkeypatch):
    """Most of each service's tilt is cut away, and the targets are too few to cover the horizon."""
    monkeypatch.setattr(proposal, "_LARGEST_RATIO", 1.2)
    monkeypatch.setattr(proposal, "_IGNORED", 0.5)
    assert_agrees(rare(queue(3, 1, EXPONENTIAL), js.Overflow(8, 1), 20_000), overflow_of_a_chain(3, 8, 1))


@pytest.mark.slow
def test_ruin_at_any_time_matches_plain_simulation():
    """With interest, with lives that have atoms, and with gaps that have no closed tilt."""
    lives, random, shape = [0.1, 0.4, 0.4, 3.0], np.random.default_rng(0), (100_000, 24)
    arrivals = np.cumsum(0.3 * random.weibull(1.5, shape), axis=1)
    deaths = arrivals + random.choice(lives, shape)
    ruined = np.zeros(len(deaths), bool)
    for times in deaths.T[:16]:
        rows = np.flatnonzero((times <= 2) & ~ruined)
        start, death, time = arrivals[rows], deaths[rows], times[rows, None]
        until, since = np.exp(-0.3 * np.minimum(death, time)), np.exp(-0.3 * np.minimum(start, time))
        ruined[rows] = (until * (death <= time) - 2 * (since - until) / 0.3).sum(axis=1) >= 2
    model = js.InfiniteServer(js.Weibull(1.5, 0.3), js.Empirical(lives))
    found = js.rare_probability(KEY, model, js.Ruin(2, 2, benefit=1, premium=2, interest=0.3), 8000)
    assert found.decay_rate > proposal._NOT_RARE
    assert_agrees(found, ruined.mean(), ruined.std() / len(ruined) ** 0.5)


def test_a_users_event_is_tested_at_every_jump():
    event = js.Additive(lambda arrival, service, time: service > time - arrival, 16, 1)
    model = queue(8, 1, EXPONENTIAL)
    assert_agrees(js.rare_probability(KEY, model, event, 4000), overflow_of_a_chain(8, 16, 1))


@pytest.mark.parametrize("event", [js.Overflow(4, 2), js.Ruin(1, 2, 1, 1.5), js.Ruin(1, 2, 1, 1.5, 0.5)])
def test_the_sorted_peaks_are_those_of_the_payoff(event):
    random = np.random.default_rng(0)
    arrivals = np.cumsum(random.exponential(0.3, (300, 16)), axis=1)
    customers = np.where(arrivals <= 2, [arrivals, random.exponential(0.7, (300, 16))], np.inf)
    by_payoff = js.Additive(event.payoff, event.level, event.horizon)
    quick, slow = (jax.jit(jax.vmap(one.happened))(*customers) for one in (event, by_payoff))
    np.testing.assert_array_equal(quick, slow)
    assert 0.05 < jnp.mean(quick) < 0.95


def test_an_event_that_is_not_rare_gets_a_plain_estimate():
    found = rare(queue(9, 1, UNIFORM), js.Overflow(4, 1, at_horizon=True))
    assert_agrees(found, stats.poisson(4.5).sf(3))
    assert found.decay_rate == 0
    assert found.effective_draws == pytest.approx(10_000 * found.mean, abs=1e-6)


@pytest.mark.parametrize("n", [2, 20])
def test_too_few_draws_give_only_a_lower_bound(n):
    with pytest.warns(RuntimeWarning, match="too few"):
        found = rare(queue(9, 1, UNIFORM), js.Overflow(18, 1, at_horizon=True), n)
    assert found.low <= 1.29594e-6 and found.high == 1


def test_what_no_draw_saw_has_an_upper_limit():
    clockwork = js.InfiniteServer(js.Deterministic(0.2), UNIFORM)
    found = js.rare_probability(KEY, clockwork, js.Overflow(6, 1.1, at_horizon=True), 100)
    assert (found.mean, found.low, found.relative_error, found.decay_rate) == (0, 0, np.inf, np.inf)
    assert 0.03 < found.high < 0.05


@pytest.mark.parametrize("x64", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.parametrize("unit", [0.1, 1 / 60])
def test_ties_fall_alike_in_any_unit(unit, x64):
    """Every way for twelve customers, one at each whole time, to stay for 1, 3 or 7."""
    times = np.arange(1, 13, dtype=np.int8)
    leaving = times + np.array([1, 3, 7], np.int8)[np.indices([3] * 12, np.int8).reshape(12, -1).T]
    counts = np.array([(leaving[:, :time] > time).sum(axis=1) for time in times])
    model = js.InfiniteServer(js.Deterministic(unit), js.Empirical([unit, 3 * unit, 7 * unit]))
    with jax.enable_x64(x64):
        assert_agrees(rare(model, js.Overflow(6, 12 * unit)), (counts.max(axis=0) >= 6).mean())
        assert_agrees(rare(model, js.Overflow(6, 12 * unit, at_horizon=True)), (counts[-1] >= 6).mean())


def test_a_loss_that_ties_with_the_level_is_ruin():
    """Three benefits of 0.7 add up to just under 2.1."""
    found = rare(queue(0.7, 1, UNIFORM), js.Ruin(2.1, 1, benefit=0.7, premium=0, at_horizon=True))
    assert_agrees(found, stats.poisson(0.35).sf(2))


def test_a_path_is_never_cut_short():
    model, event = queue(120, 1, UNIFORM), js.Overflow(150, 1, at_horizon=True)
    with pytest.raises(js.UnfinishedError, match="capacity"):
        rare(model, event, 100)
    with pytest.raises(js.UnfinishedError, match="max_steps"):
        js.rare_probability(KEY, model, event, 100, capacity=192, max_steps=500)


@pytest.mark.slow
def test_a_traced_key_and_masked_lanes_change_nothing():
    model, event = queue(8, 2, EXPONENTIAL), js.Overflow(16, 1)
    traced = jax.jit(lambda key: js.rare_probability(key, model, event, 500, lanes=16))(KEY)
    np.testing.assert_allclose(np.array(traced) / np.array(rare(model, event, 500)), 1, rtol=1e-9)


def test_lowers(float32):
    estimator = jax.jit(
        lambda key: js.rare_probability(key, queue(8, 2, UNIFORM), ruin(20), 256, lanes=64).mean
    )
    exported = jax.export.export(estimator, platforms=("cuda", "tpu"))(KEY)
    assert "f64>" not in exported.mlir_module()
