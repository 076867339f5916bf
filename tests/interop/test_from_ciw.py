"""What a Ciw network converts to, what must be accepted and what is refused. Nothing here runs a model."""

import json
import math
import operator
import re

import ciw
import jax
import numpy as np
import pytest
from ciw import dists
from scipy import stats

import jaxsim as js
from tests.checks import assert_mean

pytestmark = pytest.mark.filterwarnings("error::jaxsim.CiwWarning")
INF = math.inf


def network(**changes):
    plain = {
        "arrival_distributions": [dists.Exponential(0.5), None],
        "service_distributions": [dists.Exponential(2), dists.Deterministic(1.5)],
        "number_of_servers": [1, 3],
        "routing": [[0.0, 0.8], [0.1, 0.2]],
    }
    return ciw.create_network(**plain | changes)


def tandem(**changes):
    return network(**{"routing": [[0.0, 1.0], [0.0, 0.0]]} | changes)


def two_classes(**changes):
    both = {
        "arrival_distributions": {
            "adult": [dists.Exponential(0.5), None],
            "child": [None, dists.Exponential(1)],
        },
        "service_distributions": {"adult": [dists.Exponential(2)] * 2, "child": [None, dists.Exponential(4)]},
        "routing": {"adult": [[0.0, 0.8], [0.0, 0.0]], "child": [[0.0, 0.0], [0.0, 0.0]]},
    }
    return network(**both | changes)


def routers(*rules):
    return ciw.routing.NetworkRouting(list(rules))


def accepted(given, overtime=True, **patterns):
    """The model, which is refused for exactly these rules until all of them are accepted."""
    with pytest.raises(js.ModelError) as caught:
        js.from_ciw(given, overtime=overtime)
    listed = dict(re.findall(r'^- "(\w+)": (.*)', str(caught.value), re.MULTILINE))
    assert list(listed) == list(patterns) and f"accept={json.dumps(list(patterns))}" in str(caught.value)
    for name, pattern in patterns.items():
        assert re.search(pattern, listed[name])
        with pytest.raises(js.ModelError, match=f'- "{name}"'):
            js.from_ciw(given, overtime=overtime, accept=patterns.keys() - {name})
    return js.from_ciw(given, overtime=overtime, accept=list(patterns))


def test_a_network_keeps_its_rates_servers_and_routing():
    net = js.from_ciw(network())
    assert net.servers == (1, 3) and net.arrivals[1] is None
    np.testing.assert_allclose(net.routing, [[0, 0.8], [0.1, 0.2]])
    np.testing.assert_allclose(net.loads, [5 / 18, 5 / 18])


def test_routers_become_rows():
    routers = [ciw.routing.Direct(to=2), ciw.routing.Probabilistic([2, 1], [0.25, 0.5])]
    assert js.from_ciw(network(routing=ciw.routing.NetworkRouting(routers))).routing.tolist() == [
        [0, 1],
        [0.5, 0.25],
    ]
    routers = [ciw.routing.Direct(to=-1), ciw.routing.Leave()]
    assert not js.from_ciw(network(routing=ciw.routing.NetworkRouting(routers))).routing.any()


