import jax
import numpy as np
import pytest
from scipy import stats

import jaxsim as js
from tests.checks import assert_probability


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_the_mean_has_students_interval(rng):
    values = rng.normal(size=(12, 3))
    found = js.estimate(values, 0.9)
    low, high = stats.t.interval(0.9, 11, values.mean(axis=0), stats.sem(values))
    np.testing.assert_allclose(found, [values.mean(axis=0), stats.sem(values), low, high])


@pytest.mark.parametrize(("n", "share"), [(40, 0.5), (200, 0.95), (500, 0.01)])
def test_a_quantiles_interval_covers_as_the_binomial_law_says(rng, n, share):
    ranks = js.estimate(np.arange(1.0, n + 1), quantile=share)
    below = stats.binom(n, share)
    assert below.cdf(ranks.low - 1) <= 0.025 < below.cdf(ranks.low)
    assert below.sf(ranks.high - 1) <= 0.025 < below.sf(ranks.high - 2)
    found, true = js.estimate(rng.exponential(size=(n, 4000)), quantile=share), -np.log1p(-share)
    assert_probability(
        (found.low <= true) & (true <= found.high), below.cdf(ranks.high - 1) - below.cdf(ranks.low - 1)
    )


def test_quantiles_are_draws_and_a_list_gives_a_leading_axis(rng):
    values = rng.poisson(3, (100, 2))
    found = js.estimate(values, quantile=[0.5, 0.9, 0.999])
    np.testing.assert_array_equal(
        found.mean, np.quantile(values, [0.5, 0.9, 0.999], axis=0, method="inverted_cdf")
    )
    assert np.isfinite(found.high[:2]).all() and np.isinf(found.high[2]).all()
    assert js.estimate(np.arange(1, 101), quantile=0.07).mean == 7


@pytest.mark.parametrize("hits", [0, 1, 17, 50])
def test_a_probability_has_wilsons_interval(hits):
    expected = stats.binomtest(hits, 50).proportion_ci(0.95, method="wilsoncc")
    for found in (js.estimate(np.arange(50) < hits), js.estimate(np.arange(50), above=49 - hits)):
        np.testing.assert_allclose([found.mean, found.low, found.high], [hits / 50, *expected], atol=1e-12)


@pytest.mark.parametrize("asked", [{}, {"quantile": [0.25, 0.5]}, {"above": [0.5, 1.0]}])
def test_tracing_gives_the_same_and_spreads_nan(rng, asked):
    values = rng.exponential(size=(50, 2))
    traced = jax.jit(lambda x: js.estimate(x, **asked))
    np.testing.assert_allclose(traced(values), js.estimate(values, **asked))
    values[3, 0] = np.nan
    spread = np.array(traced(values))
    assert np.isnan(spread[..., 0]).all() and not np.isnan(spread[..., 1]).any()
    with pytest.raises(js.ModelError, match="1 of 50 draws hold NaN"):
        js.estimate(values, **asked)


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"quantile": 95}, "between 0 and 1"),
        ({"level": 95}, "between 0 and 1"),
        ({"above": np.nan}, "finite"),
        ({"above": [1, 2, 3]}, "shape"),
        ({"quantile": 0.5, "above": 1}, "one at a time"),
    ],
)
def test_bad_requests_are_refused(asked, cause):
    with pytest.raises(js.ModelError, match=cause):
        js.estimate(np.ones((5, 2)), **asked)


def test_draws_that_are_all_zero_do_not_show_a_mean_of_zero():
    counts = np.column_stack([np.zeros(1000, np.int32), np.arange(1000) % 2])
    for found in js.estimate(counts), jax.jit(js.estimate)(counts):
        assert found.mean[0] == 0 and 1 - 0.025**0.001 <= found.high[0] < 0.005 and found.high[1] < 0.54
    assert js.estimate(np.zeros(1000)) == (0, 0, 0, np.inf)
