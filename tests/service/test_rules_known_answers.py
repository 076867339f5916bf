"""A steady state under each rule, against a closed form or its balance equations.

Each of these is a program of its own. The slow tests leave every choice to `measure`.
"""

import jax
import numpy as np
import pytest
from jax.tree_util import Partial

import jaxsim as js
from tests.checks import ALPHA, assert_mean, assert_ratio
from tests.service.balance import means, stationary
from tests.service.ruled import (
    SWINGS,
    UNIT,
    balancer,
    by_threshold,
    criss_cross,
    desk,
    faults,
    retrial,
    ring,
    shared,
    two_priorities,
)

KEY = jax.random.key(0)
UNEVEN = js.Gamma(mean=1.0, scv=2.5)


def runs(net, length=1e4, **settings):
    settings = {"length": length, "lag": length / 8} if "horizon" not in settings else settings
    return jax.device_get(js.measure(KEY, net, 128, lanes=1, capacity=512, quantiles=False, **settings).value)


def present(found):
    """[run, class, station]."""
    return found.in_line + found.in_service


def stated(exact, figure):
    """The `exact` answer, which must round to the `figure` that was worked out apart from it."""
    np.testing.assert_allclose(exact, figure, rtol=2e-5, atol=5e-6)
    return exact


def assert_holds(summary, truth, *where, within=0.1, **keys):
    """The interval holds the truth, and is narrow enough to tell."""
    _, _, low, high = summary.get(*where, **keys)
    assert low - 1e-9 <= truth <= high + 1e-9 and high - low <= 2 * within * truth, (where, low, truth, high)


def summary_of(net, n=128, **settings):
    return js.summarize(js.measure(KEY, net, n, **settings), net, 1 - ALPHA)


def shorter_line():
    def moves(a, b):
        yield 1.6 * (a < 60) * (1 + np.sign(b - a)) / 2, (a + 1, b)
        yield 1.6 * (b < 60) * (1 + np.sign(a - b)) / 2, (a, b + 1)
        yield from ((a > 0, (a - 1, b)), (b > 0, (a, b - 1)))

    return stated(means((0, 0), lambda *x: ((1.0 * rate, to) for rate, to in moves(*x))), 2.36459)


def test_the_shorter_of_two_lines():
    assert_mean(present(runs(balancer(1.6, [1, 1])))[:, 0, 1:], shorter_line())


def test_pre_emptive_resume():
    found = runs(two_priorities([0.3, 0.4], preempt="resume"))
    assert_mean(present(found)[..., 0], stated([0.3 / 0.7, 0.7 / 0.3 - 0.3 / 0.7], [0.42857, 1.90476]))


@pytest.mark.parametrize(
    "keys", [{"sharing": True}, {"order": "lifo", "preempt": "resume"}], ids=["shared", "lifo"]
)
def test_a_symmetric_queue_depends_on_the_mean_service_alone(keys):
    found = runs(desk(0.7, UNEVEN, **keys))
    assert_mean(present(found), 0.7 / 0.3)
    assert_ratio(found.sojourn, found.entered, 1 / 0.3)
    assert not found.wait.any()


@pytest.mark.parametrize("order", ["lifo", "random"])
def test_an_order_that_ignores_the_services_keeps_the_mean_wait(order):
    found = runs(desk(0.7, UNEVEN, order=order))
    assert_ratio(found.wait, found.started, 0.7 * (1 + 2.5) / (2 * 0.3))


def failing_server():
    def moves(n, broken):
        yield 0.6 * (n < 400), (n + 1, broken)
        yield 1.0 * (n > 0 and not broken), (n - 1, broken)
        yield 0.2 if broken else 0.02, (n, 1 - broken)

    return stated(means((0, 0), moves)[0], 2.74332)


def test_a_server_that_fails_at_any_time():
    net = desk(0.6, breakdown=faults(50, 5))
    found = js.measure(KEY, net, 128, length=1e4, lag=1e3, lanes=1, capacity=512, quantiles=False)
    assert_mean(present(found.value), failing_server())
    summary = js.summarize(found, net, 1 - ALPHA)
    assert_holds(summary, 0.6, "utilisation", within=0.02)
    assert_holds(summary, 1 / 11, "broken", "desk")


def orbit():
    def moves(n, busy):
        yield 0.6 * (n < 200), (n + busy, 1)
        yield (1.0, (n, 0)) if busy else (0.5 * n, (n - 1, 1))

    return stated(means((0, 0), moves)[0], 2.7)


def test_those_who_are_refused_try_again():
    found = runs(retrial(0.6))
    assert_mean(present(found)[:, 0], [0.6, orbit()])
    assert_mean(found.finished, 0.6)


