import jax
import numpy as np
import pytest

import jaxsim as js
from jaxsim.service.model.loads import loads_of
from jaxsim.service.model.stability import check_stable
from tests.service.networks import random_network

UNIT = js.Exponential(mean=1.0)


def network(a=(), b=(), **top):
    a = {"arrivals": None if "classes" in top else UNIT, "service": UNIT, "route": {"b": 0.5}} | dict(a)
    return js.ServiceNetwork([js.Station("a", **a), js.Station("b", **{"service": UNIT} | dict(b))], **top)


def kind(**keys):
    return [js.CustomerClass("vip", **{"arrivals": {"a": UNIT}} | keys)]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: network({"route": {"bb": 1}}), 'station "a": route names "bb".*Did you mean "b"'),
        (
            lambda: network(classes=kind(arrivals={"x": UNIT})),
            'class "vip": arrivals names "x".*one of: "a", "b"',
        ),
        (lambda: network(classes=kind(route={"a": {"x": 1}})), 'class "vip": route for "a" names "x"'),
        (lambda: network(classes=kind(route={"b": {"b": 1}})), 'class "vip".*closed loop'),
        (lambda: network(classes=kind(arrivals={})), 'class "vip": Nobody arrives'),
        (lambda: network({}, {"service": None}, classes=kind()), 'class "vip".*station "b".*no service law'),
        (lambda: network({"arrivals": UNIT}, classes=kind()), "move them to a class"),
        (lambda: network({"servers": [1, 2]}), 'station "a": servers is a list of 2.*no period'),
        (lambda: network({"arrivals": js.Poisson([1, 2])}), "rates is a list of 2.*no period"),
        (lambda: network({"servers": [0, 0]}, period=2), "nobody is ever served.*some part"),
        (lambda: network({"servers": 1.5}), "servers is 1.5: give a whole number"),
        (lambda: network({"servers": [1] * 101}, {"servers": [1] * 103}, period=2), "10,403 equal parts"),
        (lambda: network({}, {"keep_until": "a"}), 'keep_until is "a", which is not a later station'),
        (lambda: network({"keep_until": "a"}), 'not a later station.*give one of "b"'),
        (lambda: network({"pools": ["x"]}), 'pools names "x", which is not a pool'),
        (lambda: network({"pools": ["x"], "servers": 2}), "keep one"),
        (lambda: network({"batch": UNIT}), "law of whole numbers"),
        (lambda: network({}, {"batch": 2}), "nobody arrives there from outside"),
        (lambda: network({"room": -1}), "room is -1"),
        (lambda: network({"when_full": "wait"}), 'give "block" or "leave"'),
        (lambda: network({"service": js.Poisson([1])}), "only the arrivals of a service network"),
        (lambda: network({"patience": js.Normal(3, 1)}), "add low = 0"),
        (lambda: network(demand_factor=UNIT), "give period"),
        (lambda: network(demand_factor=UNIT, period=1), "Poisson arrivals, but there are none"),
        (lambda: js.ServiceNetwork([js.Station("a"), js.Station("a")]), 'Two stations are called "a"'),
        (lambda: js.QueueNetwork([js.Poisson([1])], [UNIT]), "only the arrivals of a service network"),
    ],
)
def test_a_bad_model_names_the_place_and_the_remedy(build, message):
    with pytest.raises(js.ModelError, match=message):
        build()


def test_a_class_needs_no_law_where_it_never_goes():
    net = network({}, {"service": None}, classes=kind(route={"a": {}}))
    assert net.laws("service") == [[UNIT, None]]


def test_it_is_an_immutable_pytree_whose_structure_ignores_staffing():
    assert jax.tree.structure(random_network(1).pools) == jax.tree.structure(random_network(2).pools)
    net = jax.tree.map(lambda x: x, network({"servers": [1, 0]}, period=2))
    assert net.is_valid and net.parts == 2
    with pytest.raises(AttributeError, match="immutable"):
        net.period = 3
    with pytest.raises(TypeError):
        net.stations[0].route["b"] = 1


def test_loads_count_batches_the_factor_and_the_later_services_of_a_kept_server():
    first = {"arrivals": js.Poisson([1, 3]), "batch": 2, "keep_until": "b", "servers": [20, 30, 40]}
    loads = loads_of(network(first, period=6, demand_factor=js.Uniform(1, 2)))
    np.testing.assert_allclose(loads.flows[:, 0], [[3, 1.5]] * 3 + [[9, 4.5]] * 3)
    np.testing.assert_allclose(loads.holding, [[[1.5, 1]]])
    np.testing.assert_array_equal(loads.servers[:, 0], [20, 20, 30, 30, 40, 40])


def test_only_work_that_cannot_be_shed_is_an_overload():
    slow = js.Exponential(mean=3)
    for shedding in ({"patience": UNIT}, {"room": 5}):
        check_stable(network({"service": slow} | shedding, {"service": slow}))
    with pytest.raises(js.ModelError, match='station "b" is overloaded.*load 1.5'):
        check_stable(network({"servers": 2}, {"service": slow, "room": 5}))
    with pytest.raises(js.ModelError, match='stations "a", "b" are overloaded.*load 1.25'):
        check_stable(network({"pools": "x", "service": 0.75}, {"pools": "x"}, pools=js.Pool("x")))
