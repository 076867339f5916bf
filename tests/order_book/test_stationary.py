import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats

import jaxsim as js
from jaxsim.core.batch import run
from jaxsim.core.options import Options
from jaxsim.core.task import Cost, Task
from jaxsim.order_book.diffusion import regeneration, stationary
from tests.checks import (
    assert_contract,
    assert_law,
    assert_lowers,
    assert_mean,
    assert_probability,
    assert_same_draws,
    rows,
)
from tests.order_book.references import FIRST, SECOND, THIRD, diffusion, factor_nodes, stationary_cdf

KEY = jax.random.key(0)
OUTWARD = (-0.5, 1, 4, 2, 1, 0.5)


def spreads(parameters, n):
    return np.asarray(js.sample(KEY, diffusion(*parameters), n).value.spread)


def spreads_under(plan, n):
    return run(KEY, n, Task(stationary.kernel, plan, cost=Cost(100)), Options()).value.spread


def test_without_jumps_the_spread_is_exponential():
    draws = js.sample(KEY, js.SpreadDiffusion(drift=0.25, variance=3), 200_000)
    assert_law(draws.value.spread, stats.expon(scale=6).cdf)
    assert (draws.error_bound == 0).all()


@pytest.mark.parametrize(
    ("parameters", "n", "tails"),
    [
        (FIRST, 1_000_000, {1: 0.12135}),
        (SECOND, 60_000, {1.2656: 0.5, 10: 0.06946}),
        (THIRD, 15_000, {0.11139: 0.5, 1: 0.00759}),
        ((0, 1, 4, 2, 1, 0.5), 50_000, {}),
        ((3, 0.5, 0.01, 1, 0.1, 0.9), 200_000, {}),
        (OUTWARD, 50_000, {}),
    ],
)
def test_law(parameters, n, tails):
    drawn, cdf = spreads(parameters, n), stationary_cdf(*parameters)
    assert_law(drawn, cdf)
    for x, tail in tails.items():
        assert 1 - cdf(x) == pytest.approx(tail, rel=2e-3)
        assert_probability(drawn > x, tail)


def test_moments_of_the_first_reference_set(either_lanes):
    drawn = spreads(FIRST, 1_000_000)
    assert_mean(drawn, 0.4776, slack=5e-5)
    assert_mean((drawn - 0.4776) ** 2, 0.2374, slack=5e-5)


def test_moment_identities():
    drift, variance, rate, *jump = parameters = (1, 1, 2, 2, 1, 0.3)
    s, (factors, masses) = spreads(parameters, 500_000), factor_nodes(*jump)
    assert_mean(2 * drift * s + rate * (1 - masses @ factors**2) * s**2, variance)
    s = s[:50_000]
    for z in (0.5, 3):
        jumped = np.cos(z * np.outer(s, factors)) @ masses - np.cos(z * s)
        assert_mean(drift * z * np.sin(z * s) - variance / 2 * z**2 * np.cos(z * s) + rate * jumped, 0)


def loosened(power, slack):
    plan, _ = stationary._plan(diffusion(*FIRST), True)
    cycles = regeneration.plan_for(plan.cycles.chain, jnp.asarray(power, float))
    return plan._replace(cycles=cycles._replace(weight=cycles.weight * slack))


def test_a_loose_bound_rejects_most_trials_and_keeps_the_law():
    assert_law(spreads_under(loosened(0.3, 3), 200_000), stationary_cdf(*FIRST))


def test_frequent_tests_of_the_past_keep_the_law():
    """Near a height of 1 almost every test takes tilted steps, and many keep them."""
    plan, _ = stationary._plan(diffusion(*SECOND), False)
    plan = plan._replace(inward=jnp.bool_(False), past=plan.past._replace(height=jnp.asarray(1.01)))
    assert_law(spreads_under(plan, 30_000), stationary_cdf(*SECOND))

    deaf = plan._replace(past=plan.past._replace(level=plan.past.level / 20, power=plan.past.power * 1e3))
    with pytest.raises(AssertionError):
        assert_law(spreads_under(deaf, 30_000), stationary_cdf(*SECOND))