def line_for_groups():
    def moves(n, busy):
        yield 2.0 * (n < 200), (n + busy, 1)
        yield 1.0 * busy, (max(n - 4, 0), int(n > 0))

    line, busy = means((0, 0), moves)
    return stated(line, 2.53687), busy


def test_a_server_who_takes_up_to_four():
    net, (line, busy) = desk(2, together={"most": 4}), line_for_groups()
    found = js.measure(KEY, net, 128, length=4e3, lag=500, lanes=1, capacity=512, quantiles=False)
    assert_mean(found.value.in_line, line)
    assert_holds(js.summarize(found, net, 1 - ALPHA), busy, "utilisation", within=0.02)


def swinging():
    return desk(js.Poisson(by_state=[0.3, 1.5]), top={"environment": SWINGS})


def crowd_in_swings():
    def moves(n, state):
        yield (0.3, 1.5)[state] * (n < 600), (n + 1, state)
        yield 1.0 * (n > 0), (n - 1, state)
        yield (0.05, 0.1)[state], (n, 1 - state)

    return stated(means((0, 0), moves)[0], 7.41861)


def test_rates_that_follow_an_environment():
    assert_mean(present(runs(swinging(), 4e4)), crowd_in_swings())


def test_six_customers_circling_three_servers():
    net = ring()
    found = js.measure(KEY, net, 128, horizon=3200.0, warm_up=200.0, lanes=1, capacity=512, quantiles=False)
    assert_mean(found.value.arrived, stated(6 / (6 + 3 - 1), 0.75))
    summary = js.summarize(found, net, 1 - ALPHA)
    assert_holds(summary, 6, "customers", within=1e-6)
    assert_holds(summary, 2 / 0.75 - 1, "wait", "1", within=0.05)
    assert not {"sojourn", "throughput"} & {row["quantity"] for row in summary}


def test_two_servers_in_line_with_blocking():
    def moves(first, second, blocked):
        yield 0.9 * (first < 5), (first + 1, second, blocked)
        yield 1.0 * (first > 0 and not blocked), (first - 1, second + 1, 0) if second < 3 else (first, 3, 1)
        yield 1.0 * (second > 0), (first - blocked, second - 1 + blocked, 0)

    states, chances = stationary((0, 0, 0), moves)
    first = js.Station(arrivals=js.Exponential(rate=0.9), service=UNIT, room=4, route={"1": 1})
    found = runs(js.ServiceNetwork([first, js.Station(service=UNIT, room=2)]))
    assert_mean(present(found)[:, 0], stated(states[:2] @ chances, [2.72856, 1.53266]))
    assert_ratio(found.lost[:, 0, 0], found.arrived[:, 0, 0], stated(chances @ (states[0] == 5), 0.18925))


def criss_cross_crowd(threshold):
    """Class 1 goes first while the second server has fewer than this. A chain this big is solved by steps."""
    size = 36
    one, two, three = np.indices((size,) * 3)
    first = (one > 0) & ((two < threshold) | (three == 0))
    moves = [
        (0.6 * (one < size - 1), (1, 0, 0)), (0.6 * (three < size - 1), (0, 0, 1)),
        (1.0 * (two > 0), (0, -1, 0)),
        (2.0 * (first & (two < size - 1)), (-1, 1, 0)), (2.0 * (~first & (three > 0)), (0, 0, -1)),
    ]  # fmt: skip
    chances, staying = 1.0 * (one + two + three == 0), 4.2 - sum(rates for rates, _ in moves)
    for _ in range(1200):
        chances = (
            chances * staying + sum(np.roll(chances * rates, step, (0, 1, 2)) for rates, step in moves)
        ) / 4.2
    return np.sum(chances * (one + two + three))


CRISS_CROSSES = [
    (lambda: criss_cross((1, 0)), 0, 3.15916),
    (lambda: criss_cross((0, 1)), np.inf, 3.0),
    (lambda: criss_cross(policy=js.Policy(serve=Partial(by_threshold, 2))), 2, 2.84157),
]


@pytest.mark.parametrize(("build", "threshold", "figure"), CRISS_CROSSES)
def test_the_criss_cross(build, threshold, figure):
    assert_mean(present(runs(build())).sum(axis=(1, 2)), stated(criss_cross_crowd(threshold), figure))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "truth", "where"),
    [
        (lambda: balancer(1.6, [1, 1]), lambda: shorter_line()[0], ("customers", "line1")),
        (lambda: two_priorities([0.3, 0.4], preempt="resume"), lambda: 3 / 7, ("customers", None, "high")),
        (lambda: desk(0.7, UNEVEN, sharing=True), lambda: 0.7, ("utilisation",)),
        (lambda: desk(0.5, js.Pareto(1.9, 9 / 19), sharing=True), lambda: 1, ("customers",)),
        (lambda: desk(0.6, breakdown=faults()), failing_server, ("customers",)),
        (lambda: retrial(0.6), orbit, ("customers", "orbit")),
        (swinging, crowd_in_swings, ("customers",)),
        (ring, lambda: 0.75, ("arrivals", "2")),
        (CRISS_CROSSES[2][0], lambda: 2.84157, ("customers",)),
    ],
    ids=["shortest", "resume", "shared", "heavy", "breakdown", "retrial", "environment", "closed", "policy"],
)
def test_with_every_default(build, truth, where):
    assert_holds(summary_of(build(), 256), truth(), *where)


