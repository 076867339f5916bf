import contextlib
import copy
import json
import re
import tomllib
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import jaxsim as js
from jaxsim.io.models import document

ROOT = Path(__file__).parents[2]
QUEUE = """kind = "queue"

[[station]]
name = "Café"
arrivals = { law = "exponential", rate = 0.225 }
service = { law = "gamma", mean = 1.0, scv = 0.5 }
route = { doctor = 0.8 }

[[station]]
name = "doctor"
servers = 2
service = { law = "uniform", low = 1, high = 4.5 }
route = { "Café" = 0.1 }
"""
FLUID = """kind = "fluid"
environment = [[-0.2, 0.2], [0.1, -0.1]]

[[input]]
rate = [1.5, 0.2]
jobs = { core = { law = "empirical", values = [1, 3] }, edge = { law = "erlang", k = 2, mean = 1.0 } }

[[station]]
name = "edge"
service_rate = [1.4, 0.7]
route = { core = 1.0 }

[[station]]
name = "core"
service_rate = 5
"""
ONE_STATION = """kind = "queue"
time_unit = "minutes"
[[station]]
arrivals = {{ law = "empirical", file = "data.csv", column = "in"{} }}
service = {{ law = "empirical", file = "data.csv", column = "took" }}
"""


def assert_same_model(first, second):
    assert jax.tree.structure(first) == jax.tree.structure(second)
    for a, b in zip(jax.tree.leaves(first), jax.tree.leaves(second), strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-14)


@pytest.fixture
def load(write):
    return lambda content, name="model.toml": js.load(write(content, name))


def without_routes(text):
    return re.sub(r"route = .*\n", "", text)


QUEUE_FORMS = {
    "plain": QUEUE,
    "byte-order mark and CRLF": QUEUE.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": QUEUE.encode("utf-16"),
    "Windows-1252": QUEUE.encode("cp1252"),
    "JSON": json.dumps(tomllib.loads(QUEUE)),
    "case and spaces": QUEUE.replace("{ doctor", '{ " DOCTOR "')
    .replace("gamma", "Gamma")
    .replace("serv", "Serv"),
    "percentages": QUEUE.replace("0.8", '"80%", exit = "20 %"'),
    "durations": 'time_unit = "minutes"\n' + QUEUE.replace("4.5", '"0:04:30"'),
    "version and title": 'format_version = 1\ntitle = "A"\n' + QUEUE.replace("= 2", "= 2.0"),
    "inline matrix": "routing = [[0, 0.8], [0.1, 0]]\n" + without_routes(QUEUE),
    "matrix file": 'routing = "data.csv"\n' + without_routes(QUEUE),
}


@pytest.mark.parametrize("form", QUEUE_FORMS)
def test_a_queue_file_gives_its_network_however_it_was_saved(load, write, form):
    write("from;doctor;café\ncafé;80%;0\ndoctor;0;0,1\n")
    expected = js.QueueNetwork(
        [js.Exponential(rate=0.225), None], [js.Gamma(mean=1.0, scv=0.5), js.Uniform(1, 4.5)],
        [[0, 0.8], [0.1, 0]], [1, 2], names=["Café", "doctor"],
    )  # fmt: skip
    assert_same_model(load(QUEUE_FORMS[form]), expected)


def test_a_fluid_file_gives_its_modulated_network(load):
    jobs = {0: js.Erlang(k=2, mean=1.0), 1: js.Empirical([1, 3])}
    expected = js.FluidNetwork(
        [js.Input([1.5, 0.2], jobs)], [[1.4, 5], [0.7, 5]], [[0, 1], [0, 0]], [[-0.2, 0.2], [0.1, -0.1]],
        names=["edge", "core"],
    )  # fmt: skip
    assert_same_model(load(FLUID), expected)


def test_with_no_routing_everyone_leaves(load):
    assert not load(without_routes(QUEUE)).routing.any()


@pytest.mark.parametrize("none", ['{ law = "exponential", rate = 0 }', "0"])
def test_an_arrival_rate_may_be_zero(load, none):
    assert_same_model(load(QUEUE + f"arrivals = {none}\n").loads, load(QUEUE).loads)


