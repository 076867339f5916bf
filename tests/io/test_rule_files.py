"""The keys of the rules in a model file."""

import json
import tomllib

import chex
import pytest

import jaxsim as js
from jaxsim.io.models.document import read_model_file
from jaxsim.io.models.kinds import _rules
from jaxsim.io.models.writing import write_staffed
from jaxsim.service.rules import RULES
from tests.texts import EVERY_RULE, changed

TEXT = EVERY_RULE.read_text()
MACHINES = """kind = "queue"
[[station]]
name = "running"
servers = "unlimited"
population = 6
service = 10
route = { repair = 1 }
[[station]]
name = "repair"
service = 1
route = { running = 1 }
"""


@pytest.fixture
def load(tmp_path):
    def written(*changes, text=TEXT, name="model.toml"):
        (tmp_path / name).write_text(changed(text, changes))
        return js.load(tmp_path / name)

    return written


def in_python():
    def lasting(mean):
        return js.Exponential(mean=mean)

    stations = [
        js.Station("Door", servers="unlimited", send={"to": ["Desk", "Lab", "Web"], "of": 2}),
        js.Station(
            "Desk", pools={"Experts": 1, "Trainees": 0.5}, service=lasting(2), patience=lasting(5),
            order="lifo", room=5, joins=[1, 0.8, 0.5], if_lost={"Orbit": 0.8},
            if_abandoned={"Web": 0.2, "Orbit": 0.4},
        ),
        js.Station("Lab", needs={"Nurses": 2, "Rooms": 1}, service=lasting(1.5)),
        js.Station("Web", sharing=3, service=lasting(0.5)),
        js.Station("Orbit", servers="unlimited", service=lasting(10), route={"Door": 1}),
        js.Station("Press", pools=["Presses"], service=lasting(4), route={"Oven": 1}),
        js.Station("Oven", together={"least": 2, "most": 4}, service=6, route={"Repair": 1}),
        js.Station(
            "Repair", service=1, breakdown={"up": lasting(120), "repair": 10, "clock": "busy"},
            route={"Press": 1},
        ),
    ]  # fmt: skip
    routine = js.CustomerClass(
        "Routine", arrivals={"Door": js.Poisson(by_state=[0.3, 1.5])}, priority={"Desk": 1, "Lab": 2},
        becomes={"Door": {"Urgent": 0.1}},
    )  # fmt: skip
    classes = [routine, js.CustomerClass("Urgent"), js.CustomerClass("Pallets", population={"Press": 6})]
    pools = [
        js.Pool("Experts", 2, preempt="redraw"), js.Pool("Trainees", 2), js.Pool("Nurses", 4),
        js.Pool("Rooms", 2), js.Pool("Presses", 2, breakdown={"up": 300, "repair": js.Uniform(5, 15)}),
    ]  # fmt: skip
    return js.ServiceNetwork(stations, classes, pools, environment=[[-0.5, 0.5], [0.25, -0.25]])


def test_every_rule_means_what_it_does_in_python(load):
    model = load()
    chex.assert_trees_all_close(model, in_python())
    assert [rule.title for rule in RULES if rule not in model.rules] == ["a policy"]
    chex.assert_trees_all_close(load(text=json.dumps(tomllib.loads(TEXT)), name="model.json"), model)


def test_a_file_can_give_every_key_of_a_rule():
    others = {"environment", "policy", "speeds", "priority_at"}
    assert {key for rule in RULES for key in rule.keys} == {*_rules.STATION_KEYS, *_rules.CLASS_KEYS, *others}


@pytest.mark.parametrize(
    "changes",
    [
        ("up = 300", 'up = "5 h"', "mean = 120.0", 'mean = "2:00:00"', "repair = 10", 'repair = "600s"'),
        ("[[-0.5, 0.5], [0.25, -0.25]]", '[["-30/h", "1 per 2 min"], ["15 per hour", -0.25]]'),
        ("[0.3, 1.5]", '["18/h", "0.025 / s"]', '"exponential", mean = 2.0', '"exponential", rate = "30/h"'),
        ("{ Orbit = 0.8 }", '{ orbit = "80%", exit = "20%" }', "0.8, 0.5]", '"80%", "50%"]'),
        ("Trainees = 0.5", 'trainees = "50%"', "Urgent = 0.1", 'URGENT = "10%"', "Nurses = 2", "nurses = 2"),
        (
            '"lifo"',
            '"LIFO"',
            "if_lost",
            '"If lost"',
            '"Desk", "Lab"',
            '"desk", " lab"',
            'rule = "shortest",',
            "",
        ),
        ("service = 6", 'service = 6\npreempt = false\nsharing = false\nbreakdown = "none"\norder = "fifo"'),
    ],
)
def test_other_spellings_mean_the_same(load, changes):
    chex.assert_trees_all_close(load(*changes), load())