@pytest.mark.slow
def test_a_service_that_needs_several_servers_holds_them_all():
    net = shared({"needs": {"x": 2, "y": 1, "z": 5}}, {"pools": "x", "service": 0.5}, x=6, y=4, z="unlimited")
    summary = summary_of(net, lanes=1, quantiles=False)
    assert_holds(summary, 2.5 / 6, "pool_utilisation", pool="x", within=0.02)
    assert_holds(summary, 1 / 4, "pool_utilisation", pool="y", within=0.02)
    assert_holds(summary, 3 / 10, "utilisation", "0", within=0.02)
    assert_holds(summary, 3.5 / 10, "utilisation", within=0.02)
    assert np.isnan(summary.get("pool_utilisation", pool="z").mean)


@pytest.mark.slow
def test_pools_and_stations_count_their_broken_servers():
    worn, own = {"servers": 3, "breakdown": faults(10, 2, "busy")}, {"servers": 4, "breakdown": faults(9, 1)}
    net = shared({"pools": "x"}, own, {"pools": "y", "service": 0.5}, x=worn, y=1)
    summary = summary_of(net, lanes=1, quantiles=False)
    assert_holds(summary, 0.2, "pool_broken", pool="x")
    assert_holds(summary, 0.4, "broken", "1")
    assert_holds(summary, 0.6, "broken")
    assert_holds(summary, 1 / 3, "pool_utilisation", pool="x", within=0.02)
    assert_holds(summary, 1 / 4, "utilisation", "1", within=0.02)
    assert np.isnan([summary.get("broken", "0").mean, summary.get("pool_broken", pool="y").mean]).all()


@pytest.mark.slow
def test_sojourn_and_throughput_go_by_the_class_at_leaving_and_a_closed_class_has_none():
    classes = [
        js.CustomerClass("new", arrivals={"0": UNIT}, becomes={"0": {"mild": 0.75, "grave": 0.25}}),
        js.CustomerClass("mild"),
        js.CustomerClass("grave", route={"0": {"1": 1}}),
        js.CustomerClass("staff", population={"1": 3}, route={"1": {"1": 1}}),
    ]
    net = js.ServiceNetwork(
        [js.Station(service=js.Exponential(mean=x), servers="unlimited") for x in (1, 2)], classes
    )
    summary = summary_of(net, horizon=4050.0, warm_up=50.0)
    assert_holds(summary, 1, "throughput", within=0.02)
    assert_holds(summary, 0.25, "throughput", None, "grave", within=0.02)
    assert_holds(summary, 3, "sojourn", None, "grave", within=0.02)
    assert_holds(summary, 1.5, "sojourn", within=0.02)
    assert_holds(summary, 1.5, "arrivals", "1", "staff", within=0.02)
    assert summary.get("throughput", None, "new") == (0, 0, 0, 0)
    assert np.isnan(
        [summary.get(name, None, "staff") for name in ("sojourn", "sojourn_p50", "throughput")]
    ).all()


@pytest.mark.slow
def test_a_traced_model_with_rules_has_the_same_summary():
    def build(x):
        stations = [
            js.Station("a", service=UNIT, pools="x", room=2, if_lost={"b": 1}, route={"b": x}),
            js.Station("b", service=UNIT, needs={"y": 4 * x}, joins=[1, x], if_lost={"c": 1}),
            js.Station("c", service=UNIT, servers=2, preempt="restart"),
        ]
        classes = [
            js.CustomerClass(arrivals={"a": js.Poisson(by_state=[x, 1])}, becomes={"a": {"1": x}}),
            js.CustomerClass(priority={"c": 2 * x}),
            js.CustomerClass(population={"c": 2 * x}, route={"c": {"c": 1}}, priority=2),
        ]
        pools = [js.Pool("x", 1, breakdown=faults(100 * x)), js.Pool("y", 5)]
        return js.ServiceNetwork(stations, classes, pools, environment=SWINGS)

    found = js.measure(KEY, build(0.5), 16, horizon=500.0, lanes=1, quantiles=False)
    traced = jax.jit(lambda x: js.summarize(found, build(x)).tables)(0.5)
    for name, table in js.summarize(found, build(0.5)).tables.items():
        np.testing.assert_allclose(traced[name], table, 1e-4, 1e-7, err_msg=name)
