"""What a rule must declare, the models that are refused, and tracing a rule's numbers."""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from jaxsim.service.rules import RULES
from jaxsim.service.rules.rule import Rule
from tests.checks import assert_lowers, assert_same_draws, compiling_at_most
from tests.service.networks import random_ruled_network

KEY = jax.random.key(0)
UNIT = js.Exponential(mean=1.0)
SLOWLY = js.Exponential(rate=0.3)
FAILS = {"up": UNIT, "repair": UNIT}


def desk(*others, pools=None, classes=None, network=None, **keys):
    keys = {"service": UNIT, "arrivals": None if classes else SLOWLY} | keys
    return js.ServiceNetwork([js.Station("desk", **keys), *others], classes, pools, **network or {})


def pooled(*others, **keys):
    first = js.Station("desk", service=UNIT, arrivals=SLOWLY, **keys)
    return js.ServiceNetwork(
        [first, *others], pools=[js.Pool("nurses", [2, 0]), js.Pool("rooms", [0, 1])], period=9
    )


def kind(name="mild", **keys):
    return js.CustomerClass(name, **{"arrivals": {"desk": SLOWLY}} | keys)


def policy(**functions):
    return {"policy": js.Policy(**functions)}


def test_a_rule_cannot_leave_out_a_declaration():
    with pytest.raises(TypeError, match="must declare sampled_exactly, times, initial"):
        type("Hasty", (Rule,), {"title": "haste", "keys": {}})


def test_every_keyword_is_the_engines_own_or_a_rules():
    """So a new one cannot be ignored by the exact samplers, which allow for the first and ask the second."""
    own = {
        "name",
        "service",
        "arrivals",
        "route",
        "servers",
        "pools",
        "room",
        "when_full",
        "patience",
        "batch",
    }
    own |= {"keep_until", "priority", "stations", "classes", "period", "demand_factor", "part_factor"}
    parts = js.Station, js.Pool, js.CustomerClass, js.ServiceNetwork
    keywords = {name for part in parts for name in inspect.signature(part).parameters}
    assert keywords - own == {key for rule in RULES for key in rule.keys} - {"speeds", "priority_at"}


ONE_OF_EACH = [
    desk(preempt="resume"),
    desk(order="lifo"),
    desk(sharing=True),
    desk(js.Station("next", service=UNIT), send={"to": ["next"]}),
    desk(breakdown=FAILS),
    desk(arrivals=None, population=2, route={"desk": 1}),
    desk(classes=[kind(priority={"desk": 1})]),
    desk(classes=[kind(becomes={"desk": {"urgent": 0.5}}), kind("urgent")]),
    desk(joins=[1, 0]),
    desk(room=0, if_lost={"desk": 0.5}),
    desk(together={"most": 2}),
    pooled(pools={"nurses": 2}),
    pooled(needs={"nurses": 1}),
    desk(network={"environment": [[-1, 1], [1, -1]]}, arrivals=js.Poisson(by_state=[0.1, 0.2])),
    desk(network=policy(serve=lambda view, key: view.in_line)),
]


def test_no_rule_is_sampled_as_if_it_were_absent():
    assert {net.rules for net in ONE_OF_EACH} == {(rule,) for rule in RULES}
    for net in ONE_OF_EACH:
        impatient = net._with(stations=(net.stations[0]._with(patience=UNIT), *net.stations[1:]))
        for model in net, impatient:
            for verb in js.sample, js.sample_sojourn, lambda *given: js.measure(*given, method="exact-start"):
                with pytest.raises(js.ModelError, match=net.rules[0].title):
                    verb(KEY, model)


def test_a_key_that_changes_nothing_brings_in_no_rule():
    assert not desk(order="fifo", sharing=False, if_lost={}, network=policy()).rules


