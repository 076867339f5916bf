import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import arrays
from hypothesis.strategies import integers
from scipy import stats

import jaxsim as js
from jaxsim.core.streams import Stream
from jaxsim.paths.tree import Node, halves
from tests.checks import assert_contract, assert_law, assert_lowers, assert_mean, assert_same_draws, rows

KEY = jax.random.key(0)
COVARIANCE = np.array([[4, -1, 2], [-1, 1, 0.4], [2, 0.4, 3]])
MODEL = js.BrownianMotion([1, 0, -2], COVARIANCE)


def coarse(key, n, model=MODEL, **options):
    return js.sample_path(key, model, n, horizon=3, tolerance=5, **options)


def test_increments_are_independent_normals():
    path = coarse(KEY, 20_000, start=[1, 2, 3]).value
    assert path.values.shape == (20_000, 17, 3) and (path.values[:, 0] == np.array([[1, 2, 3]])).all()
    moves = (np.diff(path.values, axis=1) - np.array([1, 0, -2]) * 3 / 16) / np.sqrt(3 / 16)
    white = (moves @ np.linalg.inv(np.linalg.cholesky(COVARIANCE)).T).reshape(20_000, -1)
    assert_law(white.ravel(), stats.norm.cdf)
    assert_law(white.sum(axis=1) / np.sqrt(48), stats.norm.cdf)
    assert abs(np.cov(white.T) - np.eye(48)).max() < 0.06


def test_a_smaller_tolerance_refines_the_path_within_the_bound():
    rough, fine = coarse(KEY, 50), js.sample_path(KEY, MODEL, 50, horizon=3, tolerance=0.3)
    assert (rough.error_bound <= 5).all() and (fine.error_bound <= 0.3).all()
    assert_same_draws(fine.value(rough.value.times[0]), rough.value.values)
    distance = abs(rough.value(fine.value.times[0]) - fine.value.values).max()
    assert rough.error_bound[0] / 4 < distance < rough.error_bound[0]
    highest = js.sample_path(KEY, MODEL, 400, horizon=3, tolerance=0.3).value.values[:, :, 1].max(axis=1)
    assert_law(highest, stats.halfnorm(0, np.sqrt(3)).cdf)


def test_deep_nodes_change_stream_and_keep_their_law():
    @jax.jit
    @jax.vmap
    def quarters(stream):
        node = Node(stream, jnp.uint32(2**31 + 1), jnp.ones(()), jnp.zeros(1))
        early, late = halves(node, jnp.eye(1))
        shallow = halves(node._replace(number=jnp.uint32(2)), jnp.eye(1))[0]
        return jnp.concatenate(
            [halves(half, jnp.eye(1))[0].move - half.move / 2 for half in (early, late)] + [shallow.move]
        )

    noise = np.asarray(quarters(Stream.from_key(jax.random.split(KEY, 20_000))))
    assert_mean(noise**2, [1 / 8, 1 / 8, 1 / 4])
    assert_mean(noise * np.roll(noise, 1, axis=1), 0)


@given(arrays(float, (4, 2), elements=integers(-9, 9)))
def test_singular_covariances_are_factored(factor):
    model = js.BrownianMotion(np.zeros(4), factor @ factor.T)
    assert model.is_valid
    np.testing.assert_allclose(model.factor @ model.factor.T, factor @ factor.T, atol=1e-9)


def test_evaluation():
    path = coarse(KEY, 4).value
    assert (
        path(1.0).shape == (4, 3) and path([[0, 1]]).shape == (4, 1, 2, 3) and rows(path, 0)(3).shape == (3,)
    )
    assert_same_draws(path(3 / 32), path.values[:, :2].mean(axis=1))
    assert jnp.isnan(jax.jit(path.__call__)(3.1)).all()
    with pytest.raises(js.ModelError, match="time 3.1"):
        path([1, 3.1])


def test_the_capacity_for_a_traced_covariance_changes_no_draw():
    def draw(size, **options):
        return coarse(KEY, None, js.BrownianMotion(MODEL.drift, size * COVARIANCE), **options)

    assert_same_draws(jax.jit(draw)(1.0).value([0.1, 3]), draw(1).value([0.1, 3]))
    draws = jax.jit(jax.vmap(lambda size: draw(size, capacity=40)))(jnp.array([1.0, 100, -1]))
    assert draws.status.tolist() == [0, js.Status.BUFFER_FULL, js.Status.INVALID_MODEL]
    padded = rows(draws.value, 0)
    assert padded.count == 17 and np.isinf(padded.times[17:]).all() and np.isinf(padded.values[17:]).all()
    assert_same_draws(padded([0.1, 3]), draw(1).value([0.1, 3]))


def test_the_default_tolerance_follows_the_scale():
    draw = js.sample_path(KEY, js.BrownianMotion(0, 25), horizon=4)
    assert 0.3 < draw.error_bound < 0.5 and draw.value.values.shape == (2**14 + 1, 1)


@pytest.mark.parametrize(
    ("n", "options", "message"),
    [
        (1, {"tolerance": 0}, "no exact method"),
        (1, {"tolerance": 1e-300}, "GB.*tolerance of 0.0044"),
        (10**6, {"tolerance": 0.1}, "1,000,000 of them.*GB.*offset="),
        (1, {"start": [1, 2]}, "start has 2"),
        (1, {"capacity": 1}, "two ends"),
    ],
)
def test_refusals(n, options, message):
    with pytest.raises(js.ModelError, match=message):
        js.sample_path(KEY, MODEL, n, horizon=3, **options)


def test_contract():
    assert_contract(coarse)


def test_lowers(float32):
    assert_lowers(coarse)
