"""Intervals allow for what the runs did not see, and only where the laws call for it."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxsim as js
from jaxsim.core.options import Options
from jaxsim.estimators.allowances import Allowances, possible
from jaxsim.service.measuring import prepare
from jaxsim.service.model.loads import loads_of
from jaxsim.service.model.spells import Spells
from jaxsim.service.model.tails import has_no_mean
from tests.checks import ALPHA
from tests.service import ruled
from tests.service.networks import random_network

KEY = jax.random.key(0)
OUTAGE = js.Empirical([1, 2000], weights=[4999999, 1])


def desk(service, rate=0.5, **keys):
    return js.ServiceNetwork(js.Station("desk", arrivals=js.Poisson([rate]), service=service, **keys))


def shortfalls(net, time=1e7):
    return Spells.of(net, loads_of(net)).shortfalls(time, 0, 1.96)


def test_what_is_unseen_is_the_tails_part_of_the_formula_of_pollaczek_and_khinchine():
    assert shortfalls(desk(OUTAGE)).in_line.unseen == pytest.approx([0.5**2 * 0.8] * 2, 1e-3)
    # Three services in the runs are expected past this.
    load, cut = 0.25 * 2.2 / 1.2, (2.5e6 / 3) ** (1 / 2.2)
    tail = 0.25**2 * 11 * cut**-0.2 / 2 / (1 - load)
    # The table leaves out a share 2^(−65/11) of the second moment, and sizes are a quarter of an octave wide.
    tail -= 0.25**2 * 11 * 2 ** (-65 / 11) / 2 / (1 - load)
    assert shortfalls(desk(js.Pareto(2.2, 1), 0.25)).in_line.unseen[0] == pytest.approx(tail, 0.05)
    assert shortfalls(desk(OUTAGE), 1e9).in_line.unseen[0] == 0


@pytest.mark.parametrize("keys", [{"servers": 3}, {"servers": "unlimited"}, {"room": 5}, {"patience": 4}])
def test_an_outlier_makes_no_long_line_where_there_is_a_way_round(keys):
    assert (
        shortfalls(desk(OUTAGE, **keys)).in_line.unseen[0] < 0.01 * shortfalls(desk(OUTAGE)).in_line.unseen[0]
    )


def test_a_horizon_cuts_an_outlier_short_for_a_count_but_not_for_a_sojourn():
    net = desk(OUTAGE, servers="unlimited")
    spells = Spells.of(net, loads_of(net), 20.0)
    followed, cut = (
        one.shortfalls(1e5, 0, 1.96).customers.unseen[0] for one in (spells, spells.within(20.0))
    )
    assert (followed, cut) == pytest.approx((1e-7 * 2000, 1e-7 * 20))


def test_outliers_count_wherever_they_hold_a_server_or_flood_a_station():
    def reached(*stations, **keys):
        return (shortfalls(js.ServiceNetwork(stations, **keys)).in_line.unseen[1:] > 0.01).tolist()

    calls, on = js.Poisson([0.5]), {"next": 1}
    first = js.Station("first", arrivals=calls, service=OUTAGE, route=on)
    assert reached(first, js.Station("next", service=1.5)) == [True, True]
    assert reached(first, js.Station("next", service=0.5)) == [True, False]
    quick = js.Station("first", arrivals=calls, service=0.1, route=on)
    assert reached(quick, js.Station("next", service=OUTAGE)) == [False, True]
    assert reached(quick, js.Station("next", service=OUTAGE, room=2)) == [True, True]
    bed = js.Station("bed", arrivals=calls, keep_until="next", route=on)
    assert reached(bed, js.Station("next", service=OUTAGE, servers="unlimited")) == [True, False]
    assert reached(js.Station(arrivals=calls, service=1, batch=OUTAGE)) == [True]
    rare = js.CustomerClass(arrivals={"0": js.Poisson([1e-7])}, service=2000)
    assert reached(js.Station(service=1), classes=[js.CustomerClass(arrivals={"0": calls}), rare]) == [True]


@pytest.mark.parametrize(
    ("service", "longer"),
    [
        (OUTAGE, True),
        (js.Pareto(2.2, 0.5), False),
        (js.Exponential(mean=1), False),
        (js.LogNormal(1, 4), False),
    ],
)
def test_runs_are_lengthened_only_if_that_is_needed_and_enough(service, longer):
    net = desk(service)
    study = prepare(net, Options(), lag=1000)
    assert (study.effort > 1) == longer == (study.length > 1e5)
    assert prepare(net, Options(), lag=1000, length=5000).length == 5000
    # Dozens of outages, and room for the line behind one.
    assert not longer or 256 * study.length * 1e-7 > 24 and study.slots > 1000


@pytest.mark.parametrize(
    ("index", "keys", "infinite"),
    [
        (2, {}, True), (2.01, {}, False), (1.9, {"servers": 2}, False), (1.5, {"servers": 2}, True),
        (1.9, {"servers": 2, "rate": 0.7}, True), (1.5, {"servers": "unlimited"}, False),
        (1.5, {"room": 9}, False), (1.5, {"patience": 9}, False),
    ],
)  # fmt: skip
def test_a_mean_wait_needs_a_moment_that_falls_with_the_spare_servers(index, keys, infinite):
    net = desk(js.Mixture([js.Pareto(index, 1), js.Deterministic(1)], [1, 1]), **{"rate": 0.25} | keys)
    assert has_no_mean(net, loads_of(net)).item() == infinite


WILD = js.Pareto(1.8, 0.4)


@pytest.mark.parametrize(
    ("build", "infinite"),
    [
        (lambda: desk(WILD, order="shortest"), [1]),
        (lambda: desk(WILD, order="lifo"), [1]),
        (lambda: desk(WILD, order="lifo", preempt="resume"), [0]),
        (lambda: desk(WILD, order="shortest", preempt="resume"), [0]),
        (lambda: desk(WILD, sharing=True), [0]),
        (lambda: desk(WILD, sharing=1), [1]),
        (lambda: desk(WILD, sharing=2), [0]),
        (lambda: desk(WILD, 0.7, sharing=2), [1]),
        (lambda: desk(WILD, joins=[1, 1, 0]), [0]),
        (lambda: desk(WILD, joins=[1, 0.5]), [1]),
        (lambda: desk(1, breakdown=ruled.faults(repair=WILD)), [1]),
        (lambda: desk(1, breakdown=ruled.faults(repair=WILD), servers=2), [0]),
        (lambda: ruled.ring(service=WILD), [0, 0, 0]),
        (lambda: ruled.balancer(0.5, [WILD] * 2), [0, 0, 0]),
        (lambda: ruled.balancer(0.5, [WILD] * 2, rule="in-turn"), [0, 1, 1]),
        (lambda: ruled.two_priorities([0.2, 0.2], [1, WILD]), [1, 1]),
        (lambda: ruled.two_priorities([0.2, 0.2], [1, WILD], preempt="resume"), [0, 1]),
        (lambda: ruled.two_priorities([0.2, 0.2], [1, WILD], preempt="redraw"), [0, 0]),
        (lambda: ruled.two_priorities([0.2, 0.2], [WILD, 1], preempt="resume", order="lifo"), [0, 1]),
        # An exponential service that starts again at a rate r has moments of orders under 1 / r.
        (lambda: ruled.two_priorities([0.6, 0.1], [0.1, ruled.UNIT], preempt="restart"), [0, 1]),
        (lambda: ruled.two_priorities([0.4, 0.1], [0.1, ruled.UNIT], preempt="restart"), [0, 0]),
    ],
)
def test_a_rule_decides_who_waits_behind_a_heavy_tail(build, infinite):
    net = build()
    assert has_no_mean(net, loads_of(net)).ravel().tolist() == infinite


@pytest.mark.parametrize(
    ("build", "long"),
    [
        (lambda: desk(OUTAGE, sharing=True), False),
        (lambda: desk(OUTAGE, sharing=5), False),
        (lambda: desk(OUTAGE, order="lifo", preempt="resume"), False),
        (lambda: desk(OUTAGE, joins=[1, 1, 0]), False),
        (lambda: ruled.ring(service=OUTAGE), False),
        (lambda: ruled.balancer(0.5, [OUTAGE] * 3), False),
        (lambda: ruled.retrial(0.5, 0.9, OUTAGE), False),
        (lambda: ruled.balancer(0.5, [OUTAGE] * 3, rule="in-turn"), True),
        (lambda: ruled.retrial(0.5, 1, OUTAGE), True),
        (lambda: desk(OUTAGE, order="shortest"), True),
        (
            lambda: ruled.desk(
                js.Poisson(by_state=[0.5, 3]), top={"environment": [[-1e-8, 1e-8], [1e-3, -1e-3]]}
            ),
            True,
        ),
    ],
)
def test_a_rule_decides_whether_a_rare_event_makes_a_long_line(build, long):
    assert (shortfalls(build()).customers.unseen[0] > 0.02) == long


def test_a_rare_repair_counts_as_a_rare_service_does():
    net = desk(1, breakdown={"up": js.Exponential(mean=1e7), "repair": 2000})
    assert shortfalls(net).in_line.unseen == pytest.approx(shortfalls(desk(OUTAGE)).in_line.unseen, 1e-3)


def allowed(net, **means):
    """What becomes of these figures, each seen to within 1% in all the classes and stations."""
    shape = 1, len(net.classes) + 1, len(net.stations) + 1
    seen = {name: np.full(shape, x) for name, x in ({"arrivals": 0.5, "sojourn": 1.0} | means).items()}
    seen["sojourn"] = seen["sojourn"][..., :1]
    tables = {name: js.Estimate(x, 0.005 * x, 0.99 * x, 1.01 * x) for name, x in seen.items()}
    return Allowances(net, loads_of(net), "lagged", 100, 1e5, 0.95).figures(tables)


def test_a_class_is_safe_from_the_outliers_of_those_whom_it_interrupts():
    for keys, expected in (({}, [True] * 3), ({"preempt": "resume"}, [True, False, True])):
        found = allowed(ruled.two_priorities([0.1, 0.4], [1, OUTAGE], **keys), wait=1.0)["wait"]
        assert (found.high[0, :, 1] == np.inf).tolist() == expected


def test_an_unseen_outage_slows_a_whole_population_and_leaves_its_number_alone():
    outage = js.Empirical([1, 2e7], weights=[1e8, 1])
    found = allowed(ruled.ring(service=outage), arrivals=0.75, customers=2.0)
    # Outages would take 0.45 of the time for each unit without them.
    assert (found["arrivals"].low < 0.75 / 1.45).all()
    assert found["customers"].high[0, 0].tolist() == [2.02, 6, 6, 6]


def test_an_unseen_breakdown_has_an_upper_limit():
    found = allowed(desk(1, breakdown=ruled.faults(1e9, 5)), broken=0.0)["broken"]
    assert (found.high > 5 / 1e9).all() and (found.high < 1e-5).all()


@pytest.mark.parametrize(
    ("keys", "can"),
    [
        ({"joins": [0.9], "servers": "unlimited"}, {"lost"}),
        ({"sharing": True, "room": 0}, set()),
        ({"sharing": 3, "servers": "unlimited"}, {"wait", "in_line"}),
        ({"together": {"least": 2, "most": 2}, "servers": "unlimited"}, {"wait", "in_line"}),
        ({"preempt": "resume", "room": 0, "servers": [1, 0], "top": {"period": 2}}, {"in_line", "lost"}),
        (
            {"servers": "unlimited", "top": {"policy": js.Policy(lambda view, _: view.in_line)}},
            {"wait", "in_line"},
        ),
    ],
)
def test_what_each_rule_makes_possible(keys, can):
    net = ruled.desk(0.5, **keys)
    assert {name for name in ("wait", "in_line", "lost") if possible(net, loads_of(net))[name].any()} == can


@pytest.mark.parametrize("expected", [0.3, 1, 3, 5, 10, 30])
def test_an_interval_holds_however_few_outages_the_runs_expect(expected):
    """Each of 256 runs has a Poisson number of outages, and its line is the fluid's."""
    random, time, held = np.random.default_rng(0), expected * 1e7, []
    allowed = shortfalls(desk(OUTAGE), time).in_line
    for _ in range(2000):
        lines = (
            random.normal(0.25, 0.008 / expected**0.5, 256)
            + random.poisson(expected / 256, 256) * 2e6 * 256 / time
        )
        found = type(allowed)(*(x[0] for x in allowed)).bounded(js.estimate(lines))
        held.append(found.low <= 0.45 <= found.high)
    assert sum(held) >= stats.binom.ppf(ALPHA, len(held), 0.94)