def test_the_complete_files_in_the_manual_load(load):
    blocks = re.findall(
        r"```toml\n(kind.*?)```", (ROOT / "docs/model-files.md").read_text("utf-8"), re.DOTALL
    )
    assert [(load(block).loads < 1).all() for block in blocks] == [True, True]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("servers", "srevers", 'station "doctor": "srevers" is not a known key. Did you mean "servers"'),
        ("name = \"doctor\"", "nmae = \"doctor\"", '"nmae" is not a known key. Did you mean "name"'),
        ("[[station]]", "[[stations]]", 'Did you mean "station"'),
        ("kind", "knid", 'kind is missing \\("knid" is not a known key'),
        ('"queue"', '"queues"', 'Did you mean "queue"'),
        ("gamma", "gama", 'station "Café", service: law is "gama".*Did you mean "gamma"'),
        ("scv", "svc", 'service: "svc" is not a known key. Did you mean "scv"'),
        ("{ doctor", "{ docter", 'route: "docter" is not a station. Did you mean "doctor"'),
        ('"doctor"', '"CAFÉ"', "Two stations are called"),
        ("0.225", "-0.225", 'station "Café", arrivals: .*rate is -0.225'),
        ("mean = 1.0", "mean = nan", "service: .*mean is nan"),
        ("4.5", "inf", "service: .*high is inf"),
        ("0.225", "true", "give a number"),
        ("0.225", '"0,225"', "decimal point"),
        ("0.225", "0,225", "line 5.*decimal point"),
        ("0.8", "80%", "line 7.*quotation marks"),
        ('"gamma"', "“gamma”", "straight quotation marks"),
        ("= 2", "= 2.5", 'station "doctor": servers is 2.5: give a whole number'),
        ("0.8", '0.8, "Café" = 0.7', 'from station "Café" sum to 1.5'),
        ("0.8", "0.8, exit = 0.1", "sum to 0.9"),
        ("0.8", "-0.8", 'from station "Café" to station "doctor" is -0.8'),
        ('"Café" = 0.1', "doctor = 0.9999999999", 'closed loop.*"doctor"'),
        ("4.5", '"0:04:30"', "time_unit"),
        ('{ law = "uniform", low = 1, high = 4.5 }', "3", "service is not a law"),
        ('"uniform", low = 1, high = 4.5', '"empirical", file = "no.csv"', "service: There is no file"),
        ("kind", "format_version = 2\nkind", "format_version is 2.*upgrade"),
        ("kind", "routing = [[0]]\nkind", "keep one"),
    ],
)  # fmt: skip
def test_a_bad_queue_file_names_the_place_and_the_remedy(load, old, new, message):
    with pytest.raises(js.ModelError, match=f"model.toml.*{message}"):
        load(QUEUE.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("environment =", "# ", "rate is a list, but there is no environment"),
        ("[1.4, 0.7]", "[1.4, 0.7, 1]", 'station "edge": service_rate has 3 numbers: give 2'),
        ("[1.5, 0.2]", "-1.5", r"input\[0\]: .*-1.5"),
        ("= 5", "= 0", '"core".* 0'),
        ("{ core = { law", "{ cor = { law", 'jobs: "cor" is not a station. Did you mean "core"'),
        ("[0.1, -0.1]", "[0.1]", "rows of equal length"),
        ("service_rate = 5", "", 'station "core": service_rate is missing'),
    ],
)
def test_a_bad_fluid_file_names_the_place_and_the_remedy(load, old, new, message):
    with pytest.raises(js.ModelError, match=f"model.toml.*{message}"):
        load(FLUID.replace(old, new))


def test_a_transposed_matrix_is_recognised_and_rounding_is_forgiven(load):
    with pytest.raises(js.ModelError, match="columns would be valid"):
        load("routing = [[0.6, 0.9], [0, 0]]\n" + without_routes(QUEUE))
    assert load(QUEUE.replace("0.8", '0.7000000001, "Café" = 0.3')).routing[0].sum() == pytest.approx(1)


def test_limits_are_refused(load, monkeypatch):
    with pytest.raises(js.ModelError, match="1001 stations"):
        load('kind = "queue"\n' + "[[station]]\n" * 1001)
    with pytest.raises(js.ModelError, match="nested"):
        load("kind = " + "[" * 5000 + "]" * 5000)
    monkeypatch.setattr(document, "MOST_MODEL_BYTES", 10)
    with pytest.raises(js.ModelError, match="limit"):
        load(QUEUE)


def test_time_stamps_and_durations_become_laws_in_the_models_unit(load, write):
    rows = ["13.01.2024 08:00;0:04:30", "13.01.2024 08:10;0:01:00", "13.01.2024 08:40;0:02:00"]
    for order in (rows, rows[::-1]):
        write("\n".join(["in;took", *order]))
        with warnings.catch_warnings(action="error"):
            net = load(ONE_STATION.format(""))
        assert_same_model(
            (net.arrivals, net.services), ((js.Empirical([10, 30]),), (js.Empirical([1, 2, 4.5]),))
        )
    assert load(ONE_STATION.format(", rate = 0.1")).arrivals[0].mean == pytest.approx(10)
    write("\n".join(["in;took", rows[1], rows[0], rows[2]]))
    with pytest.warns(UserWarning, match="out of order, first in row 3"):
        assert load(ONE_STATION.format("")).arrivals[0].mean == 20


