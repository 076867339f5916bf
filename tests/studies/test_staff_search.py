"""The search of jaxsim staff, on excesses that are known exactly."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxsim.studies.staffing.search import Search, influence

LOCAL = influence(0.1, 0.01)


def search(excess, guess, weights=LOCAL, slope=0.3, least=1, judged=None):
    plans, size = set(), len(guess)

    def counted(levels):
        plans.add(tuple(levels))
        return excess(levels)

    found = Search(counted, guess, np.full(size, least), np.full(size, 10**9), np.full(size, slope), weights)
    found.approach(np.ones(size, bool) if judged is None else judged)
    found.repair()
    found.trim()
    found.repair()
    return found.levels, len(plans)


@given(st.lists(st.floats(1, 100), min_size=1, max_size=48), st.floats(0.15, 0.6), st.floats(-15, 15))
def test_parts_that_do_not_interact_each_get_the_least_that_will_do(needs, slope, error):
    needs = np.round(needs, 1) + 0.05
    levels, trials = search(lambda levels: np.exp(slope * (needs - levels)), needs + error)
    assert levels.tolist() == np.ceil(needs).tolist() and trials <= 20


@pytest.mark.parametrize("carried", [0.1, 0.3])
def test_a_backlog_is_counted_and_so_is_the_slack_that_a_part_leaves_to_the_next(carried):
    needs = 40 + 30 * np.sin(np.arange(48) / 48 * 2 * np.pi) + np.random.default_rng(0).random(48)

    def excess(levels):
        short = needs - levels
        return np.exp(0.3 * ((1 - carried) * short + carried * np.roll(short, 1)))

    levels, trials = search(excess, needs + 6, influence(2 * carried, 0))
    # Rounding every need up would do too.
    assert excess(levels).max() <= 1 and levels.sum() < np.ceil(needs).sum() and trials <= 20


def test_a_part_that_its_own_servers_cannot_mend_gets_them_in_the_next():
    def excess(levels):
        return np.array([0, np.exp(3 - levels[1]) / 2 + 5 * (levels[2] == 0), 0, 0, 0, 0])

    levels, _ = search(excess, np.array([0, 3, 0, 0, 0, 0.0]), least=0, judged=np.arange(6) == 1)
    assert levels.tolist() == [0, 3, 1, 0, 0, 0]
