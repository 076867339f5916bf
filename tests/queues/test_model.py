"""The model's checks, and the closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxsim as js
from jaxsim.queues import theory
from tests.queues.networks import GAMMA, KEY, pair

ONE = js.Exponential(rate=1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([ONE], [ONE, ONE]), "1 arrival laws and 2 service laws"),
        (([], []), "0 stations"),
        ((3, [ONE]), "arrivals is 3"),
        (([0.5], [ONE]), "arrival law of station 0 is 0.5: give a law"),
        (([ONE], [None]), "service law of station 0 is None"),
        (([ONE], [js.Normal(1, 1)]), "none below 0"),
        (([ONE], [js.Exponential(rate=0)]), "mean is inf"),
        (([js.Deterministic(0)], [ONE]), "mean is 0"),
        (([js.Pareto(1, 1)], [ONE]), "mean is inf"),
        (([ONE], [ONE], [[1]]), "closed loop"),
        (([ONE], [ONE], None, 0), "servers at station 0 is 0"),
        (([ONE], [ONE], None, [1.5], ["desk"]), 'servers at station "desk" is 1.5'),
        (([ONE], [ONE], None, [1, 1]), "servers has 2 entries"),
        (([ONE], [ONE], None, 10**6), "InfiniteServer"),
    ],
)
def test_bad_models_are_refused(arguments, message):
    with pytest.raises(js.ModelError, match=message):
        js.QueueNetwork(*arguments)


@pytest.mark.parametrize("verb", [js.sample, js.sample_sojourn])
def test_overload_counts_routed_traffic_and_names_remedies(verb):
    net = js.QueueNetwork(
        [js.Exponential(2), js.Exponential(0.71)], [js.Exponential(9), ONE], [[0, 0.8], [0, 0]], [1, 2],
        names=["triage", "doctor"],
    )  # fmt: skip
    message = r'"doctor" is overloaded: 2.31 .*1.6 of them routed.*use 3 servers.*mean service under 0.866'
    with pytest.raises(js.ModelError, match=message):
        verb(KEY, net, 5)


def test_a_load_of_one_is_refused_despite_rounding():
    with pytest.raises(js.ModelError, match="use 2 servers"):
        js.QueueNetwork([js.Exponential(0.3)], [ONE], [[0.7]]).check_stable()


def test_a_power_tail_of_service_is_refused_with_the_remedy():
    with pytest.raises(js.ModelError, match="service law of station 0.*upper="):
        js.sample(KEY, js.QueueNetwork([ONE], [js.Pareto(3, 0.2)]))


def test_a_heavy_tail_is_refused_only_if_the_work_is_hopeless():
    with pytest.raises(js.ModelError, match="hopeless.*cut the service law of station 0 with upper="):
        js.sample(KEY, js.QueueNetwork([ONE], [js.LogNormal(0.9, 1000)]))


def test_a_trip_needs_arrivals():
    with pytest.raises(js.ModelError, match="Nobody arrives"):
        js.sample_sojourn(KEY, pair(rates=(0, 0)))


@given(
    st.lists(st.floats(0, 0.33), min_size=9, max_size=9), st.lists(st.floats(0, 5), min_size=3, max_size=3)
)
def test_flow_is_conserved(shares, rates):
    routing = np.reshape(shares, (3, 3))
    rates = np.round(rates, 6)
    flows = theory.traffic(js.QueueNetwork([js.Exponential(rate) for rate in rates], [ONE] * 3, routing))
    np.testing.assert_allclose(flows, rates + flows @ routing, atol=1e-12)


def test_closed_forms_match_known_values():
    np.testing.assert_allclose(theory.product_form_means(pair()), [3 / 7, 3])
    assert theory.erlang_c(2, 1.0) == pytest.approx(1 / 3)
    assert theory.erlang_c(1, 0.3) == pytest.approx(0.3)
    assert theory.pollaczek_khinchine(0.5, js.Deterministic(1)) == pytest.approx(0.75)
    assert theory.pollaczek_khinchine(0.5, ONE) == pytest.approx(1)


def test_product_form_balances_births_and_deaths():
    net = js.QueueNetwork([js.Exponential(45)], [ONE], servers=50)
    pmf = theory.product_form(net, 500)[:, 0]
    np.testing.assert_allclose(pmf[:-1] * 45, pmf[1:] * np.minimum(np.arange(1, 500), 50))
    np.testing.assert_allclose([pmf.sum(), pmf @ np.arange(500)], [1, theory.product_form_means(net)[0]])


def test_product_form_needs_exponential_laws():
    assert theory.has_product_form(pair()) and not theory.has_product_form(GAMMA)
    with pytest.raises(js.ModelError, match="needs Exponential"):
        theory.product_form(GAMMA, 5)
