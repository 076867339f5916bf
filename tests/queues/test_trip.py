"""A customer's trip, against closed forms, Little's law and a long run."""

import numpy as np
import pytest
from scipy import optimize, stats

import jaxsim as js
from jaxsim.core.batch import run
from jaxsim.core.options import Options
from jaxsim.queues import theory
from jaxsim.queues.tasks import state_and_trip_task, trip_task
from tests.checks import assert_counts, assert_law, assert_mean, assert_probability, assert_same_draws, rows
from tests.queues.networks import GAMMA, KEY, pair, planned


def trips(net, n):
    return rows(planned(net, n, task=trip_task).value, slice(None))


def test_one_exponential_station():
    trip = trips(pair((0.7, 0), ((0, 0), (0, 0))), 10_000)
    assert_law(trip.sojourn, stats.expon(scale=1 / 0.3).cdf)
    assert_probability(trip.wait > 0, 0.7)
    assert_law(trip.wait[trip.wait > 0], stats.expon(scale=1 / 0.3).cdf)
    assert_law(trip.sojourn - trip.wait, stats.expon.cdf)
    assert (trip.visits == [1, 0]).all()


def test_sojourns_along_a_line_are_independent_exponentials():
    assert_law(trips(pair((0.5, 0), ((0, 1), (0, 0))), 10_000).sojourn, stats.gamma(2, scale=2).cdf)


def test_a_self_loop_sends_the_customer_to_the_back():
    trip = trips(pair((0.3, 0), ((0.5, 0), (0, 0))), 10_000)
    assert_counts(trip.visits[:, 0], stats.geom(0.5).pmf(np.arange(40)))
    assert_mean(trip.sojourn, 1.5 / 0.3)


@pytest.mark.parametrize("gaps", [js.Deterministic(1), js.HyperExponential(mean=1, scv=4)])
def test_renewal_arrivals_find_their_own_law(gaps):
    """Only Poisson arrivals see the time-stationary state, which is busy with chance 0.6."""
    root = optimize.brentq(lambda z: np.exp(gaps.log_mgf((z - 1) / 0.6)) - z, 0.01, 0.99)
    trip = trips(js.QueueNetwork([gaps, js.Exponential(0)], [js.Exponential(mean=0.6)] * 2), 10_000)
    assert_probability(trip.wait > 0, root)
    assert_law(trip.sojourn, stats.expon(scale=0.6 / (1 - root)).cdf)


def test_one_pass_gives_both_verbs_their_draws():
    both = run(KEY, 300, state_and_trip_task(pair(), Options()), Options()).value
    assert_same_draws(both, [verb(KEY, pair(), 300).value for verb in (js.sample, js.sample_sojourn)], rtol=0)


def test_littles_law_at_each_station():
    net = pair()
    trip, entering = js.sample_sojourn(KEY, net, 30_000).value, net.arrival_rates.sum()
    counts = theory.product_form_means(net)
    assert_mean(trip.sojourn, counts.sum() / entering)
    assert_mean(trip.station_wait, (counts - net.loads) / entering)
    assert_mean(trip.visits, net.flows / entering)
    np.testing.assert_allclose(trip.wait, trip.station_wait.sum(axis=1))


@pytest.mark.slow
def test_gamma_network_matches_a_long_run():
    trip = trips(GAMMA, 12_000)
    assert_mean(trip.sojourn, 3.0995, expected_stderr=8e-4)
    assert_mean(trip.sojourn > 10, 0.0413, expected_stderr=1e-4)
    assert_mean(trip.station_wait, ([2.1936, 1.5745, 0.8810] - GAMMA.loads * GAMMA.servers) / 1.5, 6e-4)


def test_a_budget_cuts_only_the_slow_trips():
    whole = js.sample_sojourn(KEY, pair(), 200)
    budget = int(np.quantile(whole.steps, 0.4))
    cut = rows(js.sample_sojourn(KEY, pair(), 200, max_steps=budget, throw=False), slice(None))
    np.testing.assert_array_equal(cut.ok, whole.steps <= budget)
    assert_same_draws(rows(cut, cut.ok), rows(whole, cut.ok))
