import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxsim as js
from jaxsim.rbm import theory
from tests.checks import ALPHA
from tests.rbm.models import INDEPENDENT, SYMMETRIC, TANDEM

KEY = jax.random.key(0)


def assert_near(result, expected, rmse):
    """The estimate keeps its own account of its error, and that account meets the rmse."""
    assert (np.hypot(result.stderr, result.bias) <= rmse).all()
    allowed = stats.norm.isf(ALPHA / 2 / np.size(result.mean)) * result.stderr + rmse / 2
    assert (abs(result.mean - expected) <= allowed).all(), result.table()
    np.testing.assert_allclose(result.high - result.mean, 1.959964 * result.stderr + result.bias, rtol=1e-6)
    np.testing.assert_allclose(sum(level.mean for level in result.levels), result.mean)


@pytest.mark.parametrize(("model", "means"), [(SYMMETRIC, 5 / 12), (TANDEM, [0.5, 0.75])])
def test_stationary_means(model, means):
    result = js.multilevel(KEY, model, lambda y: y, rmse=0.016)
    assert_near(result, means, 0.016)
    assert not result.bias_is_guaranteed and len(result.table().splitlines()) == len(result.levels) + 2
    assert result.levels[-1].variance.max() < result.levels[1].variance.max() / 20
    assert (abs(result.levels[0].mean - means) > 0.1).all()


@pytest.mark.parametrize(
    ("correlation", "mean"), [(0, 0.182), (0.2, 0.245), (0.9, 0.468), (-0.05, 0.166), (-0.1, 0.150)]
)
@pytest.mark.slow
def test_eight_symmetric_stations(correlation, mean):
    assert theory.symmetric_mean(8, 0.1, correlation) == pytest.approx(mean, abs=5e-4)
    assert_near(
        js.multilevel(KEY, theory.symmetric(8, 0.1, correlation), jnp.mean, rmse=mean / 15), mean, mean / 15
    )


@pytest.mark.parametrize("lipschitz", [None, 1])
def test_state_at_a_time(lipschitz):
    mean = integrate.quad(lambda x: 1 - theory.distribution_at(x, 20, -1, 1, 19), 0, np.inf)[0]
    asked = {"time": 20, "start": [19, 0], "lipschitz": lipschitz}
    result = js.multilevel(KEY, INDEPENDENT, lambda y: y[0], rmse=0.04, **asked)
    assert_near(result, mean, 0.04)
    assert result.bias_is_guaranteed == bool(lipschitz)
    assert not lipschitz or result.bias == result.levels[-1].resolution


def test_the_maximum_of_a_brownian_path():
    result = js.multilevel(KEY, js.BrownianMotion(0, 1), lambda path: path.values.max(), rmse=0.05, horizon=1)
    assert_near(result, np.sqrt(2 / np.pi), 0.05)
    assert result.levels[0].mean < 0.6


@pytest.mark.slow
def test_a_reflected_path():
    """With no drift it is the absolute value of a Brownian path, whose maximum has the mean √(π/2)."""
    model = js.ReflectedBrownianMotion(0, 1)
    result = js.multilevel(KEY, model, lambda path: path.values.max(), rmse=0.25, horizon=1)
    assert_near(result, np.sqrt(np.pi / 2), 0.25)


@pytest.mark.slow
def test_a_levy_path_is_given_without_infinite_padding():
    def end_twice(path):
        return jnp.stack([path(1.0)[0], path.values[-1, 0]])

    assert_near(js.multilevel(KEY, js.CGMY(1, 2, 5, 0.5), end_twice, rmse=0.02, horizon=1), -0.460649, 0.02)


@pytest.mark.parametrize("alpha", [0.1, 0.5])
def test_a_stable_state(alpha):
    result = js.multilevel(KEY, js.StableProcess(alpha), lambda x: jnp.cos(x[0]), rmse=0.01, time=2)
    assert_near(result, np.exp(-2), 0.01)


@pytest.mark.parametrize(
    ("model", "keywords", "message"),
    [
        (SYMMETRIC, {"rmse": 0}, "rmse is 0"),
        (SYMMETRIC, {"rmse": 1e-7}, "hopeless: use"),
        (SYMMETRIC, {"time": 1, "horizon": 1}, "both"),
        (SYMMETRIC, {"start": [1, 1]}, "no start"),
        (SYMMETRIC, {"lipschitz": 1}, "unbiased"),
        (SYMMETRIC, {"tolerance": 0.1}, "chooses tolerance"),
        (SYMMETRIC, {"f": 3}, "give a function"),
        (SYMMETRIC, {"f": lambda y: float(y[0])}, "jax.numpy"),
        (SYMMETRIC, {"f": jnp.log}, "infinity"),
        (INDEPENDENT, {}, "unstable"),
        (SYMMETRIC.free, {}, "no stationary law"),
        (js.StableProcess(0.8, 1), {"time": 1, "rmse": 1000}, r"like \|x\|\^0.4 .* variance is infinite"),
        (js.StableProcess(1.9, -1), {"horizon": 1, "f": lambda path: path.values.min()}, "downwards"),
        (js.CGMY(1, 5, 1.5, 0.5), {"time": 1, "f": jnp.exp}, r"like exp\(0.75"),
        ("rbm", {}, "cannot take a str"),
    ],
)
def test_refusals(model, keywords, message):
    with pytest.raises(js.ModelError, match=message):
        js.multilevel(KEY, model, **{"f": jnp.sum, "rmse": 0.1} | keywords)


def test_tracing_is_refused():
    with pytest.raises(js.ModelError, match="outside jit"):
        jax.jit(lambda: js.multilevel(KEY, SYMMETRIC, jnp.sum, rmse=0.1).mean)()


def test_what_no_draw_saw_is_not_known_to_be_zero():
    result = js.multilevel(KEY, js.BrownianMotion(0, 1), lambda x: x > jnp.array([0, 6]), rmse=0.05, time=1)
    assert result.high[0] < 0.7 and result.mean[1] == 0 and result.high[1] > stats.norm.sf(6)