@pytest.mark.parametrize(
    "distribution",
    [
        dists.Exponential(3), dists.Uniform(1, 4), dists.Gamma(2.5, 0.3), dists.Erlang(4, 3),
        dists.HyperExponential([1, 5], [0.3, 0.7]), dists.Coxian([1, 3], [0.4, 1.0]),
        dists.HyperErlang([2, 5], [0.5, 0.5], [2, 3]), dists.Lognormal(0.2, 0.4), dists.Weibull(3, 1.5),
        dists.Empirical([1, 1, 6]), dists.Pmf([1, 2, 7], [0.125, 0.5, 0.375]),
        dists.Triangular(1, 1.5, 4), dists.Normal(1, 2), dists.Poisson(2.5), dists.Geometric(0.3),
        dists.Binomial(7, 0.4), dists.Sequential([2, 2]), dists.Triangular(2, 2, 2), dists.Normal(2, 0),
        dists.PhaseType([0.5, 0.25, 0.25], [[-2, 1, 1], [0, -1, 1], [0, 0, 0]]),
        dists.MixtureDistribution([dists.Exponential(1), dists.Uniform(3, 4), dists.Poisson(2)], [2, 1, 1]),
        dists.Exponential(1) + dists.Exponential(3), dists.Gamma(0.5, 2) + dists.Exponential(0.5),
        dists.Erlang(2, 3) + dists.HyperExponential([1, 5], [0.3, 0.7]) + dists.Coxian([1, 3], [0.4, 1.0]),
        dists.Deterministic(2) + dists.Normal(1, 2), dists.Deterministic(5) - dists.Triangular(1, 1.5, 4),
        dists.Pmf([1, 3], [0.25, 0.75]) * dists.Weibull(3, 1.5), dists.Gamma(2, 1) / dists.Deterministic(4),
        dists.Binomial(3, 0.5) + dists.Geometric(0.5), dists.Uniform(2, 3) - dists.Empirical([0, 1, 1]),
        dists.Lognormal(0.2, 0.3) / dists.Lognormal(0.5, 0.2),
        dists.Coxian([1, 3], [0.4, 1.0]) * dists.Poisson(1),
        dists.Poisson(1) * dists.MixtureDistribution([dists.Lognormal(0, 0.3), dists.Poisson(1)], [1, 1]),
    ],
    ids=lambda distribution: type(distribution).__name__,
)  # fmt: skip
def test_a_law_has_the_moments_of_ciws_own_samples(distribution):
    law = js.from_ciw(network(arrival_distributions=[distribution, None])).arrivals[0]
    ciw.seed(0)
    samples = np.array([distribution.sample() for _ in range(10_000)])
    mean, variance = jax.device_get((law.mean, law.variance))
    assert_mean(np.column_stack([samples, (samples - mean) ** 2]), [mean, variance])


def test_upper_cuts_off_heavy_service_times():
    net = js.from_ciw(network(service_distributions=[dists.Lognormal(0, 1), dists.Weibull(1, 2)]), upper=9)
    assert [float(law.high) for law in net.services] == [9, math.inf]


def test_upper_reaches_into_mixtures_and_products():
    heavy = dists.Lognormal(0, 1) * dists.Deterministic(2)
    mixed = dists.MixtureDistribution([dists.Weibull(1, 0.5), dists.Uniform(0, 1)], [0.5, 0.5])
    net = js.from_ciw(network(service_distributions=[heavy, mixed]), upper=9)
    assert [float(law.high) for law in net.services] == [9, 9]


@pytest.mark.parametrize(
    ("given", "whole"),
    [
        (dists.Poisson(0.01), stats.poisson(0.01)),
        (dists.Poisson(5000), stats.poisson(5000)),
        (dists.Geometric(0.01), stats.geom(0.01)),
        (dists.Binomial(10**4, 0.9), stats.binom(10**4, 0.9)),
    ],
)
def test_a_law_of_whole_numbers_loses_a_chance_under_two_to_the_minus_64(given, whole):
    law = js.from_ciw(tandem(batching_distributions=[given, given])).stations[0].batch
    assert whole.cdf(law.low - 1) + whole.sf(law.high) < 2.0**-64
    np.testing.assert_allclose(law.weights, whole.pmf(law.values), rtol=1e-8)


