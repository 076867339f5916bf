"""Models that invite a confident wrong number, run as a user would run them."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from tests.checks import ALPHA

CASES = Path(__file__).parent / "cases"
SURE = "--level", 1 - 2 * ALPHA


@pytest.fixture
def measure(jaxsim):
    def run(case, *options):
        found = jaxsim("measure", CASES / f"{case}.toml", "--json", *options).json
        whole = (one for one in found["results"] if one["class"] is None and one["part"] is None)
        return {(one["quantity"], one["station"]): one for one in whole} | {"cautions": found["cautions"]}

    return run


def holds(figure, truth):
    return figure["low"] <= truth <= figure["high"]


@pytest.mark.parametrize("unit", ["minutes", "hours"])
def test_a_seed_gives_the_same_steady_state_in_every_unit(jaxsim, tmp_path, unit):
    def shares(unit):
        seconds, text = {"seconds": 1, "minutes": 60, "hours": 3600}[unit], CASES / "tied-patience.toml"
        text = text.read_text().replace("minutes", unit).replace("0.016666666666666666", repr(seconds / 3600))
        (path := tmp_path / "model.toml").write_text(text)
        found = jaxsim("measure", path, "--answer-within", "20s", "-n", 32, "--json")
        results = (one for one in found.json["results"] if one["station"] is None)
        means = {one["quantity"]: one["mean"] for one in results}
        return means["service_level"], means["abandoned"]

    found = shares(unit)
    assert found == pytest.approx(shares("seconds"), 1e-9) and found == pytest.approx(
        (0.490, 0.0137), abs=0.001
    )


@pytest.mark.parametrize("options", [["--horizon", "8 h"], pytest.param([], marks=pytest.mark.slow)])
def test_slots_that_tie_lose_nobody(measure, options):
    assert measure("tied-slots", "-n", 8, *options)["lost", "desk"]["mean"] == 0


def test_those_who_board_wait_for_the_ward(measure, jaxsim):
    # The ward is an M/M/10 queue, whose line stands in the department.
    weights = stats.poisson.pmf(np.arange(11), 9) * np.append(np.ones(10), 10)
    delayed = weights[-1] / weights.sum()
    found = measure("boarding", "--answer-within", "4 h", "-n", 64, *SURE)
    assert holds(found["wait", "ward"], 72 * delayed) and holds(found["delayed", "ward"], delayed)
    assert holds(found["service_level", "ward"], 1 - delayed * np.exp(-4 / 72))
    assert holds(found["blocked", "ed"], 9 * delayed) and found["blocked", "ward"]["high"] == 0
    assert found["wait", "ward"]["low"] > 30
    target = "--target", "80% wait at ward under 4 h"
    swept = jaxsim("sweep", CASES / "boarding.toml", "ward.servers", "10,12,13", *target, "-n", 64, "--json")
    assert swept.json["smallest"] == 13


@pytest.mark.slow
def test_nobody_is_blocked_outside_the_cubicle_that_they_keep(measure):
    found = measure("kept-while-blocked", "--horizon", "30 weeks", "-n", 32)
    inside = sum(found["customers", name]["mean"] for name in ("nurse", "doctor", "decide"))
    assert inside == pytest.approx(16 * found["utilisation", "cubicle"]["mean"])
    assert 1 < found["blocked", "decide"]["mean"] < inside <= 16


def test_work_past_a_shift_can_keep_a_station_stable(jaxsim, measure, tmp_path):
    assert measure("shift-overrun", "-n", 32)["customers", "mill"]["mean"] == pytest.approx(2.33, abs=0.12)
    (path := tmp_path / "model.toml").write_text(
        (CASES / "shift-overrun.toml").read_text().replace("15", "10")
    )
    jaxsim("measure", path).refused("overloaded")


@pytest.mark.slow
def test_the_default_runs_are_long_enough_to_see_an_outage(measure):
    wait = measure("outage", *SURE)["wait", "a"]
    assert holds(wait, 0.9) and wait["high"] < 1.5


def test_a_tail_that_no_affordable_run_can_see_leaves_a_lower_bound(measure, jaxsim):
    found = measure("pareto", "--method", "lagged", "-n", 32)
    assert 1.5 < found["wait", "a"]["low"] < 2.538 and found["wait", "a"]["high"] is None
    assert holds(found["utilisation", "a"], 0.25 * 2.2 / 1.2) and "lower bounds" in found["cautions"][0]
    target = "--target", "mean wait under 2.4", "-n", 32
    said = jaxsim("sweep", CASES / "pareto.toml", "a.servers", "1:2", *target).out
    assert '2.4" is 2.' in said and "A lower bound cannot show that the target is met: 1." in said


@pytest.mark.slow
def test_a_plan_does_not_rest_on_a_lower_bound(jaxsim):
    said = jaxsim("staff", CASES / "pareto.toml", "a", "--target", "mean wait under 2.4").out
    assert "The plan has 2 servers, and meets" in said


def test_an_infinite_mean_is_not_given_as_a_number(measure, jaxsim, tmp_path):
    found = measure("infinite-wait", "-n", 32)
    assert [found[name, None]["mean"] for name in ("customers", "in_line", "wait", "sojourn")] == [None] * 4
    assert found["wait_p90", "a"]["high"] < 12 and "infinite" in found["cautions"][0]
    said = jaxsim("measure", CASES / "infinite-wait.toml", "-n", 32, "--report", tmp_path / "page.html")
    assert said.code == 0 and "  infinite  " in said.out
    jaxsim("measure", CASES / "infinite-wait.toml", "--within", "5%").refused("is infinite", "--of")


def test_a_loss_that_no_run_saw_has_an_upper_limit(measure):
    lost = measure("unseen-loss", "-n", 32)["lost", "a"]
    assert holds(lost, 0.5**23) and lost["high"] < 1e-3


def test_draws_too_few_to_see_an_outlier_give_a_lower_bound(jaxsim, desk, line):
    usual, rare = '"exponential", mean = 1.0', '"empirical", values = [1, 200], weights = [199999, 1]'
    for path, quantity, station in (desk(usual, rare), "wait", None), (line(usual, rare), "workload", "edge"):
        found = jaxsim("sample", path, "-n", 200, "--json")
        assert found.result(quantity, station)["high"] > found.result(quantity, station)["mean"] + 0.09
