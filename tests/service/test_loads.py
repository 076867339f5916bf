"""What is predicted of a network under each rule: its flows, its work, its events and its crowd."""

import jax
import numpy as np
import pytest

import jaxsim as js
from jaxsim.service.model.loads import loads_of
from jaxsim.service.model.sizes import event_rate, likely_slots, typical_time
from tests.service.ruled import SWINGS, UNIT, balancer, desk, faults, retrial, ring, shared


def load(net):
    loads = loads_of(net)
    return loads.work.sum(axis=(0, 1)) / loads.servers.sum(axis=0)


def slots(net):
    return likely_slots(net, loads_of(net), 1e5)


def triage(share=0.1):

    stations = [js.Station("triage", service=0.1, route={"doctor": 1}), js.Station("doctor", service=0.2)]
    walk_in = js.CustomerClass("walk-in", arrivals={"triage": UNIT}, becomes={"triage": {"urgent": share}})
    urgent = js.CustomerClass("urgent", route={"doctor": {"doctor": 0.5}}, becomes={"doctor": {"done": 0.2}})
    return js.ServiceNetwork(stations, [walk_in, urgent, js.CustomerClass("done")])


def test_classes_that_become_one_another_share_their_traffic_equations():
    loads = loads_of(triage())
    visits = 0.1 / (1 - 0.8 * 0.5)
    np.testing.assert_allclose(loads.flows[0], [[1, 0.9], [0, visits], [0, 0]], atol=1e-12)
    np.testing.assert_allclose(loads.leaving[0].sum(axis=1), [0.9, 0.4 * visits, 0.2 * visits])


def test_a_class_may_circle_until_it_becomes_another():
    first = js.CustomerClass(arrivals={"0": UNIT}, route={"0": {"0": 1}}, becomes={"0": {"1": 0.25}})
    net = js.ServiceNetwork(js.Station(service=0.1), [first, js.CustomerClass()])
    np.testing.assert_allclose(loads_of(net).flows[0, :, 0], [4, 0])


def test_a_kept_server_is_held_for_the_services_of_the_class_that_its_customer_becomes():
    stations = [js.Station("bed", keep_until="test", route={"test": 1}), js.Station("test", service=1)]
    first = js.CustomerClass(arrivals={"bed": UNIT}, becomes={"bed": {"1": 0.5}})
    net = js.ServiceNetwork(stations, [first, js.CustomerClass(service={"test": 5})])
    assert loads_of(net).holding[0, 0, 0] == pytest.approx(3)


def test_a_population_circles_as_mean_value_analysis_says():
    loads = loads_of(ring())
    np.testing.assert_allclose(loads.flows, [[[0.75] * 3]], 1e-3)
    assert not loads.entering.any() and not loads.leaving.any()
    assert event_rate(ring(), loads) == pytest.approx(2.25, 1e-3) and typical_time(
        ring(), loads
    ) == pytest.approx(1)
    assert slots(ring(700)) == 1024


@pytest.mark.parametrize("machines", [1, 5, 10, 40])
def test_a_repair_shop_is_near_its_exact_flow(machines):
    running = js.Station("up", population=machines, service=10, servers="unlimited", route={"shop": 1})
    net = js.ServiceNetwork([running, js.Station("shop", service=UNIT, route={"up": 1})])
    idle = 1 / np.cumprod(np.append(1, np.arange(machines, 0, -1) / 10)).sum()
    assert loads_of(net).flows[0, 0, 1] == pytest.approx(1 - idle, 0.05)


def test_populations_that_never_meet_keep_their_own_flows():
    stations = [
        js.Station(str(j), population=n, service=1, servers=9, route={str(j): 1})
        for j, n in enumerate((1, 5))
    ]
    np.testing.assert_allclose(loads_of(js.ServiceNetwork(stations)).flows[0, 0], [1, 5], 1e-3)