@pytest.mark.parametrize(
    "changes",
    [
        {"batching_distributions": [dists.Pmf([1], [1.0]), dists.Deterministic(4)]},
        {"baulking_functions": [None, lambda n, **_: 1]},
        {"reneging_time_distributions": [dists.Deterministic(INF), None]},
        {"priority_classes": ({"Customer": 0}, ["resume", "resume"])},
        {"class_change_matrices": [{"Customer": {"Customer": 1.0}}] * 2},
        {"server_priority_functions": [None, lambda server, ind: server.busy_time]},
        {"routing": routers(ciw.routing.JoinShortestQueue([2]), ciw.routing.Cycle([-1, -1]))},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_what_has_no_effect_leaves_a_queue_network(changes):
    assert isinstance(js.from_ciw(network(**changes)), js.QueueNetwork)


def test_without_routing_everyone_leaves():
    laws = [dists.Exponential(1)] * 2
    given = ciw.create_network(
        arrival_distributions=laws, service_distributions=laws, number_of_servers=[2, 2]
    )
    assert not js.from_ciw(given).routing.any()


def test_one_unnamed_class_has_its_laws_at_the_stations():
    net = js.from_ciw(
        tandem(
            number_of_servers=[2, INF],
            queue_capacities=[4, 0],
            batching_distributions=[dists.Deterministic(3)] * 2,
            reneging_time_distributions=[dists.Exponential(5)] * 2,
            service_disciplines=[ciw.disciplines.FIFO, ciw.disciplines.LIFO],
        )
    )
    first, second = net.stations
    assert net.names == ("Node 1", "Node 2") and not net.classes
    assert (first.servers, first.room, first.batch.mean, first.patience.rate) == (2, 4, 3, 5)
    assert (second.servers, second.room, second.batch, second.patience) == (INF, None, None, None)


def test_a_service_may_take_no_time():
    net = js.from_ciw(tandem(service_distributions=[dists.Deterministic(0), dists.Exponential(1)]))
    assert net.stations[0].service.mean == 0


def test_classes_keep_their_names_priorities_and_routes():
    net = js.from_ciw(two_classes(priority_classes={"adult": 1, "child": 0}))
    assert [(one.name, one.priority, list(one.arrivals)) for one in net.classes] == [
        ("adult", 1, ["Node 1"]),
        ("child", 0, ["Node 2"]),
    ]
    assert net.routing(0)[0, 1] == 0.8 and not net.routing(1).any()
    assert [law and law.rate for law in net.laws("service")[1]] == [None, 4]


def test_only_those_who_would_overtake_go_round_through_a_return():
    routing = {name: [[0.0, 0.5], [0.0, 0.5]] for name in ("adult", "child")}
    net = js.from_ciw(two_classes(routing=routing, priority_classes={"adult": 1, "child": 0}))
    assert [list(one.route["Node 2"]) for one in net.classes] == [["Node 2"], ["Node 2 return"]]


def test_a_class_that_never_arrives_is_left_out():
    arrivals = {"adult": [dists.Exponential(1), None], "child": [None, None]}
    with pytest.warns(js.CiwWarning, match='"child" never arrives'):
        net = js.from_ciw(two_classes(arrival_distributions=arrivals))
    assert [one.name for one in net.classes] == ["adult"]


def test_shifts_and_rates_share_one_period():
    given = tandem(
        arrival_distributions=[dists.PoissonIntervals([1, 0], [0.1, 0.4], 50), None],
        number_of_servers=[ciw.Schedule([1, 3], [0.2, 0.1 + 0.2]), ciw.Schedule([2, 2, 5], [0.17, 0.6, 1.2])],
    )
    net = accepted(given, False, max_sample_date="node 1 end in Ciw at 50.*horizon=50")
    assert net.period == pytest.approx(1.2)
    assert net.stations[0].arrivals.rates.tolist() == [1, 0, 0, 0] * 3
    assert [one.servers.tolist() for one in net.stations] == [[1, 1, 3] * 4, [2, 5]]


def test_an_offset_turns_the_schedule_round():
    closed = ciw.Schedule([2, 0], [1, 4], offset=2.0)
    net = js.from_ciw(tandem(number_of_servers=[1, closed]))
    assert net.stations[1].servers.tolist() == [0, 0, 2, 0]
    late = ciw.Schedule([2, 1], [1, 4], offset=5.0)
    net = accepted(tandem(number_of_servers=[1, late]), False, offset="until its offset, 5")
    assert net.stations[1].servers.tolist() == [1, 2, 1, 1]


def test_overtime_takes_enough_crews_to_outlast_a_service():
    net = js.from_ciw(tandem(number_of_servers=[1, ciw.Schedule([2, 3], [1, 2])]))
    assert net.period == 4 and net.stations[1].pools == tuple(f"Node 2 crew {k}" for k in range(1, 5))
    np.testing.assert_array_equal([pool.servers for pool in net.pools], np.diag([2, 3, 2, 3]))


def test_overtime_that_no_rota_outlasts_is_named():
    accepted(tandem(number_of_servers=[ciw.Schedule([1], [0.125]), 3]), long_overtime="3.875.*chance 0.00043")
    assert len(js.from_ciw(tandem(number_of_servers=[ciw.Schedule([1], [0.25]), 3])).pools) == 32
    blocked = tandem(number_of_servers=[ciw.Schedule([1, 2], [50, 99]), 3], queue_capacities=[INF, 1])
    accepted(blocked, long_overtime="Blocking")


def test_the_capacity_of_a_node_with_a_schedule_counts_those_in_service():
    net = js.from_ciw(tandem(number_of_servers=[1, ciw.Schedule([1, 2], [5, 9])], queue_capacities=[INF, 4]))
    first, second, door = net.stations
    assert list(first.route) == [door.name] == ["Node 2 door"] and second.room is None
    assert (door.servers, door.room, door.keep_until) == (4, 0, "Node 2")


def test_a_system_capacity_is_a_room_where_it_can_be():
    lone = [[0.0, 0.0], [0.0, 0.0]]
    assert js.from_ciw(network(routing=lone, system_capacity=5)).stations[0].room == 4
    assert not js.from_ciw(tandem(queue_capacities=[2, 3], system_capacity=9)).pools
    net = js.from_ciw(network(system_capacity=9))
    assert net.names[2:] == ("Node 1 entrance", "Exit") and net.pools[0].servers == 9


@pytest.mark.parametrize(
    "gaps",
    [
        [dists.Deterministic(2), dists.Deterministic(2)],
        [dists.Deterministic(0.3), dists.Uniform(0.7, 0.7)],
        [dists.Pmf([2, 4], [0.5, 0.5]), dists.Geometric(0.5)],
    ],
    ids=str,
)
def test_sources_in_phase_are_named(gaps):
    net = accepted(
        network(arrival_distributions=gaps), phases="nodes 1, 2 .* in phase with one another.*horizon"
    )
    assert isinstance(net, js.QueueNetwork)


@pytest.mark.parametrize("other", [dists.Deterministic(math.pi), dists.Exponential(1), None], ids=str)
def test_sources_that_drift_apart_are_not(other):
    js.from_ciw(network(arrival_distributions=[dists.Deterministic(2), other]))


def test_a_full_node_that_routes_to_itself_is_named():
    accepted(network(queue_capacities=[INF, 5]), self_blocking="Node 2 has a queue capacity and a route")


def shifts():
    return ciw.Schedule([2, 0], [30, 60])


def fixed(*times):
    return [time and dists.Deterministic(time) for time in times]


def for_both(laws):
    return dict.fromkeys(("adult", "child"), laws)


def test_an_arrival_at_the_end_of_a_shift_is_named():
    given = tandem(arrival_distributions=fixed(10, None), number_of_servers=[shifts(), 1])
    for overtime in True, False:
        accepted(given, overtime, phases="in phase with the period", ties="same instant at node 1,")


@pytest.mark.parametrize(
    ("given", "nodes"),
    [
        (tandem(arrival_distributions=fixed(None, 0.5), queue_capacities=[INF, 0]), "node 2"),
        (
            tandem(
                queue_capacities=[1, INF],
                batching_distributions=fixed(4, 4),
                reneging_time_distributions=[dists.Deterministic(0), None],
            ),
            "node 1",
        ),
        (
            two_classes(
                service_distributions=for_both(fixed(1, 1)), priority_classes={"adult": 0, "child": 1}
            ),
            "node 2",
        ),
        (tandem(service_distributions=fixed(10, 1), number_of_servers=[shifts(), shifts()]), "node 2"),
        (
            two_classes(
                arrival_distributions=for_both([dists.Exponential(0.2), None]),
                service_distributions=for_both([dists.Deterministic(1), dists.Exponential(1)]),
                routing=for_both([[0.0, 1.0], [0.0, 0.0]]),
                number_of_servers=[shifts(), 1],
            ),
            "node 2",
        ),
        (
            tandem(
                batching_distributions=fixed(4, 4),
                service_distributions=fixed(0.1, 1),
                reneging_time_distributions=fixed(0.3, None),
            ),
            "node 1",
        ),
        (
            tandem(
                arrival_distributions=[
                    dists.MixtureDistribution([dists.Deterministic(0), dists.Exponential(1)], [1, 1]),
                    None,
                ],
                service_distributions=[dists.Pmf([0, 1], [0.5, 0.5]), dists.Exponential(1)],
                queue_capacities=[0, INF],
            ),
            "node 1",
        ),
    ],
    ids=["place", "batch", "server", "shift", "classes that finish together", "rounding", "no gap"],
)
def test_a_tie_that_decides_something_is_named(given, nodes):
    accepted(given, ties=f"same instant at {nodes},")


MEASURED = [dists.Empirical(list(np.random.default_rng(seed).exponential(1, 200))) for seed in range(2)]


@pytest.mark.parametrize(
    "changes",
    [
        {"service_distributions": fixed(1, 1), "queue_capacities": [2, 0]},
        {"service_distributions": fixed(1, 1), "number_of_servers": [2, shifts()]},
        {"arrival_distributions": fixed(2, None), "queue_capacities": [2, INF]},
        {"arrival_distributions": MEASURED, "service_distributions": MEASURED, "queue_capacities": [2, 2]},
        {"service_distributions": fixed(0.1, 1), "reneging_time_distributions": fixed(0.3, None)},
    ],
    ids=["blocking", "off the clock", "fixed elsewhere", "unrounded data", "patience"],
)
def test_fixed_times_that_decide_no_tie_are_not(changes):
    js.from_ciw(tandem(**changes))


@pytest.mark.parametrize(
    ("accept", "advice"),
    [(["tie"], 'Did you mean "ties"'), ("phase", 'Did you mean "phases"'), (True, '"offset", "phases"')],
)
def test_an_unknown_rule_is_refused(accept, advice):
    with pytest.raises(js.ModelError, match=advice):
        js.from_ciw(network(), accept=accept)


class Hurried(dists.Exponential):
    def sample(self, t=None, ind=None):
        return 1 / (1 + t)


def patched():
    rule = ciw.routing.Leave()
    rule.next_node = lambda ind: rule.simulation.nodes[2]
    return rule


def serving(distribution):
    return {"service_distributions": [distribution, dists.Exponential(1)]}


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"system_capacity": 9, "queue_capacities": [2, INF]}, "system capacity together with .* node 1"),
        (
            {"number_of_servers": [ciw.Slotted([1, 2], [5, 10]), 0]},
            "Slotted servers at node 1.*0 servers at node 2",
        ),
        ({"number_of_servers": [ciw.Schedule([1, 2], [5, 10], "reroute"), 1]}, "by 'reroute' at node 1"),
        ({"number_of_servers": [ciw.Schedule([1, 2], [5, 3]), 1]}, "dates of the schedule at node 1"),
        ({"number_of_servers": [ciw.Schedule([0], [5]), 1]}, "not all 0"),
        ({"number_of_servers": [ciw.Schedule([1, 2], [1, math.pi]), 1]}, "no period of up to 10,080"),
        (
            {"number_of_servers": [ciw.Schedule([1, 2], [1, n]) for n in (101, 103)]},
            "no period of up to 10,080",
        ),
        ({"number_of_servers": [ciw.Schedule([1], [5]), 1], "queue_capacities": [0, 1]}, "admits nobody"),
        ({"service_disciplines": [max, ciw.disciplines.FIFO]}, "discipline of your own at node 1"),
        ({"ps_thresholds": [1, 3]}, "no node_class at node 2"),
        ({"baulking_functions": [lambda n, Q, **_: Q.current_time > 9, None]}, "the simulation at node 1"),
        ({"baulking_functions": [lambda n, **_: np.random.rand(), None]}, "from call to call at node 1"),
        ({"baulking_functions": [lambda n, **_: 1 / n, None]}, "raises ZeroDivisionError.* for 0 at node 1"),
        (
            {"reneging_time_distributions": [None, dists.Pmf([1, INF], [0.5, 0.5])]},
            "reneging distribution Pmf",
        ),
        ({"batching_distributions": [dists.Exponential(2)] * 2}, "batch distribution Exponential at node 1"),
        ({"arrival_distributions": [dists.Deterministic(0), None]}, "no time between them at node 1"),
        ({"routing": ciw.routing.ProcessBased(lambda *_: [2])}, "ProcessBased routing"),
        (
            {"routing": routers(ciw.routing.Leave(), ciw.routing.LoadBalancing([1, -1]))},
            "Balancing routing with the exit among its destinations at node 2",
        ),
        ({"routing": routers(patched(), ciw.routing.Leave())}, "Leave routing at node 1"),
        ({"routing": routers(ciw.routing.Direct(2))}, "routing from 1 nodes in a network of 2"),
        ({"routing": [[0.0, 0.5, 0.5], [0.0] * 3, [0.0] * 3]}, "routing from 3 nodes"),
        ({"routing": [[0.0, 0.5, 0.5], [0.0, 0.0]]}, "differ in number at node 1"),
        ({"routing": [[0.0, 1.0], [1.0, 0.0]]}, "closed loop"),
        (serving(None), "missing or never ends at node 1"),
        (serving(dists.Deterministic(1) + dists.Exponential(1)), "CombinedDistribution at node 1.*Empirical"),
        (serving(dists.CombinedDistribution(dists.Poisson(1), dists.Poisson(1), operator.pow)), "Combined"),
        (serving(dists.Uniform(0, 2) - dists.Deterministic(1)), "can be negative"),
        (
            serving(dists.MixtureDistribution([Hurried(1), dists.Exponential(1)], [1, 1])),
            "MixtureDistribution",
        ),
        (serving(dists.PoissonIntervals([1, 2], [1, 2], 9)), "service distribution PoissonIntervals"),
        (serving(dists.Geometric(1e-9)), "over 1,000,000 values"),
        (serving(dists.Lognormal(60, 45)), "of the logarithm"),
        (
            {"service_distributions": [Hurried(1), dists.Sequential([1, 2])]},
            "Hurried at node 1.*Sequential at node 2",
        ),
    ],
)
def test_what_cannot_be_represented_is_named(changes, named):
    with pytest.raises(js.ModelError, match=named):
        js.from_ciw(network(**changes))


