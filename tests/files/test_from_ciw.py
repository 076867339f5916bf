import math

import ciw
import jax
import numpy as np
import pytest
from ciw import dists

import jaxsim as js
from tests.checks import assert_mean


def network(**changes):
    plain = {
        "arrival_distributions": [dists.Exponential(0.5), None],
        "service_distributions": [dists.Exponential(2), dists.Deterministic(1.5)],
        "number_of_servers": [1, 3],
        "routing": [[0.0, 0.8], [0.1, 0.2]],
    }
    return ciw.create_network(**plain | changes)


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
        dists.Triangular(1, 1.5, 4), dists.Normal(1, 2),
    ],
    ids=lambda distribution: type(distribution).__name__,
)  # fmt: skip
def test_a_law_has_the_moments_of_ciws_own_samples(distribution):
    law = js.from_ciw(network(arrival_distributions=[distribution, None])).arrivals[0]
    ciw.seed(0)
    samples = np.array([distribution.sample() for _ in range(20_000)])
    mean, variance = jax.device_get((law.mean, law.variance))
    assert_mean(np.column_stack([samples, (samples - mean) ** 2]), [mean, variance])


def test_upper_cuts_off_heavy_service_times():
    net = js.from_ciw(network(service_distributions=[dists.Lognormal(0, 1), dists.Weibull(1, 2)]), upper=9)
    assert [float(law.high) for law in net.services] == [9, math.inf]


class Hurried(dists.Exponential):
    def sample(self, t=None, ind=None):
        return 1 / (1 + t)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"queue_capacities": [math.inf, 5]}, "finite queue capacity at node 2"),
        ({"system_capacity": 9}, "system capacity"),
        ({"number_of_servers": [ciw.Schedule([1, 2], [5, 10]), math.inf]}, "schedule at node 1; infinitely"),
        ({"service_disciplines": [ciw.disciplines.LIFO, ciw.disciplines.FIFO]}, "FIFO at node 1"),
        ({"baulking_functions": [lambda n, **_: 0.5, None]}, "baulking at node 1"),
        ({"reneging_time_distributions": [None, dists.Exponential(1)]}, "reneging at node 2"),
        (
            {"batching_distributions": [dists.Deterministic(2), dists.Deterministic(1)]},
            "batch arrivals at node 1",
        ),
        ({"routing": ciw.routing.ProcessBased(lambda *_: [2])}, "ProcessBased routing"),
        ({"routing": ciw.routing.NetworkRouting([ciw.routing.Cycle([2, -1]), ciw.routing.Leave()])}, "Cycle"),
        (
            {"service_distributions": [Hurried(1), dists.Sequential([1])]},
            "Hurried at node 1.*Sequential at node 2",
        ),
    ],
)
def test_what_cannot_be_represented_is_named(changes, named):
    with pytest.raises(js.ModelError, match=named):
        js.from_ciw(network(**changes))


def test_several_classes_and_other_objects_are_refused():
    both = {name: [dists.Exponential(1)] for name in "ab"}
    with pytest.raises(js.ModelError, match="2 customer classes"):
        js.from_ciw(
            ciw.create_network(arrival_distributions=both, service_distributions=both, number_of_servers=[3])
        )
    with pytest.raises(js.ModelError, match="create_network"):
        js.from_ciw({})
