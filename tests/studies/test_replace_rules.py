"""Paths into the rules and into a policy, and telling policies apart."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

import jaxsim as js
from jaxsim.studies.digests import digest
from tests.texts import EVERY_RULE, changed

MODEL = js.load(EVERY_RULE)
DESK = js.QueueNetwork([js.Exponential(rate=0.5)], [js.Exponential(mean=1)], names=["desk"])


@pytest.mark.parametrize(
    ("changes", "edits"),
    [
        ({"station.door.send.of": 3}, ("of = 2", "of = 3")),
        ({"door.send.to": ["Desk", "Web"]}, ('"Lab", "Web"]', '"Web"]')),
        ({"door.send.rule": "In turn", "door.send.of": None}, ('"shortest", of = 2', '"in-turn"')),
        (
            {"desk.order": "Shortest", "experts.preempt": "none"},
            ("lifo", "shortest", 'preempt = "redraw"', ""),
        ),
        ({"presses.breakdown.repair.mean": "20 min"}, ("low = 5, high = 15", "low = 10, high = 30")),
        ({"repair.breakdown.repair": "+50%"}, ("repair = 10", "repair = 15")),
        ({"*.breakdown.up.mean": "1 h"}, ("up = 300", "up = 60", "mean = 120.0", "mean = 60")),
        ({"repair.breakdown.clock": "time"}, (', clock = "busy"', "")),
        ({"oven.together": None}, ("together = { least = 2, most = 4 }", "")),
        ({"web.sharing": True}, ("sharing = 3", "sharing = true")),
        ({"web.sharing": "false", "web.together.most": 2}, ("sharing = 3", "together = { most = 2 }")),
        ({"web.joins": 0.5}, ("sharing = 3", "sharing = 3\njoins = 0.5")),
        ({"oven.route.repair": "100%"}, ()),
        ({"desk.if_lost": None}, ("if_lost = { Orbit = 0.8 }", "")),
        ({"web.if_lost.orbit": "30%"}, ("sharing = 3", "sharing = 3\nif_lost = { Orbit = 0.3 }")),
        (
            {"web.if_lost.orbit": 0.3, "web.when_full": "block"},
            ("sharing = 3", 'sharing = 3\nif_lost = { Orbit = 0.3 }\nwhen_full = "block"'),
        ),
        ({"press.pools.presses": 2}, ('["Presses"]', "{ Presses = 2 }")),
        ({"*.pools.trainees": "+50%"}, ("Trainees = 0.5", "Trainees = 0.75")),
        ({"class.routine.priority.web": -1}, ("Lab = 2 }", "Lab = 2, Web = -1 }")),
        ({"urgent.becomes.lab.routine": 0.2}, ('= "Urgent"', '= "Urgent"\nbecomes.Lab.Routine = 0.2')),
        ({"pallets.population.oven": "+2"}, ("Press = 6", "Press = 6, Oven = 2")),
        ({"routine.arrivals.rate": 2.2}, ("[0.3, 1.5]", "[0.6, 3]")),
        ({"routine.arrivals.by_state[0]": "30/h"}, ("[0.3, 1.5]", "[0.5, 1.5]")),
        ({"environment[0][1]": 2}, ("[-0.5, 0.5]", "[-2, 2]")),
        ({"environment[1][1]": -1}, ("[0.25, -0.25]", "[1, -1]")),
        ({"environment": "+100%"}, ("[[-0.5, 0.5], [0.25, -0.25]]", "[[-1, 1], [0.5, -0.5]]")),
    ],
)
def test_a_change_to_a_rule_is_that_of_editing_the_file(tmp_path, changes, edits):
    (tmp_path / "model.toml").write_text(changed(EVERY_RULE.read_text(), edits))
    chex.assert_trees_all_close(js.replace(MODEL, changes), js.load(tmp_path / "model.toml"))


def test_a_priority_at_one_station_leaves_the_others():
    model = js.replace(js.replace(MODEL, {"urgent.priority": -2}), {"urgent.priority.lab": 5})
    assert model.priorities[1].tolist() == [-2, -2, 5, -2, -2, -2, -2, -2]


def test_a_rule_makes_a_queue_a_service_network_and_is_never_dropped():
    for change in ({"order": "lifo"}, {"sharing": 2}, {"preempt": "resume"}, {"environment": [[0]]}):
        assert len(js.replace(DESK, change).rules) == 1
    assert isinstance(js.replace(DESK, {"order": "fifo", "preempt": "none"}), js.QueueNetwork)


def test_the_numbers_of_rules_may_be_traced():
    paths = [
        "door.send.of", "desk.pools.trainees", "lab.needs.nurses", "web.sharing", "oven.together.least",
        "pallets.population.press", "routine.priority.lab", "repair.breakdown.up.mean", "desk.joins[1]",
        "desk.if_abandoned.web", "routine.becomes.door.urgent", "environment[0][1]", "routine.arrivals.rate",
    ]  # fmt: skip
    values = dict(zip(paths, [1.0] * 8 + [0.5] * 5, strict=True))
    traced = jax.jit(lambda values: js.replace(MODEL, values))(values)
    chex.assert_trees_all_close(traced, js.replace(MODEL, values))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"door.send.off": 1}, 'Did you mean "of"'),
        ({"lab.needs.nurse": 1}, 'Did you mean "nurses"'),
        ({"web.breakdown.repair.mean": 1}, '"breakdown" is not given there. Give it'),
        ({"routine.priority": 1}, 'not one number. Go on with one of "desk", "lab"'),
        ({"desk.order": 1}, 'order is 1: give "fifo"'),
        ({"repair.breakdown.repair": "50%"}, r"write \+50%"),
        ({"lab.needs.nurses": 5}, "can never be met"),
        ({"environment[0][1]": 1, "environment[0][0]": -2}, "must sum to 0"),
    ],
)
def test_a_bad_change_names_its_cause(changes, words):
    with pytest.raises(js.ModelError, match=words):
        js.replace(MODEL, changes)


def batching(view, key, least, weights=1.0):
    return jnp.where(view.in_line >= least, weights, -jnp.inf)


def under(serve):
    return js.replace(DESK, {"policy": js.Policy(serve=serve)})


def test_a_policy_is_kept_and_its_numbers_have_paths():
    model = under(Partial(batching, least=np.int32(2), weights=np.ones((1, 1))))
    changes = {"servers": 2, "policy.serve.least": 3, "policy.serve.weights[0][0]": 0.5}
    least, weights = js.replace(model, changes).policy.serve.numbers
    assert (least, least.dtype, weights.tolist()) == (3, model.policy.serve.numbers[0].dtype, [[0.5]])
    assert js.replace(model, {"policy.serve.least": 2.5}).policy.serve.numbers[0] == 2.5
    assert js.replace(model, {"policy": None}).rules == ()


@pytest.mark.parametrize("wrap", [lambda serve: serve, jax.jit], ids=["plain", "under jit"])
def test_a_policy_is_known_by_what_it_computes(wrap):
    def closing_over(table):
        return under(wrap(lambda view, key: jnp.asarray(table)[view.in_line]))

    table, other = np.zeros(5000), np.zeros(5000)
    other[2500] = 1e-12
    models = [closing_over(table), closing_over(other), *(under(Partial(batching, least=x)) for x in (1, 2))]
    assert len({*map(digest, models)}) == 4
    assert digest(closing_over(table.copy())) == digest(models[0])