@pytest.mark.parametrize("to", [0, 3, 4, -2, 1.5])
def test_a_route_to_a_node_that_does_not_exist_is_refused(to):
    for rule in ciw.routing.Direct(to), ciw.routing.Probabilistic([2, to], [0.5, 0.25]):
        with pytest.raises(js.ModelError, match=f"node {to}, which does not exist, at node 1 .* 1 to 2"):
            js.from_ciw(network(routing=routers(rule, ciw.routing.Leave())))


def test_one_error_has_every_cause():
    given = two_classes(
        baulking_functions={"adult": [None, None], "child": [None, lambda n, Q, **_: Q.current_time]},
        priority_classes=({"adult": -1, "child": 0}, [False, "reroute"]),
        class_change_matrices=[{"adult": {"adult": 0.5, "child": 0.25}}, {}],
    )
    causes = (
        'change of class at node 1 for class "adult"', 'simulation at node 2 for class "child"',
        "'reroute' at node 2", "negative priority",
    )  # fmt: skip
    with pytest.raises(js.ModelError) as error:
        js.from_ciw(given)
    assert [cause for cause in causes if cause not in str(error.value)] == []


def test_rules_become_the_keys_that_state_them():
    ranked = two_classes(priority_classes=({"adult": 0, "child": 1}, [False, "resample"]))
    assert [one.preempt for one in js.from_ciw(ranked).stations] == [None, "redraw"]
    ordered = tandem(service_disciplines=[ciw.disciplines.SIRO, ciw.disciplines.LIFO])
    assert [one.order for one in js.from_ciw(ordered).stations] == ["random", "lifo"]
    shared = js.from_ciw(tandem(ps_thresholds=[1, 2]), node_class=[ciw.Node, ciw.PSNode]).stations[1]
    assert (shared.servers, shared.sharing) == (2, 3)
    baulking = js.from_ciw(tandem(baulking_functions=[lambda n, **_: max(n - 1, 0) / 2, None]))
    assert baulking.stations[0].joins.tolist() == [1, 0.5, 0]


