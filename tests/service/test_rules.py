"""Each rule in a story with fixed times, worked out by hand; and laws that the stories cannot show."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from tests.checks import assert_mean, assert_probability, assert_ratio

KEY = jax.random.key(0)
UNIT = js.Exponential(mean=1.0)
HORIZON = 100.0


def runs(net, n=1, **settings):
    settings = {"capacity": 64, "quantiles": False, "lanes": 1} | settings
    return jax.device_get(js.measure(KEY, net, n, **settings))


def story(stations, customers, **network):
    """Each customer is a class: a time after 50 at which they come to the first station, and its keywords."""
    classes = [
        js.CustomerClass(arrivals={stations[0].name: js.Deterministic(50 + time)}, **keywords)
        for time, keywords in customers
    ]
    return runs(js.ServiceNetwork(stations, classes, **network), horizon=HORIZON).value


def sojourns(*given, **network):
    return pytest.approx((story(*given, **network).sojourn[0] * HORIZON).tolist())


def jobs(*rows):
    """From the arrival, the service and perhaps the priority of each."""
    return [(time, {"service": work, "priority": {"desk": sum(rank)}}) for time, work, *rank in rows]


@pytest.mark.parametrize(
    ("keys", "customers", "expected"),
    [
        ({"preempt": "resume"}, jobs((0, 5, 1), (1, 1, 1), (2, 2, 0)), [7, 7, 2]),
        ({"preempt": "restart"}, jobs((0, 5, 1), (1, 1, 1), (2, 2, 0)), [9, 9, 2]),
        # The one who began last is interrupted.
        ({"preempt": "resume", "servers": 2}, jobs((0, 5, 1), (1, 5, 1), (2, 2, 0)), [5, 7, 2]),
        # But first the worst priority.
        ({"preempt": "resume", "servers": 2}, jobs((0, 5, 2), (1, 5, 1), (2, 2, 0)), [7, 5, 2]),
        # A service that ends at that very instant is not.
        ({"preempt": "restart"}, jobs((0, 2, 1), (1, 1, 1), (2, 2, 0)), [2, 4, 2]),
        ({"preempt": "resume", "order": "lifo"}, jobs((0, 5), (1, 3), (2, 1)), [9, 4, 1]),
        ({"preempt": "resume", "order": "lifo", "servers": 2}, jobs((0, 5), (1, 3), (2, 1)), [6, 3, 1]),
        # The third is shorter than the first was, but not than what is left of it.
        ({"preempt": "resume", "order": "shortest"}, jobs((0, 5), (1, 1), (3, 4)), [6, 1, 7]),
        ({"order": "shortest"}, jobs((0, 5), (1, 3), (2, 1)), [5, 8, 4]),
        ({"order": "lifo"}, jobs((0, 5), (1, 1), (2, 3)), [5, 8, 6]),
        ({"order": "lifo"}, jobs((0, 5), (1, 1, 0), (2, 3, 1)), [5, 5, 7]),
        ({"sharing": True}, jobs((0, 4), (1, 1), (2, 2)), [7, 2.5, 4.5]),
        ({"sharing": 2}, jobs((0, 4), (1, 1), (2, 2)), [7, 2, 5]),
        ({"sharing": True, "servers": 2}, jobs((0, 4), (1, 3), (2, 2)), [5, 4, 3]),
    ],
)
def test_who_is_served_when(keys, customers, expected):
    assert sojourns([js.Station("desk", **keys)], customers) == expected


def test_a_wait_is_to_the_first_start_and_the_line_holds_the_interrupted():
    found = story([js.Station("desk", preempt="resume")], jobs((0, 5, 1), (1, 1, 1), (2, 2, 0)))
    tallies = np.stack([found.started, found.wait, found.in_line, found.in_service])[:, 0, :, 0] * HORIZON
    np.testing.assert_allclose(tallies, [[1, 1, 1], [0, 6, 0], [2, 6, 0], [5, 1, 2]], atol=1e-9)


def test_a_fall_in_the_level_interrupts_and_slows_those_who_share():
    # The level falls at 60, and rises at 80.
    for keys, expected in ({"preempt": "resume"}, [15, 20]), ({"sharing": True}, [20, 20]):
        desk = js.Station("desk", servers=[2, 2, 2, 1, 2], **keys)
        assert sojourns([desk], [(0, {"service": 15}), (1, {"service": 15})], period=100) == expected


def test_those_whom_a_change_of_pools_interrupts_go_on_before_those_who_wait():
    levels = {"early": [1, 1, 1, 0, 0], "late": [0, 0, 0, 1, 1]}
    pools = [js.Pool(name, servers, preempt="resume") for name, servers in levels.items()]
    customers = [(0, {"service": 15}), (1, {"service": 1})]
    assert sojourns([js.Station("desk", pools=list(levels))], customers, pools=pools, period=100) == [15, 15]


def test_a_group_waits_for_its_least_takes_its_most_and_gives_up_waiting_at_the_horizon():
    oven = js.Station("oven", service=10, together={"least": 2, "most": 3})
    found = story([oven], [(time, {}) for time in (0, 1, 2, 3, 4, 5)])
    np.testing.assert_allclose(found.sojourn[0] * HORIZON, [11, 10, 19, 18, 17, 55])
    assert (found.in_service.sum() - found.unworked.sum()) * HORIZON == pytest.approx(20)


def test_those_who_come_at_one_instant_are_one_group():
    stations = [
        js.Station("door", service=0, route={"oven": 1}),
        js.Station("oven", service=10, together={"most": 4}),
    ]
    for way in stations, stations[::-1]:
        classes = [js.CustomerClass(arrivals={"door": js.Deterministic(50)}, batch=3)]
        assert runs(
            js.ServiceNetwork(way, classes), horizon=HORIZON
        ).value.sojourn * HORIZON == pytest.approx(30)


@pytest.mark.parametrize(("clock", "expected", "broken"), [("time", [8, 3], 3), ("busy", [5, 3], 0)])
def test_a_service_goes_on_after_the_repair(clock, expected, broken):
    mill = js.Station("mill", breakdown={"up": 52, "repair": 3, "clock": clock})
    found = story([mill], [(0, {"service": 5}), (20, {"service": 3})])
    np.testing.assert_allclose(found.sojourn[0] * HORIZON, expected)
    assert [found.broken.sum() * HORIZON, found.unworked.sum() * HORIZON] == pytest.approx([broken] * 2)


def test_an_idle_server_fails_by_the_time_and_a_busy_clock_adds_up_work():
    for clock, up, expected in ("time", 48, [6, 3]), ("busy", 6, [5, 6]):
        mill = js.Station("mill", breakdown={"up": up, "repair": 3, "clock": clock})
        found = story([mill], [(0, {"service": 5}), (20, {"service": 3})])
        np.testing.assert_allclose(found.sojourn[0] * HORIZON, expected)
        # The second failure by the time is at 99, when nobody is there to keep the run going.
        assert found.broken.sum() * HORIZON == pytest.approx(4 if clock == "time" else 3)


def test_needs_are_taken_at_one_moment_and_wait_for_their_shift_after_the_horizon():
    pools = [js.Pool("nurses", [2, 2, 2, 1]), js.Pool("rooms", 1)]
    stations = [
        js.Station("door", service=0),
        js.Station("ward", needs={"nurses": 2, "rooms": 1}, service=4),
        js.Station("dressing", pools=["nurses"], service=3),
    ]
    ward, dressing = ({"route": {"door": {name: 1}}} for name in ("ward", "dressing"))
    customers = [(0, dressing), (1, ward), (2, dressing), (6, dressing), (40, ward)]
    assert sojourns(stations, customers, pools=pools, period=100) == [3, 8, 3, 6, 14]


def test_each_pool_has_its_speed_and_what_is_left_goes_on_at_the_next_ones():
    pools = [js.Pool("experts"), js.Pool("trainees")]
    desk = js.Station("desk", pools={"experts": 2, "trainees": 0.5}, preempt="resume")
    # The second does 1 of its 3 with the trainee, and the rest with the expert.
    assert sojourns([desk], jobs((0, 10, 1), (1, 3, 1), (3, 4, 0)), pools=pools) == [5, 5, 8]


def test_the_lost_and_the_impatient_go_on_and_still_count():
    stations = [
        js.Station("desk", service=10, room=1, patience=4, if_lost={"phone": 1}, if_abandoned={"web": 1}),
        js.Station("phone", service=2),
        js.Station("web", service=3),
    ]
    found = story(stations, [(0, {}), (1, {}), (2, {})])
    np.testing.assert_allclose(found.sojourn[0] * HORIZON, [10, 7, 2])
    np.testing.assert_allclose(np.stack([found.abandoned, found.lost])[:, 0, :, 0] * HORIZON, np.eye(3)[1:])


def test_a_class_changes_after_its_service_and_goes_its_new_way():
    stations = [js.Station("triage", service=1), js.Station("doctor", service=5)]
    mild = js.CustomerClass(
        "mild", arrivals={"triage": js.Deterministic(60)}, becomes={"triage": {"urgent": 1}}
    )
    urgent = js.CustomerClass("urgent", route={"triage": {"doctor": 1}})
    found = runs(js.ServiceNetwork(stations, [mild, urgent]), horizon=HORIZON).value
    np.testing.assert_allclose(found.in_service[0] * HORIZON, [[1, 0], [0, 5]])
    np.testing.assert_allclose(found.sojourn[0] * HORIZON, [0, 6])


def test_a_population_is_tallied_to_the_end_of_the_window():
    stations = [
        js.Station("a", population=3, service=2, route={"b": 1}),
        js.Station("b", service=7, route={"a": 1}),
    ]
    found = runs(js.ServiceNetwork(stations), horizon=HORIZON, warm_up=30).value
    assert (found.in_line + found.in_service).sum() == pytest.approx(3)
    np.testing.assert_allclose(found.arrived[0, 0], 1 / 7)
    assert not found.finished.any()


def balancer(**send):
    ends = [js.Station(name, service=1000.0) for name in "abc"]
    door = js.Station("door", arrivals=js.Deterministic(40), send={"to": ["a", "b", "c"], **send})
    return js.ServiceNetwork([door, *ends])


@pytest.mark.parametrize(("of", "together"), [(1, 1 / 3), (2, 0), (3, 0)])
def test_a_send_looks_at_different_stations_and_breaks_ties_at_random(of, together):
    sent = runs(balancer(of=of), 3000, horizon=HORIZON).value.arrived[:, 0, 1:] * HORIZON
    assert_mean(sent, 2 / 3)
    assert_probability(sent.max(axis=1) > 1.5, together)


def test_a_send_in_turn():
    sent = runs(balancer(rule="in-turn"), horizon=290).value.arrived[0, 0, 1:] * 290
    np.testing.assert_allclose(sent, [3, 2, 2])


def test_a_random_order_is_uniform_however_long_each_has_waited():
    classes = [js.CustomerClass(arrivals={"desk": js.Deterministic(time)}) for time in (50, 51, 52, 65)]
    net = js.ServiceNetwork(js.Station("desk", service=10, order="random"), classes)
    starts = np.rint(runs(net, 4000, horizon=HORIZON).value.wait[:, :, 0] * HORIZON + [[50, 51, 52, 65]])
    assert_probability(starts[:, 1] == 60, 1 / 2)
    assert_probability(starts[:, 3] == 70, 1 / 2)


def test_a_redrawn_service_is_a_new_one():
    classes = [
        js.CustomerClass(priority=1, arrivals={"desk": js.Deterministic(50)}, service=js.Empirical([2, 6])),
        js.CustomerClass(priority=0, arrivals={"desk": js.Deterministic(53)}, service=1),
    ]
    net = js.ServiceNetwork(js.Station("desk", preempt="redraw"), classes)
    times = np.rint(runs(net, 4000, horizon=HORIZON).value.sojourn[:, 0] * HORIZON)
    for time, chance in (2, 1 / 2), (6, 1 / 4), (10, 1 / 4):
        assert_probability(times == time, chance)


def test_joining_goes_by_the_number_in_line():
    desk = js.Station(arrivals=js.Exponential(rate=1.5), service=UNIT, joins=[1, 0.5, 0.25])
    weights = np.cumprod([1, 1.5, 1.5, 0.75] + [0.375] * 60)
    found = runs(js.ServiceNetwork(desk), 2000, lag=4, length=20).value
    assert_mean(found.in_line + found.in_service, weights @ np.arange(64) / weights.sum())
    assert_ratio(found.lost, found.arrived, 1 - (1 - 1 / weights.sum()) / 1.5)


@pytest.mark.parametrize("up", [js.Deterministic(3), js.LogNormal(3, 2)])
def test_servers_fail_on_their_own_from_their_steady_state(up):
    desk = js.Station(
        arrivals=UNIT, service=0, servers=3, room=0, breakdown={"up": up, "repair": js.Uniform(0, 4)}
    )
    found = runs(js.ServiceNetwork(desk), 6000, lag=0.5, length=1).value
    assert_mean(found.broken, 3 * 0.4)
    assert_mean(found.lost, 0.4**3)


def test_copies_with_an_exponential_busy_clock_meet():
    breakdown = {"up": js.Exponential(mean=2), "repair": 1, "clock": "busy"}
    desk = js.Station(arrivals=js.Exponential(rate=0.4), service=1, breakdown=breakdown)
    found = runs(js.ServiceNetwork(desk), 4000, lag=5, length=20).value
    # A service with its repairs is 1 plus a Poisson number.
    square = 1.5**2 + 0.5
    assert_mean(found.in_line, 0.4**2 * square / 2 / (1 - 0.6))
    assert_mean(found.in_service - found.unworked[..., 0], 0.4)


def test_an_environment_keeps_its_rates_across_parts_and_batches():
    arrivals = {"desk": js.Poisson(by_state=[0, 3]), "phone": js.Poisson([2, 0])}
    stations = [js.Station(name, service=0) for name in arrivals]
    classes = [js.CustomerClass(arrivals=arrivals, batch=2)]
    net = js.ServiceNetwork(stations, classes, period=2, environment=[[-1, 1], [2, -2]])
    found = runs(net, 6000, horizon=4).value
    assert_mean(found.by_part.arrived[:, :, 0], [[2, 4], [2, 0]])
    # The variance of a count, from the chain's covariance 2 exp(−3t).
    batches = found.arrived[:, 0, 0] * 4 / 2
    assert_mean((batches - 4) ** 2, 4 + 4 * (4 / 3 - (1 - np.exp(-12)) / 9))


def test_many_who_share_have_the_sojourn_of_theory():
    """Whatever the law, the mean number is that of exponential services."""
    web = js.Station(arrivals=js.Exponential(rate=19), service=js.LogNormal(1, 1), servers=20, sharing=True)
    weights = np.cumprod([1] + [19 / min(n, 20) for n in range(1, 900)])
    found = runs(js.ServiceNetwork(web), 64, horizon=2500, warm_up=500, capacity=512).value
    assert_mean(found.in_service, weights @ np.arange(900) / weights.sum())
    assert_mean(found.in_service - found.unworked[..., 0], 19)


def fewest(view, customer_class, station, key):
    return jnp.argmin((view.in_line + view.in_service)[customer_class, 1:]) + (view.time > 200) * 3


def test_a_policy_sends_and_an_index_out_of_range_is_a_status():
    ends = [js.Station(name, service=1000.0) for name in "abc"]
    door = js.Station("door", arrivals=js.Deterministic(40), send={"to": ["a", "b", "c"], "rule": "policy"})
    net = js.ServiceNetwork([door, *ends], period=1000, policy=js.Policy(send=fewest))
    np.testing.assert_allclose(runs(net, horizon=170).value.arrived[0, 0, 1:] * 170, [2, 1, 1])
    assert runs(net, horizon=300, throw=False).status == js.Status.BAD_POLICY


def constant(scores, view, key):
    return scores


def scored(scores):
    classes = [js.CustomerClass(arrivals={"desk": js.Deterministic(50 + time)}) for time in range(3)]
    policy = js.Policy(serve=jax.tree_util.Partial(constant, np.array(scores, float)[:, None]))
    return runs(
        js.ServiceNetwork(js.Station("desk", service=5), classes, policy=policy), horizon=HORIZON, throw=False
    )


def test_a_server_takes_the_best_score_and_the_earliest_of_equals():
    np.testing.assert_allclose(scored([0, 1, 2]).value.wait[0, :, 0] * HORIZON, [0, 9, 3])
    np.testing.assert_allclose(scored([0, 1, 1]).value.wait[0, :, 0] * HORIZON, [0, 4, 8])


def test_a_policy_that_returns_nan_or_idles_for_ever_gives_a_status():
    assert scored([0, np.nan, 0]).status == js.Status.BAD_POLICY
    assert scored([0, -np.inf, 0]).status == js.Status.STALLED


def test_a_loop_that_takes_no_time_gives_a_status():
    stations = [
        js.Station("desk", arrivals=UNIT, service=UNIT, room=0, if_lost={"orbit": 1}),
        js.Station("orbit", service=0, route={"desk": 1}),
    ]
    with pytest.raises(js.UnfinishedError, match="without time passing") as error:
        runs(js.ServiceNetwork(stations), horizon=HORIZON)
    assert error.value.draws.status == js.Status.STALLED