@pytest.mark.parametrize(
    ("net", "expected"),
    [
        (lambda: desk(2, together={"most": 4}), [0.5]),
        (lambda: desk(0.6, breakdown=faults()), [0.66]),
        (lambda: desk(0.6, breakdown=faults(clock="busy")), [0.66]),
        (lambda: desk(js.Poisson(by_state=[0.3, 1.5]), top={"environment": SWINGS}), [0.7]),
        (lambda: shared({"pools": {"x": 1, "y": 0.5}}, x=1, y=2), [0.5]),
        (lambda: shared({"needs": {"x": 2, "y": 1}}, x=5, y=4), [0.5]),
        (lambda: balancer(2, [1, 0.25], rule="in-turn"), [0, 1, 0.25]),
        (lambda: balancer(2, [1, 0.25], of=1), [0, 1, 0.25]),
        (lambda: balancer(2, [1, 0.25]), [0, 0.4, 0.4]),
        (lambda: retrial(0.6), [0.6, 0]),
    ],
)
def test_a_load_allows_for_the_rule(net, expected):
    np.testing.assert_allclose(load(net()), expected, 1e-6)
    assert slots(net()) <= 8192


def test_those_who_are_turned_away_make_a_flow_where_they_go():
    first = js.Station(arrivals=js.Poisson([0.8]), service=UNIT, room=2, if_lost={"1": 1})
    flows = loads_of(js.ServiceNetwork([first, js.Station(service=UNIT)])).flows[0, 0]
    assert flows[1] == pytest.approx(0.8 * 0.8**3 * 0.2 / (1 - 0.8**4))
    # Truly 1.35 try again in a unit of time.
    assert 0.6 < loads_of(retrial(0.6)).flows[0, 0, 1] < 1.5
    assert loads_of(retrial(0.01, servers=50)).flows[0, 0, 1] > 0


def test_events_include_breakdowns_and_the_environment():
    def beyond_customers(net):
        return event_rate(net, loads_of(net)) - 2 * loads_of(net).entering.sum()

    assert beyond_customers(desk(0.6, servers=3, breakdown=faults())) == pytest.approx(2 * 3 / 55)
    assert beyond_customers(desk(0.6, servers=3, breakdown=faults(clock="busy"))) == pytest.approx(
        2 * 0.6 / 50
    )
    swinging = desk(js.Poisson(by_state=[0.3, 1.5]), top={"environment": SWINGS})
    assert beyond_customers(swinging) == pytest.approx(2 / 30)


def test_slots_follow_what_lengthens_or_bounds_a_line():
    def swinging(high, pace):
        return desk(js.Poisson(by_state=[0.1, high]), top={"environment": np.multiply(SWINGS, pace)})

    assert slots(desk(0.5)) == slots(swinging(0.5, 1e-3)) == 64 < slots(swinging(1.5, 0.1))
    assert slots(desk(0.5, breakdown=faults(5000, 500))) > 512
    assert slots(desk(3, joins=[1, 1, 0])) == slots(desk(3, joins=[1, 0.1])) == 64 < slots(desk(3))
    assert slots(retrial(0.95)) > 64 and slots(desk(50, together={"least": 200, "most": 200})) >= 512


@pytest.mark.parametrize(
    ("build", "value"),
    [
        (triage, 0.3),
        (ring, 7.0),
        (lambda x: retrial(0.6, share=x, patience=2.0, joins=[1, x]), 0.8),
        (lambda x: balancer(2, [1, 0.25, 0.5], of=x), 2.0),
        (lambda x: shared({"needs": {"x": x, "y": 1}}, x=5, y=4), 2.0),
        (lambda x: desk(js.Poisson(by_state=[x, 1]), top={"environment": SWINGS}, breakdown=faults(x)), 0.5),
    ],
)
def test_a_traced_model_has_the_same_predictions(build, value, either_precision):
    def predicted(x):
        loads = loads_of(net := build(x))
        return loads, event_rate(net, loads), typical_time(net, loads)

    for traced, concrete in zip(
        *map(jax.tree.leaves, (jax.jit(predicted)(value), predicted(value))), strict=True
    ):
        np.testing.assert_allclose(traced, concrete, 1e-3, 1e-6)


def test_a_send_to_an_unlimited_station_that_leads_back_has_finite_flows():
    unit = js.Exponential(mean=1.0)
    stations = [
        js.Station("door", arrivals=js.Exponential(rate=0.9), send={"to": ["stroll", "desk"]}),
        js.Station("stroll", servers="unlimited", service=unit, route={"door": 1}),
        js.Station("desk", service=unit),
    ]
    flows = loads_of(js.ServiceNetwork(stations)).flows[0, 0]
    assert flows[2] == pytest.approx(0.9) and flows.max() < 1e4
