"""The commands on models with rules, and on one that is only warmed up."""

import csv

import numpy as np
import pytest

from tests.checks import ALPHA
from tests.texts import EVERY_RULE

MACHINES = """kind = "queue"
[[station]]
name = "running"
servers = "unlimited"
population = 5
service = { law = "exponential", mean = 4 }
route = { "<b>repair" = 1 }
[[station]]
name = "<b>repair"
service = { law = "exponential", mean = 1 }
route = { running = 1 }
"""
QUICK = "-n", 64, "--level", 1 - ALPHA


@pytest.fixture
def machines(tmp_path):
    (tmp_path / "machines.toml").write_text(MACHINES)
    return tmp_path / "machines.toml"


def running(repairers):
    """The mean number of machines, from the balance of each number that is down with the next."""
    down = np.arange(6)
    weights = np.cumprod([1, *((5 - down[:-1]) / 4 / np.minimum(down[1:], repairers))])
    return weights @ (5 - down) / weights.sum()


def figure(results, quantity, station):
    (found,) = (x for x in results if (x["quantity"], x["station"], x["class"]) == (quantity, station, None))
    return found


def test_check_says_each_rule_in_words_and_which_methods_are_open(jaxsim, machines):
    found = jaxsim("check", EVERY_RULE, "--json").json
    keys = "environment preempt breakdown send pools order joins if_lost if_abandoned needs sharing together"
    assert {rule["key"] for rule in found["rules"]} == {*keys.split(), "priority", "becomes", "population"}
    assert "in force" not in {rule["meaning"] for rule in found["rules"]}
    assert jaxsim("check", machines, "--json").json["methods"] == ["warmed-up"]
    assert "population at running" in jaxsim("check", machines).out


def test_sample_names_the_rule_in_its_way(jaxsim, examples):
    jaxsim("sample", examples / "load-balancer.toml").refused("if_lost", "measure")


def test_a_warm_up_is_stated_wherever_its_figures_are(jaxsim, machines, tmp_path):
    stored, page = tmp_path / "runs.npz", tmp_path / "page.html"
    found = jaxsim("measure", machines, *QUICK, "--json", "--out", stored, "--report", page).json
    crowd = figure(found["results"], "customers", "running")
    assert found["method"] == "warmed-up" and crowd["low"] < running(1) < crowd["high"]
    assert found["lag"] is None and (np.load(stored)["warm_up"] == found["warm_up"]).all()
    text = page.read_text("utf-8")
    assert "not proved" in text and "population 5" in text and "<b>repair" not in text
    printed = jaxsim("measure", machines, *QUICK).out
    assert "after a warm-up of" in printed and "not proved" in printed and "no warm-up bias" not in printed


def test_a_sweep_of_a_closed_network_carries_its_promise_in_each_row(jaxsim, machines, tmp_path):
    table, target = tmp_path / "sweep.csv", "customers at running over 3.5"
    found = jaxsim(
        "sweep", machines, "<b>repair.servers", "1:2", "--target", target, *QUICK, "--out", table, "--json"
    )
    assert [one["meets"] for one in found.json["settings"]] == ["no", "yes"]
    rows = list(csv.DictReader(table.read_text("utf-8-sig").splitlines()))
    assert {row["method"] for row in rows} == {"warmed-up"}
    assert [float(row["low"]) < running(n) < float(row["high"]) for n, row in enumerate(rows, 1)] == [
        True
    ] * 2


@pytest.mark.slow
def test_staff_finds_the_repairers_for_a_population(jaxsim, machines):
    assert running(2) < 3.96 < running(3)
    found = jaxsim(
        "staff", machines, "<b>repair", "--target", "customers at running over 3.96", "--json"
    ).json
    assert found["servers"] == [3] and found["method"] == "warmed-up" and found["erlang_c"] is None


@pytest.mark.slow
def test_a_word_of_a_rule_can_be_compared(jaxsim, desk):
    """With a fixed service, sharing takes the mean number from 0.75 to 1."""
    model = desk('"exponential", mean = 1.0', '"deterministic", value = 1')
    found = jaxsim("compare", model, "--set", "sharing=true", *QUICK, "--json").json
    change = figure(found["results"], "customers", "desk")
    assert 0.2 < change["low"] < 0.25 < change["high"] < 0.3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "method", "shown"),
    [
        ("load-balancer", "lagged", "90% if lost"),
        ("machine-shop", "warmed-up", "breakdown at lathes"),
        ("full-ward", "lagged", "beds"),
    ],
)
def test_an_example_is_measured_and_reported(jaxsim, examples, tmp_path, name, method, shown):
    page = tmp_path / "page.html"
    assert (
        jaxsim("measure", examples / f"{name}.toml", "-n", 8, "--json", "--report", page).json["method"]
        == method
    )
    assert shown in page.read_text("utf-8")
