"""Under each rule a model is refused from the load at which it is surely overloaded, and no sooner."""

import math

import jax.numpy as jnp
import pytest

import jaxsim as js
from jaxsim.core.errors import UnstableError
from jaxsim.service.model.stability import check_stable
from tests.service.ruled import (
    SWINGS,
    UNIT,
    balancer,
    desk,
    faults,
    poisson,
    retrial,
    ring,
    shared,
    two_priorities,
)

HALF, HEAVY = js.Exponential(mean=0.5), js.LogNormal(1, 4)
SHIFTS = {"top": {"period": 2}, "servers": [1, 0]}


def overflow(rate, share=1.0):
    first = js.Station("own", arrivals=poisson(rate), service=UNIT, room=3, if_lost={"spare": share})
    return js.ServiceNetwork([first, js.Station("spare", service=HALF)])


def changing(rate):
    first = js.CustomerClass(arrivals={"0": poisson(rate)}, service=1, becomes={"0": {"1": 0.25}})
    second = js.CustomerClass(service=4, route={"0": {"0": 0.5}})
    return js.ServiceNetwork(js.Station(), [first, second])


def with_regulars(rate):
    regulars = js.CustomerClass(population={"0": 50}, route={"0": {"0": 1}})
    return js.ServiceNetwork(
        js.Station(service=UNIT), [js.CustomerClass(arrivals={"0": poisson(rate)}), regulars]
    )


def kept(rate):
    bed = js.Station("bed", arrivals=poisson(rate), servers=3, keep_until="test", route={"test": 1})
    return js.ServiceNetwork([bed, js.Station("test", service=1, servers=9, order="lifo")])


def by_policy(rate):
    return balancer(rate, [1, 0.5], js.Policy(send=lambda *_: jnp.int32(0)), rule="policy")


@pytest.mark.parametrize(
    ("build", "limit", "message"),
    [
        (lambda x: desk(x, order="lifo"), 1, 'station "desk" is.*there are 1 .load 1.*patience or a room'),
        (lambda x: desk(x, sharing=True, servers=3), 3, "more than 3 servers"),
        (lambda x: balancer(x, [1, 0.25]), 5, 'stations "line0", "line1" are.*however they are sent'),
        (by_policy, 3, "however they are sent"),
        (lambda x: balancer(x, [1, 0.25], rule="in-turn"), 2, 'station "line0" is.*in turn.*"shortest"'),
        (lambda x: balancer(x, [1, 0.25], of=1), 2, 'station "line0" is'),
        # A third of them see only the two slow lines.
        (lambda x: balancer(x, [1, 1, 0.01], of=2), 6, 'stations "line0", "line1" are'),
        (lambda x: desk(x, together={"most": 4}, servers=2), 8, "even in full groups.*raise together's most"),
        (lambda x: shared({"pools": {"x": 1, "y": 0.5}}, rate=x, x=1, y=3), 2.5, "at these speeds"),
        # Each pool works where it is quick.
        (
            lambda x: shared({"pools": {"x": 1, "y": 3}}, {"pools": {"x": 3, "y": 1}}, rate=x, x=1, y=1),
            3,
            "speeds",
        ),
        (
            lambda x: shared({"needs": {"x": 2, "y": 1}}, {"pools": "x"}, rate=x, x=6, y=9),
            2,
            'pool "x" is.* 6 serv',
        ),
        (lambda x: shared({"needs": {"x": 2, "y": 1}}, rate=x, x="unlimited", y=3), 3, 'pool "y" is'),
        (lambda x: shared({"needs": {"x": 2}}, rate=x, x=5), 2, "meet the needs of only 2"),
        (lambda x: desk(x, breakdown=faults(), servers=11), 10, "10 working on average.*than 11 .*repairs"),
        (lambda x: desk(x, breakdown=faults(clock="busy")), 50 / 55, "shorten the repairs"),
        (lambda x: desk(x, joins=[1, 0.5, 0.25]), 4, "however long the line is.*let joins fall"),
        (retrial, 1, 'station "desk" is.*do not leave.*shares of if_lost.$'),
        (lambda x: retrial(x, patience=1.0), 1, "shares of if_abandoned"),
        (lambda x: retrial(x, patience=1.0, joins=[1, 0]), 1, "if_lost and if_abandoned"),
        (overflow, 3, 'stations "own", "spare" are'),
        (lambda x: overflow(x, 0.5), 5, '"spare" are'),
        (changing, 1 / (1 + 0.25 * 4), "overloaded"),
        (with_regulars, 1, "overloaded"),
        (kept, 3, 'station "bed" is'),
        (lambda x: desk(js.Poisson(by_state=[0, x]), top={"environment": SWINGS}), 3, "overloaded"),
        (lambda x: desk(x, preempt="resume", **SHIFTS), 0.5, "there are 0.5 on average"),
        (lambda x: two_priorities([0.2, x], [UNIT, 2], preempt="resume"), 0.4, "overloaded"),
        (
            lambda x: two_priorities([0.2, x], [UNIT, 2], preempt="restart"),
            0.16 / math.expm1(0.4),
            '"resume"',
        ),
        (
            lambda x: two_priorities([0.2, x], [UNIT, 2], preempt="redraw"),
            0.16 / math.expm1(0.4),
            "start again",
        ),
        (lambda x: two_priorities([0.2, x], preempt="restart"), 0.64, "start again"),
        (lambda x: two_priorities([0.2, x], preempt="redraw"), 0.8, "overloaded"),
        (lambda x: desk(x, HEAVY, preempt="redraw"), 1, "overloaded"),
    ],
)
def test_the_limit_and_the_cause(build, limit, message):
    check_stable(build(0.999 * limit))
    with pytest.raises(UnstableError, match=message):
        check_stable(build(limit * (1 + 1e-9)))


@pytest.mark.parametrize("build", [retrial, lambda x: balancer(7 * x, [1] * 7, of=2)])
def test_a_load_of_just_one_is_refused(build):
    with pytest.raises(UnstableError, match=r"\(load 1\)"):
        check_stable(build(1.0))


@pytest.mark.parametrize(
    "build",
    [
        lambda: ring(1000),
        lambda: desk(100, joins=[1, 1, 0]),
        lambda: desk(100, joins=[1, 0, 1]),
        lambda: retrial(100, share=0.99),
        lambda: desk(100, servers="unlimited", order="random"),
        lambda: desk(100, patience=1, breakdown=faults()),
        # A service that began on duty is finished after it.
        lambda: desk(0.6, order="lifo", **SHIFTS),
        # Drawing again cuts the long services short.
        lambda: two_priorities([0.5, 0.55], [0.1, js.Empirical([0.01, 1000], [499, 1])], preempt="redraw"),
    ],
)
def test_a_model_that_sheds_or_bounds_its_work_is_never_refused(build):
    check_stable(build())


def test_a_heavy_tail_never_gets_through_its_restarts():
    with pytest.raises(UnstableError, match='class "low" at "desk" starts again.*infinite.*"resume"'):
        check_stable(two_priorities([0.1, 0.01], [UNIT, HEAVY], preempt="restart"))