def test_those_who_renege_may_go_to_another_node():
    given = tandem(reneging_time_distributions=[dists.Exponential(1), None])
    # As the versions of Ciw that have this argument store it.
    given.customer_classes["Customer"].reneging_destinations = [2, -1]
    assert dict(js.from_ciw(given).stations[0].if_abandoned) == {"Node 2": 1}


def test_the_rules_of_interruption_and_change_that_differ_are_named():
    ranks, patience = {"adult": 0, "child": 1}, {"adult": [None, None], "child": [None, dists.Exponential(1)]}
    preempting = {"priority_classes": (ranks, [False, "resume"])}
    accepted(two_classes(**preempting, reneging_time_distributions=patience), interrupted_patience="node 2")
    shifts = ciw.Schedule([3, 1], [5, 10], "resume")
    accepted(two_classes(**preempting, number_of_servers=[1, shifts]), interrupted_first="node 2")
    accepted(tandem(number_of_servers=[shifts, 3], queue_capacities=[INF, 1]), blocked_service="node 1")
    accepted(tandem(baulking_functions=[lambda n, **_: n / (n + 1), None]), baulking_tail="node 1")
    ageing = {"child": {"adult": dists.Exponential(1)}}
    accepted(
        two_classes(priority_classes=ranks, class_change_time_distributions=ageing), changed_waits="node 2"
    )


def test_other_objects_are_refused():
    with pytest.raises(js.ModelError, match="create_network"):
        js.from_ciw({})
