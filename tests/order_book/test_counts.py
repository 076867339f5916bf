import contextlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxsim.order_book.book import counts

GRID = 20_000
poisson, survivors = jax.jit(counts.poisson), jax.jit(counts.survivors)


def assert_inverts(draw, law):
    """On an even grid of uniforms each count's share is its probability, to within the grid's step."""
    drawn = np.asarray(draw((jnp.arange(GRID) + 0.5) / GRID), np.int64)
    values, frequencies = np.unique(drawn, return_counts=True)
    np.testing.assert_allclose(frequencies / GRID, law.pmf(values), atol=1.1 / GRID, rtol=0)
    assert law.pmf(values).sum() > 1 - 2 * max(1, law.std()) * 3 / GRID


@pytest.fixture(params=[True, False], ids=["float64", "float32"])
def precision(request):
    with contextlib.nullcontext() if request.param else jax.enable_x64(False):
        yield


@pytest.mark.parametrize("mean", [0, 1e-3, 1, 7.3, 63.9, 64.2, 1e5])
def test_poisson(precision, mean):
    assert_inverts(lambda uniforms: poisson(uniforms, jnp.full(GRID, mean, float)), stats.poisson(mean))


@pytest.mark.parametrize(
    ("trials", "hazard"), [(0, 1), (1, np.log(2)), (5, 0), (9, 900), (12, 0.2), (200, 3), (100_000, 0.5)]
)
def test_survivors(precision, trials, hazard):
    arguments = jnp.full(GRID, trials, float), jnp.full(GRID, hazard, float)
    assert_inverts(lambda uniforms: survivors(uniforms, *arguments), stats.binom(trials, np.exp(-hazard)))