@pytest.fixture(scope="module")
def mixed():
    net = random_network(0)
    return net, jax.device_get(
        js.measure(KEY, net, 12, horizon=65.0, warm_up=7.0, answer_within=0.8, capacity=128)
    )


def test_light_tails_keep_the_intervals_of_the_delta_method(mixed, monkeypatch):
    net, runs = mixed
    tables = js.summarize(runs, net).tables
    monkeypatch.setattr(Allowances, "figures", lambda self, tables: tables)
    for name, plain in js.summarize(runs, net).tables.items():
        seen = (plain.high > 0) & (plain.low < 1)
        np.testing.assert_array_equal(np.array(tables[name])[:, seen], np.array(plain)[:, seen], name)


def test_only_what_cannot_happen_has_an_upper_limit_of_zero():
    net = js.ServiceNetwork(
        js.Station("desk", arrivals=js.Poisson([0.01]), batch=1, service=0.05, patience=9, servers=9, room=5)
    )

    def summary(n, net=net):
        return js.summarize(js.measure(KEY, net, n, horizon=1e4, answer_within=0, capacity=64), net)

    few, many = summary(2), summary(100)
    for name in ("in_line", "wait", "delayed", "abandoned", "lost"):
        assert many.get(name).mean == 0 < many.get(name).high < few.get(name).high
    assert 0.99 < many.get("service_level").low < 1 == many.get("service_level").mean
    assert many.get("wait_p99").high == 0 and few.get("wait_p99").high == np.inf
    assert many.get("blocked").high == 0
    endless = summary(100, net._with(stations=(net.stations[0]._with(servers=np.array(np.inf)),)))
    assert not any(endless.get(name).high for name in ("in_line", "wait", "delayed", "abandoned", "lost"))


def test_summarize_under_tracing_is_the_same_or_nan(mixed):
    net, runs = mixed
    expected, traced = js.summarize(runs, net).tables, jax.jit(lambda runs: js.summarize(runs, net).tables)
    for name, table in traced(runs).items():
        np.testing.assert_allclose(table, expected[name], 1e-6, 1e-7, err_msg=name)
    failed = runs._replace(ok=np.arange(12) > 0)
    assert all(np.isnan(table).all() for table in traced(failed).values())
    with pytest.raises(js.ModelError, match="1 of 12 runs are unfinished"):
        js.summarize(failed, net)


@pytest.mark.slow
def test_an_overloaded_traced_model_has_no_figures(float32):
    @jax.jit
    @jax.vmap
    def wait(rate):
        net = js.QueueNetwork([js.Exponential(rate=rate)], [js.Exponential(mean=1.0)])
        return js.summarize(js.measure(KEY, net, 64, length=500), net, 1 - 2 * ALPHA).get("wait")

    found = wait(np.array([0.5, 1.5]))
    assert found.low[0] < 1 < found.high[0] < 1.3 and np.isnan(found).T[1].all()
