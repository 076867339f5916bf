"""Runs of converted networks beside runs of Ciw itself."""

import math

import ciw
import pytest
from ciw import dists

import jaxsim as js
from tests.checks import assert_mean
from tests.ciw_runs import TALLIES, ciw_batches, our_runs

pytestmark = pytest.mark.filterwarnings("error::jaxsim.CiwWarning")
INF, WARM_UP = math.inf, 120


def assert_agree(network, model, length, **options):
    ours = our_runs(model, network.number_of_nodes, 100, 20 * WARM_UP, WARM_UP)
    stderr = ours.std(axis=0) / len(ours) ** 0.5
    assert_mean(ciw_batches(network, WARM_UP, length, **options), ours.mean(axis=0), stderr, slack=1e-9)


def clinic():
    """Classes, priorities, batches, reneging, blocking, unlimited servers and going round again."""
    mixed = dists.MixtureDistribution([dists.Uniform(0, 1), dists.Exponential(1)], [0.5, 0.5])
    return ciw.create_network(
        arrival_distributions={
            "a": [dists.Exponential(0.4), None, None],
            "b": [dists.Gamma(2, 1.5), None, None],
        },
        batching_distributions={"a": [dists.Deterministic(1)] * 3, "b": [dists.Poisson(1.5)] * 3},
        service_distributions={
            "a": [dists.Exponential(2) + dists.Exponential(3), mixed, None],
            "b": [dists.Triangular(0, 1, 3), dists.Uniform(0, 1), dists.Lognormal(0, 0.5)],
        },
        reneging_time_distributions={"a": [None] * 3, "b": [dists.Exponential(0.5), None, None]},
        routing={
            "a": [[0.0, 0.75, 0.0], [0.0, 0.5, 0.0], [0.0] * 3],
            "b": [[0.0, 0.75, 0.25], [0.0, 0.0, 0.5], [0.0] * 3],
        },
        priority_classes={"a": 0, "b": 1},
        number_of_servers=[2, 1, INF],
        queue_capacities=[2, INF, 0],
    )


def rework():
    """Were the urgent to take back their own server, they would wait less."""
    return ciw.create_network(
        arrival_distributions={"a": [dists.Exponential(0.25)], "b": [dists.Exponential(0.5)]},
        service_distributions={"a": [dists.Exponential(5)], "b": [dists.Exponential(1)]},
        routing={"a": [[0.75]], "b": [[0.0]]},
        priority_classes={"a": 0, "b": 1},
        number_of_servers=[1],
    )


def line(**changes):
    plain = {
        "arrival_distributions": [dists.Exponential(1), None],
        "service_distributions": [dists.Uniform(0, 2), dists.Exponential(1)],
        "number_of_servers": [2, 1],
        "routing": [[0.0, 0.75], [0.0, 0.0]],
    }
    return ciw.create_network(**plain | changes)


def slow(*values, id):
    return pytest.param(*values, id=id, marks=pytest.mark.slow)


SHIFTS = ciw.Schedule([1, 0, 2], [1, 1.5, 3])


@pytest.mark.parametrize(
    ("make", "length"),
    [
        pytest.param(clinic, 12_000, id="clinic"),
        slow(rework, 60_000, id="rework"),
        slow(clinic, 120_000, id="clinic for longer"),
        pytest.param(lambda: line(number_of_servers=[SHIFTS, 1]), 12_000, id="overtime"),
        slow(lambda: line(number_of_servers=[SHIFTS, 1], queue_capacities=[3, INF]), 60_000, id="door"),
        slow(
            lambda: line(
                number_of_servers=[2, ciw.Schedule([2, 1], [4, 6])],
                queue_capacities=[1, 2],
                reneging_time_distributions=[None, dists.Exponential(1)],
            ),
            60_000,
            id="blocked at a door",
        ),
        slow(
            lambda: line(number_of_servers=[ciw.Schedule([3, 0], [4, 6], offset=1.0), 2]), 60_000, id="offset"
        ),
        slow(
            lambda: line(
                arrival_distributions=[dists.Exponential(1), dists.Exponential(0.3)],
                routing=[[0.25, 0.5], [0.25, 0.0]],
                batching_distributions=[dists.Geometric(0.7), dists.Binomial(2, 0.5)],
                reneging_time_distributions=[dists.Exponential(1), None],
                system_capacity=4,
            ),
            60_000,
            id="system capacity",
        ),
        slow(lambda: line(queue_capacities=[INF, 0], system_capacity=4), 60_000, id="system with blocking"),
        slow(
            lambda: line(number_of_servers=[INF, 1], routing=[[0.0] * 2] * 2, system_capacity=2),
            60_000,
            id="system of one node",
        ),
        slow(
            lambda: line(number_of_servers=[INF, 1], queue_capacities=[INF, 1]),
            60_000,
            id="unlimited but blocked",
        ),
    ],
)
def test_a_network_that_converts_by_default_agrees(make, length):
    ciw.seed(0)
    network = make()
    assert_agree(network, js.from_ciw(network), length)


@pytest.mark.slow
def test_rates_that_change_agree_up_to_the_last_date():
    ciw.seed(0)
    network = line(arrival_distributions=[dists.PoissonIntervals([3, 0, 0.5], [3, 5, 12], 61_000), None])
    assert_agree(network, js.from_ciw(network, accept=["max_sample_date"]), 60_000)


@pytest.mark.slow
def test_sources_in_phase_agree_in_a_run_from_empty():
    ciw.seed(0)
    network = line(
        arrival_distributions=[dists.Deterministic(2), dists.Deterministic(2)],
        service_distributions=[dists.Exponential(8), dists.Exponential(2)],
    )
    assert_agree(network, js.from_ciw(network, accept=["phases"]), 60_000)


@pytest.mark.slow
def test_without_overtime_waits_are_longer():
    ciw.seed(0)
    network = line(number_of_servers=[SHIFTS, 1])
    model = js.from_ciw(network, overtime=False)
    wait = TALLIES.index("wait")
    ours, theirs = our_runs(model, 2, 100, 20 * WARM_UP, WARM_UP), ciw_batches(network, WARM_UP, 12_000)
    assert ours[:, wait, 0, 0].mean() > 1.2 * theirs[:, wait, 0, 0].mean()


@pytest.mark.slow
def test_someone_who_is_blocked_counts_towards_the_capacity_of_a_schedule():
    ciw.seed(0)
    network = line(number_of_servers=[ciw.Schedule([2, 3], [4, 8]), 1], queue_capacities=[3, 0])
    assert_agree(network, js.from_ciw(network, accept=["long_overtime"]), 60_000)