@pytest.mark.parametrize("word", ["true", '"TRUE"', '"unlimited"', "inf"])
def test_sharing_without_a_limit(load, word):
    assert load("sharing = 3", f"sharing = {word}").stations[3].sharing == float("inf")


def test_a_population_circles_by_routes_or_by_a_matrix(load):
    by_matrix = "route = { repair = 1 }\n", "", "route = { running = 1 }\n", ""
    by_matrix += '"queue"', '"queue"\nrouting = [[0, 1], [1, 0]]'
    for changes in ((), by_matrix):
        assert load(*changes, text=MACHINES).populations.tolist() == [[6, 0]]
        with pytest.raises(js.ModelError, match="closed loop"):
            load(*changes, "population = 6", 'arrivals = { law = "exponential", mean = 1 }', text=MACHINES)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("if_lost", "if_lots", 'station "Desk": "if_lots" is not a known key. Did you mean "if_lost"'),
        ('preempt = "redraw"', 'premept = "redraw"', 'pool "Experts": .* Did you mean "preempt"'),
        ('"redraw"', "true", 'pool "Experts": preempt is true: give one of "resume", "restart", "redraw"'),
        ('"lifo"', '"shortst"', 'station "Desk": order is "shortst", .* Did you mean "shortest"'),
        ('"Desk", "Lab"', '"Desk", "Labs"', 'station "Door", send: .* not a station. Did you mean "Lab"'),
        ('["Desk", "Lab", "Web"]', "[]", 'station "Door": send.to .* one or more different stations'),
        ('to = ["Desk", "Lab", "Web"], ', "", 'station "Door", send: to is missing: add it, as in'),
        ("of = 2", "of = 4", 'station "Door": send.of is 4: give at most the 3'),
        ('"shortest"', '"policy"', 'station "Door", send: rule is "policy", .* in Python.* "in-turn"'),
        ('"queue"', '"queue"\npolicy = "c-mu"', "policy is given, .*js.Policy"),
        ("repair = 10", "repiar = 10", 'station "Repair", breakdown: .* Did you mean "repair"'),
        ("mean = 120.0", "mean = -1", 'station "Repair", breakdown, up: .*mean is -1'),
        ("{ least = 2, most = 4 }", "4", 'station "Oven": together is "4": give a table, as in .* most = 4'),
        ("sharing = 3", 'sharing = "ture"', 'station "Web": .* Did you mean "true"'),
        ("Nurses = 2", "Nurse = 2", 'station "Lab", needs: "Nurse" is not a pool. Did you mean "Nurses"'),
        ("Nurses = 2", "Nurses = 5", 'station "Lab": needs can never be met.* Add servers'),
        ("Urgent = 0.1", "Urgnet = 0.1", 'class "Routine", becomes, Door: .* Did you mean "Urgent"'),
        ("{ Door = { Urgent = 0.1 } }", "{ Door = 0.1 }", 'becomes: Door is "0.1": give a table, as in'),
        ("Desk = 1,", "Desk = 1.5,", 'class "Routine", priority: Desk is 1.5: give a whole number'),
        ("{ Press = 6 }", "6", 'class "Pallets": population is "6": give a table, as in population = '),
        ("{ Oven = 1.0 }", "{ Oven = 0.9 }", 'class "Pallets": .* can at station "Press".* sum to 1'),
        ("[0.3, 1.5]", '[0.3, "5 min"]', r'by_state\[1\] = "5 min" is a time, and this is a rate'),
        ("[0.3, 1.5]", '[0.3, "5/hr hr"]', 'is not a rate: write it like "3/h"'),
        ("[0.3, 1.5]", "[0.3]", 'station "Door": by_state has 1 rates, but the network has 2 states'),
        ("[0.25, -0.25]", "[0.25, -0.2]", "Row 1 of environment .* put -0.25 on its diagonal"),
    ],
)
def test_a_mistake_is_named_with_its_place_and_remedy(load, old, new, message):
    with pytest.raises(js.ModelError, match=f"model.toml: .*{message}"):
        load(old, new)


def test_a_rate_with_a_unit_needs_the_models(load):
    with pytest.raises(js.ModelError, match="no unit: put time_unit"):
        load('time_unit = "minutes"', "", "[0.3, 1.5]", '[0.3, "5/h"]')


@pytest.mark.parametrize("name", ["staffed.toml", "staffed.json"])
def test_a_model_that_is_written_again_keeps_its_rules(tmp_path, name):
    servers = {("pool", "Presses"): [3], ("station", "Repair"): [2]}
    write_staffed(read_model_file(EVERY_RULE), servers, ["always"], tmp_path / name)
    expected = js.replace(in_python(), {"Presses.servers": 3, "Repair.servers": 2})
    chex.assert_trees_all_close(js.load(tmp_path / name), expected)
