import jax
import numpy as np
import pytest

import jaxsim as js
from jaxsim.rbm import theory
from tests.checks import assert_same_draws


def jackson(rate=0.225):
    return js.QueueNetwork(
        [js.Exponential(rate=rate), js.Exponential(rate=0), None],
        [js.Exponential(mean=mean) for mean in (3, 2, 5)],
        [[0.1, 0.6, 0.2], [0.1, 0, 0.3], [0, 0.4, 0]],
        names=["a", "b", "c"],
    )


def test_a_jackson_network_keeps_its_product_form_and_its_means():
    net = jackson()
    model = js.heavy_traffic(net)
    np.testing.assert_allclose(theory.product_form_means(model), net.loads / (1 - net.loads))
    assert model.names == net.names


def test_a_line_has_the_covariance_of_its_flows():
    services = [js.Gamma(mean=0.9, scv=0.5), js.Deterministic(1.6)]
    net = js.QueueNetwork([js.Gamma(mean=1, scv=3), None], services, [[0, 1], [0, 0]], servers=[1, 2])
    model = js.heavy_traffic(net)
    np.testing.assert_allclose(model.drift, [1 - 1 / 0.9, 1 / 0.9 - 1.25])
    np.testing.assert_allclose(model.covariance, [[3.5, -0.5], [-0.5, 0.5]])
    np.testing.assert_allclose(model.reflection, [[1, 0], [-1, 1]])


def test_an_overloaded_station_passes_on_only_what_it_serves():
    services = [js.Exponential(rate=2), js.Exponential(rate=9)]
    model = js.heavy_traffic(js.QueueNetwork([js.Exponential(rate=5), None], services, [[0, 1], [0, 0]]))
    np.testing.assert_allclose(model.covariance, [[7, -2], [-2, 4]])
    assert not model.is_stable


def test_a_traced_network():
    assert_same_draws(
        jax.jit(lambda rate: js.heavy_traffic(jackson(rate)))(0.225), js.heavy_traffic(jackson())
    )


def test_refusals():
    with pytest.raises(js.ModelError, match="service law of station 0 has infinite variance"):
        js.heavy_traffic(js.QueueNetwork([js.Exponential(rate=0.1)], [js.Pareto(index=1.5, scale=1)]))
    with pytest.raises(js.ModelError, match="takes a QueueNetwork"):
        js.heavy_traffic(js.BrownianMotion(0, 1))
