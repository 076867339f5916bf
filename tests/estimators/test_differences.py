"""Differences of made-up ratios, whose truth is known."""

import numpy as np
import pytest
from scipy import stats

from jaxsim.core.estimate import Estimate
from jaxsim.estimators.differences import Scenario, differences
from jaxsim.estimators.pooled import Ratio
from jaxsim.estimators.summary import Labels, Summary
from tests.checks import ALPHA

RUNS, TRIES = 200, 4000
NAMES = tuple(map(str, range(TRIES - 1)))


def scenario(x, y, names=NAMES):
    """Each station is another try, of runs along axis 0."""
    x, y = (one[:, None, None] for one in (x, y))
    summary = Summary(Labels(names), "lagged", len(x), 1.0, 0.95, {"wait": Ratio.of(x, y).estimate(0.95)})
    return Scenario(summary, {"wait": (x, y)})


def difference(first, other):
    return Estimate(
        *(x[0, 0] for x in differences(first, other, by_part=False, identical=False).tables["wait"])
    )


def held(found, truth):
    return int(np.sum((found.low <= truth) & (truth <= found.high)))


def test_intervals_hold_as_often_as_they_say_and_gain_from_common_numbers():
    rng = np.random.default_rng(0)
    counts, common, own = rng.poisson(50, (RUNS, TRIES)), *rng.normal(size=(2, RUNS, TRIES))
    more = counts + rng.poisson(5, counts.shape)
    first, other = scenario(counts * (10 + common), counts), scenario(more * (11 + common + 0.1 * own), more)
    found = difference(first, other)
    assert stats.binomtest(held(found, 1), TRIES, 0.95).pvalue > ALPHA
    assert (found.stderr < first.summary.tables["wait"].stderr[0, 0] / 5).all()


@pytest.mark.parametrize("expected", [0.5, 2, 6])
def test_a_difference_that_few_runs_show_is_not_ruled_out(expected):
    rng, ones = np.random.default_rng(1), np.ones((RUNS, TRIES))
    common, rare = 10 + rng.normal(size=ones.shape), rng.random(ones.shape) < expected / RUNS
    found = difference(scenario(common, ones), scenario(common + rare, ones))
    assert stats.binomtest(held(found, expected / RUNS), TRIES, 0.95, "less").pvalue > ALPHA


def test_names_are_matched_and_a_bound_stays_a_bound():
    noise, ones = np.random.default_rng(2).normal(size=(RUNS, 1)), np.ones((RUNS, 3))
    first = scenario(noise + np.array([[10, 20, 30]]), ones, ("a", "b"))
    other = scenario(noise + np.array([[11, 35, 99]]), ones, ("b", "c"))
    other.summary.tables["wait"].high[0, 0, 1] = np.inf
    found = differences(first, other, by_part=False, identical=False)
    assert [(one["station"], round(one["mean"], 9)) for one in found] == [(None, 1), ("b", 5)]
    assert found.get("wait", "b").high == np.inf > found.get("wait").high and found.get("wait", "b").low > 4
