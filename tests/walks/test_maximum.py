import jax
import numpy as np
import pytest
from scipy import stats

import jaxsim as js
from jaxsim.core.batch import run
from jaxsim.core.options import Options
from jaxsim.walks.maximum import maximum_task
from tests.checks import (
    SLOW_IF_TRACED,
    assert_contract,
    assert_counts,
    assert_law,
    assert_lowers,
    assert_mean,
    assert_probability,
)

KEY = jax.random.key(0)
N = 200_000


def simple_steps(up, down):
    return js.Empirical([1] * up + [-1] * down)


def assert_exponential_steps(maximum, drift):
    """Exp(1) steps less `drift`: an exponential tail of rate θ and mass 1 − θ, with e^(−θ·drift) = 1 − θ."""
    theta = 0.5
    for _ in range(5000):
        theta = -np.expm1(-theta * drift)
    assert_probability(maximum == 0, theta)
    assert_mean(maximum, (1 - theta) / theta)
    assert_law(maximum[maximum > 0], stats.expon(scale=1 / theta).cdf)


@pytest.mark.parametrize("chance", [0.25, 0.9, 1e-6])
def test_exponential_steps(chance, either_lanes):
    draws = run(KEY, N, maximum_task(js.RandomWalk(js.Exponential(1.0), drift=-1.1), chance), Options())
    assert_exponential_steps(np.asarray(draws.value.maximum), 1.1)


def test_single_precision(float32):
    draws = js.sample_maximum(KEY, js.RandomWalk(js.Exponential(1.0), drift=-1.1), N)
    assert_exponential_steps(np.asarray(draws.value.maximum), 1.1)


def test_coordinates_are_independent_and_timed():
    walk = js.RandomWalk([simple_steps(9, 11), js.Normal(mean=-0.15, sd=1), js.Uniform(-2, 0)])
    maximum, argmax = run(KEY, N // 2, maximum_task(walk, 0.9), Options()).value
    assert_counts(maximum[:, 0].astype(int), stats.geom(2 / 11, loc=-1).pmf(np.arange(60)))
    # Spitzer's identities, for the normal steps.
    n = np.arange(1, 20_000)
    score = 0.15 * np.sqrt(n)
    mean = np.sum((stats.norm.pdf(score) - score * stats.norm.sf(score)) / np.sqrt(n))
    assert_mean(maximum[:, 1], mean)
    assert_mean(argmax[:, 1], stats.norm.sf(score).sum())
    assert_probability(argmax[:, 1] == 0, np.exp(-np.sum(stats.norm.sf(score) / n)))
    assert_mean(maximum[:, 0] * maximum[:, 1], 4.5 * mean)
    assert not maximum[:, 2].any() and not argmax[:, 2].any()


def test_dropping_the_slowest_draws_is_caught():
    draws = js.sample_maximum(KEY, js.RandomWalk(js.Exponential(1.0), drift=-1.1), N)
    with pytest.raises(AssertionError):
        assert_exponential_steps(
            np.asarray(draws.value.maximum)[draws.steps < np.quantile(draws.steps, 0.99)], 1.1
        )


def verb(key, n, **options):
    return js.sample_maximum(key, js.RandomWalk(js.Exponential(1.0), drift=-1.1), n, **options)


@SLOW_IF_TRACED
def test_contract(traced):
    assert_contract(verb, traced=traced)


def test_lowers(float32):
    assert_lowers(verb)


@pytest.mark.parametrize(
    ("walk", "message"),
    [
        (lambda: js.RandomWalk(js.Normal(0.1, 1)), "mean 0.1.*infinite"),
        (lambda: js.RandomWalk(js.Pareto(3, 1), -5), "no exponential moment.*upper="),
        (lambda: js.RandomWalk([js.Normal(-1, 1)], [1, 2]), "1 step laws and 2 drifts"),
        (lambda: js.RandomWalk(3.0), "give a law"),
        (lambda: js.RandomWalk(js.Exponential(1.0), -1.00001), "hopeless"),
    ],
)
def test_bad_walks(walk, message):
    with pytest.raises(js.ModelError, match=message):
        js.sample_maximum(KEY, walk(), 5)


@pytest.mark.parametrize("x64", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.parametrize("unit", [0.1, 1 / 60])
def test_a_return_to_the_maximum_is_no_record_in_any_unit(unit, x64):
    """Steps of +1 and −1 with chances p < q: the maximum is geometric, and each rise takes 1/(q − p)."""
    with jax.enable_x64(x64):
        walk = js.RandomWalk(js.Empirical([3 * unit, unit], weights=[0.45, 0.55]), drift=-2 * unit)
        maximum, argmax = map(np.asarray, js.sample_maximum(KEY, walk, N // 4).value)
    assert_probability(maximum == 0, 2 / 11)
    assert_mean(np.column_stack([maximum / unit, argmax]), [4.5, 45])
