import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from jaxsim.core.batch import run
from jaxsim.core.options import Options
from jaxsim.walks.boundary import boundary_task
from tests.checks import (
    SLOW_IF_TRACED,
    assert_contract,
    assert_lowers,
    assert_mean,
    assert_probability,
    assert_same_law,
)

KEY = jax.random.key(0)
N = 200_000
EXPONENTIAL = js.RandomWalk(js.Exponential(1.0), drift=-1.0)
NORMAL = js.RandomWalk(js.Normal())
# E M and P(M = 0), from solving M(n) = max(0, X − (n + 1)^α + n^α + M(n + 1)) backwards on a grid.
KNOWN = [
    (EXPONENTIAL, 0.7, 0.822204, 0.648058),
    (EXPONENTIAL, 0.8, 0.437470, 0.729226),
    (EXPONENTIAL, 0.9, 0.314282, 0.771305),
    (NORMAL, 0.7, 0.539820, 0.647378),
    (NORMAL, 0.8, 0.239885, 0.734395),
    (NORMAL, 0.9, 0.159771, 0.776822),
]


def by_tilted_steps(walk, alpha, n=N):
    """Tests come after single steps and at a bound of 0.99, so most later records are found under a tilt."""
    return run(KEY, n, boundary_task(walk, js.Power(alpha), chance=0.99, stride=1), Options())


def assert_known(maximum, mean, atom):
    assert_mean(maximum, mean)
    assert_probability(np.asarray(maximum) == 0, atom)


@pytest.mark.parametrize(("walk", "alpha", "mean", "atom"), KNOWN)
def test_known_answers(walk, alpha, mean, atom):
    assert_known(js.sample_maximum(KEY, walk, N, boundary=js.Power(alpha)).value.maximum, mean, atom)


@pytest.mark.parametrize(("walk", "alpha", "mean", "atom"), KNOWN[:3])
def test_known_answers_by_tilted_steps(walk, alpha, mean, atom, either_lanes):
    assert_known(by_tilted_steps(walk, alpha).value.maximum, mean, atom)


@pytest.mark.slow
def test_near_one_half():
    maximum = js.sample_maximum(KEY, EXPONENTIAL, 10_000, boundary=js.Power(0.6)).value.maximum
    assert_known(maximum, 6.32346, 0.437982)
    maximum = js.sample_maximum(KEY, NORMAL, 5000, boundary=js.Power(0.6)).value.maximum
    assert_mean(maximum, 5.7, slack=0.15)
    assert_mean(maximum == 0, 0.42, slack=0.01)


def test_single_precision(float32):
    draws = js.sample_maximum(KEY, EXPONENTIAL, N, boundary=js.Power(0.7))
    assert_known(draws.value.maximum, *KNOWN[0][2:])


def test_the_checks_notice_a_lost_percent():
    draws = js.sample_maximum(KEY, EXPONENTIAL, N, boundary=js.Power(0.7))
    quick = np.asarray(draws.steps) < np.quantile(draws.steps, 0.99)
    with pytest.raises(AssertionError):
        assert_known(np.asarray(draws.value.maximum)[quick], *KNOWN[0][2:])


def test_maximum_and_its_time_match_long_walks():
    """Steps on a lattice, and bounded steps that fall."""
    walk = js.RandomWalk([js.Empirical([-1, -1, 2]), js.Uniform(-3, 3)], drift=[0, -0.2])
    # Both samples are rounded by NumPy, since JAX's last digit can differ and would split an atom.
    maximum, argmax = map(np.asarray, by_tilted_steps(walk, 0.85, 40_000).value)
    random, shape = np.random.default_rng(0), (40_000, 250)
    steps = random.choice([-1, -1, 2], shape), random.uniform(-3.2, 2.8, shape)
    for column, step in enumerate(steps):
        # A record after step 250 has a chance under 1e-9.
        heights = np.pad(step.cumsum(axis=1), ((0, 0), (1, 0))) - np.arange(251) ** 0.85
        assert_same_law(np.round(maximum[:, column], 8), heights.max(axis=1).round(8))
        assert_same_law(argmax[:, column], heights.argmax(axis=1))
        products = heights.max(axis=1) * heights.argmax(axis=1)
        assert_mean(maximum[:, column] * argmax[:, column], products.mean(), products.std() / 200)


def test_a_walk_that_can_make_no_record():
    draws = js.sample_maximum(KEY, js.RandomWalk(js.Deterministic(3.0), -3), 10, boundary=js.Power(0.6))
    assert not draws.value.maximum.any() and not draws.value.argmax.any()


def curved(key, n, **options):
    return js.sample_maximum(key, EXPONENTIAL, n, boundary=js.Power(0.7), **options)


@SLOW_IF_TRACED
def test_contract(traced):
    assert_contract(curved, traced=traced)


def test_lowers(float32):
    assert_lowers(curved)


@pytest.mark.slow
def test_traced_numbers_yield_statuses():
    def status(alpha, drift):
        walk = js.RandomWalk(js.Exponential(1.0), drift)
        return js.sample_maximum(KEY, walk, boundary=js.Power(alpha)).status

    found = jax.vmap(status)(jnp.array([0.8, 0.4, 0.8, 0.55, 0.501]), jnp.array([-1, -1, -0.9, -1, -1]))
    assert found.tolist() == [js.Status.OK, *[js.Status.INVALID_MODEL] * 2, *[js.Status.HOPELESS] * 2]


def test_a_drift_may_cancel_the_mean_to_rounding():
    walk = js.RandomWalk(js.Exponential(mean=0.1 + 0.2), drift=-0.3)
    assert walk.means[0] > 0
    assert js.sample_maximum(KEY, walk, 10, boundary=js.Power(0.8)).ok.all()


@pytest.mark.parametrize("alpha", [0.5, 1, -1, np.nan, "high"])
def test_bad_alpha(alpha):
    with pytest.raises(js.ModelError, match="alpha is"):
        js.Power(alpha)


@pytest.mark.parametrize(
    ("walk", "boundary", "options", "message"),
    [
        (js.RandomWalk(js.Exponential(1.0), -0.9), js.Power(0.8), {}, "mean 0.1.*infinite.*drift of -1"),
        (js.RandomWalk(js.Pareto(3, 1), -2), js.Power(0.8), {}, "no exponential moment.*upper="),
        (EXPONENTIAL, js.Power(0.55), {}, r"3.7e\+09 steps.*Raise alpha"),
        (EXPONENTIAL, js.Power(0.51), {"max_steps": 100}, r"3.4e\+79 steps.*hopeless"),
        (js.RandomWalk(js.Normal(sd=3)), js.Power(0.6), {}, r"2.3e\+08 steps.*max_steps"),
        (EXPONENTIAL, 0.8, {}, "Power"),
    ],
)
def test_refusals(walk, boundary, options, message):
    with pytest.raises(js.ModelError, match=message):
        js.sample_maximum(KEY, walk, 10, boundary=boundary, **options)


def test_meeting_the_curve_is_no_record():
    """The step 2.2 − 1.2 rounds to just over 1, which is the curve's first height."""
    whole, shifted = (
        js.sample_maximum(KEY, js.RandomWalk(js.Empirical(steps), drift), 2000, boundary=js.Power(0.75)).value
        for steps, drift in (([-1, 1], 0), ([0.2, 2.2], -1.2))
    )
    assert not (shifted.argmax == 1).any()
    np.testing.assert_array_equal(shifted.argmax, whole.argmax)