def test_an_ordered_column_is_not_taken_for_gaps_unasked(load, write):
    write("in,took\n" + "".join(f"08:{minute:02}:00,1\n" for minute in range(0, 60, 3)))
    with pytest.raises(js.ModelError, match="timestamps = true"):
        load(ONE_STATION.format(""))
    assert load(ONE_STATION.format(", timestamps = true")).arrivals[0].mean == pytest.approx(3)
    write("in,took\n08:00:00,1\n17:00:00,1\n08:05:00,1\n")
    with pytest.raises(js.ModelError, match="row 4.*add the dates"):
        load(ONE_STATION.format(", timestamps = true"))


@pytest.mark.parametrize("cells", [["45364.34", "45364.33", "45365.5"], ["17:00:00", "08:05:00"]])
def test_nor_are_serial_dates_or_times_of_day_in_any_order(load, write, cells):
    write("in,took\n" + "".join(f"{cell},1\n" for cell in cells))
    with pytest.raises(js.ModelError, match="timestamps = true"):
        load(ONE_STATION.format(""))


def test_an_empty_row_in_a_lone_column_is_mentioned(load, write):
    write("took\n1\n\n3\n")
    with pytest.warns(UserWarning, match="from row 3 on"):
        net = load(QUEUE.replace('"uniform", low = 1, high = 4.5', '"empirical", file = "data.csv"'))
    assert net.services[1].mean == 2


def test_a_negative_time_is_reported_by_its_row(load, write):
    write("in,took\n5,1\n7,-1\n")
    with pytest.raises(js.ModelError, match='service: .*data.csv, row 3, column "took": "-1" is negative'):
        load(ONE_STATION.format(""))
    walk = load('kind = "walk"\nstep = { law = "empirical", file = "data.csv", column = "took" }')
    assert_same_model(walk, js.RandomWalk(js.Empirical([-1, 1])))


def test_a_fluid_input_takes_its_rate_from_time_stamps(load, write):
    write("at\n2024-01-01 08:00:00\n2024-01-01 08:00:01\n2024-01-01 08:00:04\n")
    from_data = 'time_unit = "s"\n' + FLUID.replace("[1.5, 0.2]", '{ file = "data.csv", column = "at" }')
    assert_same_model(load(from_data), load(FLUID.replace("[1.5, 0.2]", "0.5")))


EXAMPLES = [tomllib.loads(text) for text in (QUEUE, FLUID)]
EXAMPLES += [tomllib.loads(path.read_text("utf-8")) for path in sorted(ROOT.glob("examples/*.toml"))]
WORDS = st.sampled_from(
    ["law", "empirical", "values", "file", "mean", "rate", "doctor", "data.csv", "5%", ""]
)
LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | WORDS | st.just(10**400)
VALUES = st.recursive(LEAVES, lambda x: st.lists(x, max_size=3) | st.dictionaries(WORDS, x, max_size=3))


def places(holder):
    for key in list(holder) if isinstance(holder, dict) else range(len(holder)):
        yield holder, key
        if isinstance(holder[key], dict | list):
            yield from places(holder[key])


@settings(max_examples=500, suppress_health_check=list(HealthCheck))
@given(st.sampled_from(EXAMPLES), st.integers(0, 1000), VALUES)
@pytest.mark.slow
def test_any_value_in_any_place_ends_in_a_model_or_a_model_error(load, write, example, place, value):
    write("tokens\n1\n2\n", "requests.csv")
    changed = copy.deepcopy(example)
    found = list(places(changed))
    holder, key = found[place % len(found)]
    holder[key] = value
    with contextlib.suppress(js.ModelError), warnings.catch_warnings(action="ignore"):
        assert jax.tree.leaves(load(json.dumps(changed), "model.json"))


@settings(max_examples=300, suppress_health_check=list(HealthCheck))
@given(st.sampled_from(["", QUEUE, FLUID]), st.integers(0, 400), st.text().map(str.encode) | st.binary())
def test_arbitrary_text_ends_in_a_model_or_a_model_error(load, text, place, noise):
    with contextlib.suppress(js.ModelError):
        assert load(text[:place].encode() + noise + text[place:].encode()).names
