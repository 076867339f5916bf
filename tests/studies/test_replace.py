import copy
from pathlib import Path

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from jaxsim.io.models.document import build, read_model_file
from tests.texts import EVERY_RULE

EXAMPLES = Path(__file__).parents[2] / "examples"
CLINIC, CENTRE, EMERGENCY = (
    js.load(EXAMPLES / f"{name}.toml") for name in ("clinic", "call-centre", "emergency")
)


def numbers_in(holder, path=""):
    """The path of each number in a file's tables, and the keys that lead to it."""
    for key, value in holder.items() if isinstance(holder, dict) else enumerate(holder):
        name = f"{path}[{key}]" if isinstance(key, int) else f"{path}.{key}".lstrip(".")
        if isinstance(value, dict | list):
            yield from ((inner, (key, *keys)) for inner, keys in numbers_in(value, name))
        elif type(value) in (int, float) and key != "format_version":
            yield name, (key,)


@pytest.mark.parametrize("path", [*sorted(EXAMPLES.glob("*.toml")), EVERY_RULE], ids=lambda path: path.stem)
def test_a_change_is_that_of_editing_the_file(path):
    file, compared = read_model_file(path), 0
    for name, (*keys, last) in numbers_in(file.document):
        if name.startswith("environment"):
            continue  # Its diagonal follows a change, and not an edit.
        holder = document = copy.deepcopy(file.document)
        for key in keys:
            holder = holder[key]
        holder[last] = holder[last] + 1 if type(holder[last]) is int else 0.75 * holder[last]
        try:
            edited = build(document, file.text, file.source).model
        except js.ModelError:
            with pytest.raises(js.ModelError):
                js.replace(file.model, {name: holder[last]})
        else:
            changed = js.replace(file.model, {name: holder[last]})
            chex.assert_trees_all_close(changed, edited, rtol=1e-12, custom_message=name)
            compared += 1
    assert compared


LAWS = [
    js.Exponential(mean=2), js.Gamma(shape=2, rate=3), js.Gamma(mean=2, scv=0.5), js.Erlang(3, 2),
    js.LogNormal(2, 0.5), js.Weibull(1.5, 2, upper=4), js.Pareto(4, 1), js.Uniform(1, 2), js.Pert(1, 2, 6),
    js.Triangular(1, 2, 6), js.Beta(2, 3, 1, 4), js.Deterministic(3), js.HyperExponential(2, 4),
    js.PhaseType([1, 0], [[-1, 1], [0, -2]]), js.Empirical([1, 5], weights=[3, 1], scale=2),
    js.Mixture([js.Exponential(mean=1), js.Uniform(2, 3)], [1, 2]), js.Histogram([0, 1, 4], [2, 1]),
]  # fmt: skip


@pytest.mark.parametrize("law", LAWS, ids=lambda law: type(law).__name__)
def test_any_law_is_stretched_to_a_mean(law):
    changed = js.replace(js.InfiniteServer(js.Exponential(rate=1), law), {"service.mean": 7}).service
    assert type(changed) is type(law) and changed.mean == pytest.approx(7)
    assert changed.variance / 49 == pytest.approx(law.variance / law.mean**2, abs=1e-12)


@pytest.mark.parametrize(
    ("law", "changes", "mean", "sd"),
    [
        (js.Gamma(mean=2, sd=1), {"mean": 4}, 4, 1),
        (js.Gamma(mean=2, sd=1), {"rate": 0.25, "scv": 4}, 4, 8),
        (js.Gamma(shape=4, rate=2), {"rate": 1}, 4, 2),
        (js.Gamma(shape=4, rate=2), {"sd": 3}, 2, 3),
        (js.LogNormal(2, sd=1), {"mean": "+50%"}, 3, 1),
        (js.HyperExponential(probs=[0.5, 0.5], rates=[1, 1 / 3]), {"scv": 9}, 2, 6),
        (js.Uniform(1, 2), {"low": 6, "high": 18}, 12, 12**0.5),
    ],
)
def test_a_law_keeps_the_keywords_that_it_was_given(law, changes, mean, sd):
    queue = js.InfiniteServer(js.Exponential(rate=1), law)
    changed = js.replace(queue, {f"service.{key}": value for key, value in changes.items()}).service
    assert (changed.mean, changed.variance**0.5) == pytest.approx((mean, sd))