def test_a_false_bound_and_dropping_slow_draws_are_caught():
    cdf, draws = stationary_cdf(*FIRST), js.sample(KEY, diffusion(*FIRST), 1_000_000)
    for biased in (
        spreads_under(loosened(1, 0.7), 200_000),
        np.asarray(draws.value.spread)[draws.steps < 18],
    ):
        with pytest.raises(AssertionError):
            assert_law(biased, cdf)


@given(st.floats(0, 5), st.floats(0.01, 50), st.floats(0, 4), st.floats(0.01, 2), st.floats(0.05, 1.5))
def test_the_chances_of_a_trial_never_exceed_one(drift, rate, exponent, offset, cutoff):
    model = diffusion(drift, 1, rate, exponent, offset, cutoff)
    assume(model.tail_exponent > 0.01)
    plan = jax.device_get(stationary._plan(model, True)[0].cycles)
    factors, masses = factor_nodes(exponent, offset, cutoff)
    moment = masses @ factors**plan.power
    assert plan.moment == pytest.approx(moment, abs=1e-8)
    x = np.geomspace(1e-4, 1e8, 500)
    survival = -np.expm1(-x / plan.chain.fall)
    mean = x / survival - plan.chain.fall + plan.chain.rise
    total = survival * (1 + plan.weight * plan.moment * mean**plan.power)
    assert (total <= plan.weight * x**plan.power * (1 + 1e-9)).all()


def test_units_of_time_and_price_change_nothing_else():
    drift, variance, rate, *jump = FIRST
    rescaled = spreads((drift * 60 * 0.01, variance * 60 * 0.01**2, rate * 60, *jump), 1000)
    np.testing.assert_allclose(rescaled, 0.01 * spreads(FIRST, 1000), rtol=1e-9)


@pytest.mark.parametrize("parameters", [SECOND, OUTWARD])
def test_contract(parameters):
    assert_contract(lambda key, n, **options: js.sample(key, diffusion(*parameters), n, **options))


@pytest.mark.slow
def test_a_sweep_of_traced_models():
    def draw(drift, cutoff):
        return js.sample(KEY, diffusion(drift, 1, 4, 2, 1, cutoff), 4)

    draws = jax.vmap(draw)(jnp.array([0.2, -0.5, 1, jnp.nan]), jnp.array([1, 0.5, 10, 1]))
    assert_same_draws(rows(draws, 0), draw(0.2, 1))
    assert_same_draws(rows(draws, 1), draw(-0.5, 0.5))
    assert (draws.status[2:] == js.Status.INVALID_MODEL).all()


def test_float32(float32):
    assert_law(spreads(SECOND, 40_000), stationary_cdf(*SECOND))
    for parameters in (FIRST, OUTWARD):
        model = diffusion(*parameters)
        assert_lowers(lambda key, n, model=model, **options: js.sample(key, model, n, **options))


def test_an_overflow_is_a_status(float32):
    model = diffusion(0.1, 1, 4, 0, 1, 1.46)
    assert 0 < model.tail_exponent < 0.1
    draws = js.sample(KEY, model, 16, throw=False)
    assert set(draws.status.tolist()) == {js.Status.OK, js.Status.OUT_OF_PRECISION}


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (js.SpreadDiffusion(0, 1), "drift above 0"),
        (diffusion(5, 1, 2, 2.3, 0.02, 10), r"E log\(1 \+ V/2\) is 0\.000.*cutoff from 10"),
    ],
)
def test_no_stationary_law(model, reason):
    assert not model.is_stable and model.tail_exponent == 0 and not model.has_finite_mean
    with pytest.raises(js.ModelError, match=reason):
        js.sample(KEY, model, 10)
