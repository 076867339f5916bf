"""The search of jaxsim staff, on excesses that are known exactly."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxsim as js
from jaxsim.studies.staffing.duties import read_duties
from jaxsim.studies.staffing.joint import JointSearch, backed, share_out
from jaxsim.studies.staffing.search import Search, influence
from jaxsim.studies.staffing.team import Workforce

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


def test_a_team_is_backed_by_a_wider_one_or_by_a_later_one_like_it():
    serves = np.array([[1, 0, 0], [1, 1, 0], [1, 1, 0], [0, 1, 1]], bool)
    assert backed(serves).tolist() == [True, True, False, False]


@given(st.floats(3, 80), st.floats(3, 80))
def test_specialists_take_the_steady_work_and_a_shared_pool_the_margin(first, second):
    work, unit = np.array([first, second]), js.Exponential(mean=1)
    stations = [js.Station(x, arrivals=unit, service=unit, pools=[f"only {x}", "both"]) for x in "ab"]
    net = js.ServiceNetwork(stations, pools=[js.Pool(name) for name in ("only a", "only b", "both")])
    force = Workforce.named(net, ["only a, only b", "both"])

    def excess(levels):
        """Each line needs a margin of its own, and so do the two together."""
        short = work + work**0.5 - levels[:2, 0] - levels[2, 0]
        return np.exp(0.4 * np.maximum(short, work.sum() + work.sum() ** 0.5 - levels.sum()))[:, None]

    guess = share_out(force, work[:, None], np.sqrt(force.at_stations(work[:, None])))
    starts = [(own, np.ones(1), np.full(1, 999), np.full(1, 0.3), LOCAL) for own in guess]
    found = JointSearch(force, read_duties(force, ["80% wait under 1"], None), excess, starts)
    found.approach(np.ones((2, 1), bool))
    found.repair()
    found.trim()
    assert excess(found.levels).max() <= 1
    assert found.levels.sum() == np.ceil(work.sum() + work.sum() ** 0.5)
    assert (found.levels[:2, 0] <= work).all() and found.levels[2, 0] <= 3 * work.sum() ** 0.5 + 2