def test_text_has_units_and_a_sign_makes_it_a_change():
    changes = {
        "arrivals.rate": "+10%",
        "agents.service.mean": "-20s",
        "agents.servers": "+2",
        "room": "unlimited",
    }
    (old,), (new,) = CENTRE.stations, js.replace(CENTRE, changes).stations
    np.testing.assert_allclose(new.arrivals.rates, 1.1 * old.arrivals.rates)
    assert (
        new.service.mean == pytest.approx(11 / 3)
        and (new.servers == old.servers + 2).all()
        and new.room is None
    )
    assert js.replace(js.replace(CLINIC, {"lab.servers": 10}), {"lab.servers": "+10%"}).servers == (1, 3, 11)
    walk = js.RandomWalk(js.Exponential(mean=1), -2)
    assert [js.replace(walk, {"drift": text}).drift for text in ("-3", "-50%")] == [-3, -3]


def test_a_star_is_for_every_station_and_class_that_has_the_rest():
    changed = js.replace(EMERGENCY, {"*.arrivals.rate": "+10%", "*.service.mean": "-1 min"})
    for old, new in zip(EMERGENCY.sources, changed.sources, strict=True):
        np.testing.assert_allclose(new.arrivals.rates, 1.1 * old.arrivals.rates)
    means = [[law.mean for law in row] for row in changed.laws("service")]
    np.testing.assert_allclose(means, [[4, 44, 24], [4, 19, 24]])


def test_a_queue_becomes_a_service_network_only_if_it_must():
    assert js.replace(CLINIC, {"doctor.servers": 4, "routing[2][1]": 0}).servers == (1, 4, 1)
    for change in ({"lab.room": 2}, {"lab.servers": "inf"}, {"lab.patience": js.Exponential(mean=1)}):
        assert isinstance(js.replace(CLINIC, change), js.ServiceNetwork)
    assert CLINIC.servers == (1, 3, 1)


def test_values_and_models_may_be_traced():
    def load(model, mean, share):
        return js.replace(model, {"doctor.service.mean": mean, "doctor.route.lab": share}).loads[1]

    loads = jax.jit(jax.vmap(load, (None, 0, None)))(CLINIC, jnp.array([8.0, 16.0]), 0.0)
    np.testing.assert_allclose(loads, [0.3, 0.6])
    assert jax.grad(load, 1)(CLINIC, 8.0, 0.2) == pytest.approx(0.125 / 3)
    staffed = jax.vmap(lambda x: js.replace(CLINIC, {"doctor.servers": x}))(jnp.array([3, 4]))
    assert staffed.stations[1].servers.tolist() == [3, 4]
    scaled = jax.jit(lambda net, x: js.replace(net, {"arrivals.rate": x}))(CENTRE, 2.0)
    assert scaled.stations[0].arrivals.rates.mean() == pytest.approx(2)
    line = js.FluidNetwork([js.Input(1.0, {0: js.Exponential(mean=1)})], [2, 4], np.eye(2, k=1))
    np.testing.assert_allclose(
        jax.jit(lambda x: js.replace(line, {"1.service_rate": x}).loads)(5.0), [0.5, 0.2]
    )


@pytest.mark.parametrize(
    ("model", "changes", "words"),
    [
        (CLINIC, {"docter.servers": 4}, 'Did you mean "doctor"'),
        (CLINIC, {"doctor.service": 4}, "not one number.*mean"),
        (CLINIC, {"doctor.servers": 2.5}, "whole number"),
        (CLINIC, {"doctor.room": "+1"}, "no value yet"),
        (CLINIC, {"doctor.service.mean": "110%"}, r"write \+110%"),
        (CLINIC, {"doctor.service.mean": "-20 min"}, "mean is -4"),
        (CLINIC, {"doctor.service.mean": 1, "doctor.service.rate": 2}, "keep one"),
        (CLINIC, {"doctor.route.reception": 0.9}, "1.1"),
        (jax.tree.map(np.asarray, CLINIC), {"doctor.service.rate": 1}, "change its mean"),
        (CLINIC, {"*.patience.mean": 1}, "no station or class"),
        (EMERGENCY, {"triage.arrivals.rate": 1}, r"start with \*"),
        (js.RandomWalk(js.Exponential(mean=1), -2), {"step.mean": "20s"}, "time_unit"),
        ("clinic.toml", {}, "jaxsim.load"),
    ],
)
def test_a_bad_change_names_its_cause(model, changes, words):
    with pytest.raises(js.ModelError, match=words):
        js.replace(model, changes)


def test_a_unit_of_time_is_no_part_of_the_structure_and_cannot_be_contradicted():
    bare = jax.tree.map(np.asarray, CLINIC)
    assert jax.tree.structure(bare) == jax.tree.structure(CLINIC)
    assert js.replace(bare, {"lab.service.mean": "1 h"}, time_unit="min").services[2].mean == pytest.approx(
        60
    )
    with pytest.raises(js.ModelError, match="the model is in minutes"):
        js.replace(CLINIC, {}, time_unit="hours")