NEXT = js.Station("next", service=UNIT)
CLOSED = {"arrivals": None, "population": 2}
BY_POLICY = {"to": ["next"], "rule": "policy"}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: desk(**CLOSED, route={"desk": 0.9}), 'never leaves.*"desk".*route sum to 0.9: make them'),
        (lambda: desk(**CLOSED, route={"desk": 1}, patience=UNIT), "some give up.*if_abandoned sum to 0"),
        (lambda: desk(**CLOSED, route={"desk": 1}, joins=[0.5]), "some are lost.*if_lost sum to 0"),
        (lambda: desk(population=2, route={"desk": 1}), "joined by arrivals.*class of their own"),
        (lambda: desk(**CLOSED, route={"desk": 1}, service=0), "without taking any time"),
        (lambda: desk(classes=[kind()], population=2), "give it to a class"),
        (lambda: desk(population=2.5), '"desk": population is 2.5: give a whole number'),
        (lambda: desk(send={"to": []}), '"desk": send.to is .*one or more'),
        (lambda: desk(NEXT, send={"to": ["nxt"]}), 'send.to names "nxt".*Did you mean "next"'),
        (lambda: desk(NEXT, send={"to": ["next"], "of": 2}), "send.of is 2: give at most the 1"),
        (lambda: desk(NEXT, send={"to": ["next"], "rules": "x"}), 'key "rules".*Did you mean "rule"'),
        (lambda: desk(NEXT, send={"to": ["next"]}, route={"next": 1}), "route and send are both given"),
        (lambda: desk(send={"to": ["desk"]}), "closed loop"),
        (lambda: desk(NEXT, send=BY_POLICY), "no function for it: give policy="),
        (lambda: pooled(needs={"nurses": 3}), '"desk": needs can never be met.*3 of pool "nurses".*most 2'),
        (lambda: pooled(needs={"nurses": 1, "rooms": 1}), "never have enough in the same part"),
        (lambda: pooled(needs={"nurse": 1}), 'needs names "nurse".*Did you mean "nurses"'),
        (lambda: pooled(needs={"nurses": 1}, servers=2), "servers and needs are both given"),
        (lambda: pooled(pools={"nurses": 0}), 'pools for "nurses" is 0'),
        (lambda: pooled(pools=["nurses"], sharing=True), "sharing does not work with pools"),
        (lambda: pooled(pools=["nurses"], breakdown=FAILS), "give it to a pool"),
        (lambda: desk(preempt=True), 'preempt is True: give "resume", "restart" or "redraw"'),
        (lambda: desk(sharing=True, preempt="resume"), "both sharing and preempt.*keep one"),
        (lambda: desk(together={"most": 2}, breakdown=FAILS), "both together and breakdown"),
        (lambda: desk(NEXT, route={"next": 1}, keep_until="next", breakdown=FAILS), "and keep_until"),
        (lambda: desk(together={"least": 3, "most": 2}), "least = 3 and most = 2"),
        (lambda: desk(together=4), 'together is 4: give a dict with the keys "most", "least"'),
        (
            lambda: desk(js.Station("next", service=UNIT, room=1), route={"next": 0.5}, together={"most": 2}),
            "together does not work with blocking, unless",
        ),
        (lambda: desk(sharing=3, room=1, route={"desk": 0.5}), "sharing does not work where blocked"),
        (lambda: desk(breakdown={"up": UNIT}), 'breakdown lacks the key "repair"'),
        (lambda: desk(breakdown=FAILS | {"up": 0}), "breakdown.up is .*a mean above 0"),
        (lambda: desk(breakdown=FAILS, servers="unlimited"), "follows each server"),
        (lambda: desk(joins=[1, 2]), r"joins\[1\] is 2: give a chance"),
        (lambda: desk(NEXT, if_lost={"next": 0.7, "desk": 0.7}), "if_lost has shares that sum to 1.4"),
        (lambda: desk(order="shortest", service=[1, 2], network={"period": 9}), "service that is a list"),
        (lambda: desk(classes=[kind(becomes={"desk": {"urgent": 1}})]), '"urgent", which is not a class'),
        (
            lambda: desk(classes=[kind(becomes={"desk": {"b": 1}}), kind("b")], route={"desk": 1}),
            "closed loop.*as any class",
        ),
        (lambda: desk(classes=[kind(priority={"desk": 0.5})]), 'priority for "desk" is 0.5'),
        (lambda: desk(arrivals=js.Poisson(by_state=[1, 2])), "by_state has 2 rates.*no environment"),
        (lambda: desk(network=policy(serve=lambda view, key: view.in_line[0])), r"shape \(1,\).*\(1, 1\)"),
        (lambda: desk(network=policy(serve=lambda view: 0)), r"serve\(view, key\) failed.*TypeError"),
        (lambda: desk(network=policy(serve=3)), "Policy's serve is 3: give a function"),
        (lambda: desk(NEXT, send=BY_POLICY, network=policy(send=lambda *_: 0.5)), "return one integer"),
        (lambda: desk(network=policy(send=lambda *_: 0)), "no station uses it"),
        (
            lambda: desk(classes=[kind(), kind("b", priority=1)], network=policy(serve=max)),
            "have priorities, and the policy",
        ),
    ],
)  # fmt: skip
def test_a_bad_model_is_told_the_place_and_the_remedy(make, message):
    with pytest.raises(js.ModelError, match=message):
        make()


def with_numbers(x):
    """Every number of every rule depends on `x`, which is 1 or 2."""
    stations = [
        js.Station("door", send={"to": ["web", "oven"], "of": x}),
        js.Station("web", sharing=x, joins=[1, 1 / x], if_lost={"desk": 1 / x}, route={"ward": 1}),
        js.Station("oven", together={"least": x, "most": x + 1}, patience=UNIT, if_abandoned={"mill": 1 / x}),
        js.Station("desk", pools={"experts": x}),
        js.Station("ward", needs={"nurses": x}),
        js.Station("mill", breakdown={"up": js.Exponential(mean=4 * x), "repair": js.Exponential(mean=x)}),
    ]
    classes = [
        js.CustomerClass(
            "mild", arrivals={"door": js.Poisson(by_state=[0.2, 0.3 * x])}, service=UNIT,
            priority={"desk": 1 - x}, becomes={"web": {"urgent": 0.5 / x}},
        ),
        js.CustomerClass("urgent", service=UNIT),
        js.CustomerClass("pallet", population={"desk": x}, service=UNIT, route={"desk": {"desk": 1}}),
    ]  # fmt: skip
    pools = [js.Pool("experts", 3), js.Pool("nurses", 2)]
    return js.ServiceNetwork(stations, classes, pools, environment=[[-x, x], [1, -1]])


def measured(x):
    return js.measure(KEY, with_numbers(x), 4, horizon=50.0, capacity=64, quantiles=False, lanes=1)


@pytest.mark.slow
def test_the_numbers_of_rules_change_without_recompiling_and_can_be_traced():
    with compiling_at_most(1):
        each = [measured(x) for x in (1.0, 2.0)]
    traced = jax.jit(jax.vmap(measured))(jnp.array([1.0, 2.0, 1.5]))
    for number, one in enumerate(each):
        assert_same_draws(
            jax.tree.map(lambda x, number=number: x[number], traced.value.rates), one.value.rates, 1e-6
        )
    np.testing.assert_array_equal(traced.status[2], js.Status.INVALID_MODEL)


@pytest.mark.slow
def test_rules_lower_for_accelerators(float32):
    assert_lowers(lambda key, n, **options: js.measure(key, random_ruled_network(0), n, lag=24, **options))
