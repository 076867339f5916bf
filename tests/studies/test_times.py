import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jaxsim.studies.fitting.estimates.times import MOST_VALUES, Patience, Weighted


@given(st.lists(st.tuples(st.integers(1, 12), st.booleans()), min_size=1, max_size=60))
def test_patience_is_scipys_estimate_with_ties_and_its_law_keeps_it(rows):
    waits, gave_up = np.array([*rows, (5, True)], float).T
    gave_up = gave_up == 1
    found, times = Patience.of(waits, gave_up), np.arange(0, waits.max() + 0.1, 0.5)
    expected = stats.ecdf(stats.CensoredData(waits[gave_up], right=waits[~gave_up])).sf.evaluate(times)
    np.testing.assert_allclose(found.at(times)[0], expected, atol=1e-12)
    np.testing.assert_allclose(found.law.survival(times), expected, atol=1e-12)
    assert found.law.weights.sum() == pytest.approx(1) and np.isnan(found.at(waits.max() + 1)[0])


def test_greenwoods_error_is_the_binomial_one_where_nobody_is_served():
    willing, stderr = Patience.of(np.arange(1.0, 101), np.ones(100, bool)).at(np.array([30]))
    assert (willing[0], stderr[0]) == pytest.approx((0.7, (0.7 * 0.3 / 100) ** 0.5))


def test_past_the_longest_wait_people_give_up_at_the_last_rate():
    # Patience has a mean of 100, and nobody waits over 50.
    patience = np.random.default_rng(0).exponential(100, 200_000)
    found = Patience.of(np.minimum(patience, 50), patience < 50)
    assert found.further == pytest.approx(100, rel=5 / (0.2 * found.gave_up) ** 0.5)
    assert found.assumed.mean == pytest.approx(50 + found.further) and found.assumed.values.min() > 50
    np.testing.assert_allclose(found.law.survival(np.array([100, 200])), np.exp([-1, -2]), atol=0.025)


def test_many_values_are_merged_with_their_mean_kept():
    data = np.append(0, np.random.default_rng(0).lognormal(5, 1, 100_000))
    law = Weighted.of(data)
    assert len(law.values) < MOST_VALUES and law.values[0] == 0 and law.weights.sum() == len(data)
    assert law.mean == pytest.approx(data.mean(), rel=1e-12)
    assert law.scv == pytest.approx(data.var() / data.mean() ** 2, rel=2e-5)
