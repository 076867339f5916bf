"""The keys that make a file of kind "queue" a service network."""

from pathlib import Path

import jax
import numpy as np
import pytest

import jaxsim as js
from jaxsim.io.tables.durations import seconds_in
from tests.texts import changed

EXAMPLES = Path(__file__).parents[2] / "examples"
DESK = """kind = "queue"
time_unit = "minutes"
[[station]]
name = "desk"
arrivals = { law = "exponential", mean = 2 }
service = { law = "exponential", mean = 1 }
"""
EVERY_KEY = """kind = "queue"
time_unit = "minutes"
period = "1 h"
demand_factor = { law = "uniform", low = 0.5, high = 1.5 }

[[pool]]
name = "Nurses"
servers = [0, "unlimited", 2]

[[station]]
name = "Bed"
servers = [3, 4]
room = 2
when_full = "leave"
keep_until = "care"
patience = 0
batch = 2
route = { care = "90%" }

[[station]]
name = "Care"
pools = "nurses"
service = { law = "exponential", mean = "90s" }

[[class]]
name = "vip"
priority = -1
arrivals = { bed = { law = "poisson", rates = [0.5, 0] }, care = 0 }
service = { CARE = { law = "uniform", low = 1, high = 2 } }
patience = { law = "exponential", mean = 4 }
batch = { bed = { law = "empirical", values = [1, 2] } }
route = { care = { bed = 0.25, exit = 0.75 } }
"""


@pytest.fixture
def load(tmp_path):
    def written(text, *changes):
        (tmp_path / "model.toml").write_text(changed(text, changes))
        return js.load(tmp_path / "model.toml")

    return written


def test_every_key_means_what_it_does_in_python(load):
    bed = js.Station(
        "Bed",
        servers=[3, 4],
        room=2,
        when_full="leave",
        keep_until="Care",
        patience=0,
        batch=2,
        route={"Care": 0.9},
    )
    vip = js.CustomerClass(
        "vip",
        priority=-1,
        arrivals={"Bed": js.Poisson([0.5, 0])},
        service={"Care": js.Uniform(1, 2)},
        patience=js.Exponential(mean=4),
        batch={"Bed": js.Empirical([1, 2])},
        route={"Care": {"Bed": 0.25}},
    )
    care = js.Station("Care", pools=["Nurses"], service=js.Exponential(mean=1.5))
    expected = js.ServiceNetwork(
        [bed, care], [vip], [js.Pool("Nurses", [0, np.inf, 2])], 60, js.Uniform(0.5, 1.5)
    )
    jax.tree.map(np.testing.assert_allclose, load(EVERY_KEY), expected)


@pytest.mark.parametrize(
    "change",
    [
        ("[[station]]", "[[station]]\nservers = inf"),
        ("[[station]]", '[[station]]\nservers = "Unlimited"'),
        ("[[station]]", "[[station]]\nroom = 3"),
        ('"exponential", mean = 2', '"poisson", rates = [0.5]'),
        ('"exponential", mean = 1', '"deterministic", value = 0'),
        ('{ law = "exponential", mean = 1 }', "0"),
    ],
)
def test_only_a_file_that_needs_it_loads_as_a_service_network(load, change):
    assert type(load(DESK)) is js.QueueNetwork
    assert type(load(DESK, *change)) is js.ServiceNetwork


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "arrivals = { bed",
            "arrivals = { beds",
            'class "vip", arrivals: "beds" is not a station. Did you mean "Bed"',
        ),
        ("bed = 0.25", "ward = 0.25", 'class "vip", route, care: "ward" is not a station. The stations are'),
        ("priority", "priorty", 'class "vip": "priorty" is not a known key. Did you mean "priority"'),
        ("keep_until", "keep_untill", 'station "Bed": .* Did you mean "keep_until"'),
        ("[[class]]", "[[classes]]", 'Did you mean "class"'),
        (
            'keep_until = "care"',
            'keep_until = "cure"',
            'keep_until = "cure" is not a station. Did you mean "Care"',
        ),
        ('route = { care = "90%" }', "", 'station "Bed": keep_until is "Care", which is not a later station'),
        ('pools = "nurses"', 'pools = ["nurse"]', 'is not a pool. Did you mean "Nurses"'),
        ('period = "1 h"\n', "", 'pool "Nurses": servers is a list of 3, but the model has no period'),
        ('time_unit = "minutes"\n', "", "is a time, but the model has no unit"),
        ("[3, 4]", "[0, 0]", 'station "Bed": servers is .* nobody is ever served'),
        ('"unlimited"', '"unlimted"', 'Did you mean "unlimited"'),
        ("rates = [0.5, 0]", "rate = 0.5", 'Did you mean "rates"'),
        ('servers = [0, "unlimited", 2]', "", 'pool "Nurses": servers is missing'),
        (
            '{ bed = { law = "poisson", rates = [0.5, 0] }, care = 0 }',
            '{ law = "poisson", rates = [1] }',
            "say where",
        ),
        ("batch = 2", "batch = 1.5", "give a whole number"),
    ],
)
def test_a_mistake_is_named_with_its_place(load, old, new, message):
    with pytest.raises(js.ModelError, match=f"model.toml: .*{message}"):
        load(EVERY_KEY, old, new)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("5 min", 300),
        ("20s", 20),
        ("5m 30s", 330),
        ("PT5M30S", 330),
        ("P1DT2H", 93600),
        ("1.5 Hours", 5400),
        ("250 ms", 0.25),
        ("P1M", None),
        ("5 parsecs", None),
        ("5m 30", None),
        ("P", None),
        ("min", None),
    ],
)
def test_a_time_may_carry_its_unit(text, seconds):
    assert seconds_in(text) == seconds


@pytest.mark.parametrize("name", ["call-centre", "emergency", "production-line", "ward"])
def test_the_examples_load(name):
    assert js.load(EXAMPLES / f"{name}.toml").is_valid
