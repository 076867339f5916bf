"""Closed forms, and quantiles found one at a time, beside SciPy's and beside the tables."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxsim as js
from jaxsim.core.numbers import float_type
from jaxsim.core.streams import Stream
from jaxsim.laws import gamma_tails
from jaxsim.laws.curves import BOUNDS
from jaxsim.laws.forms import Closed, drawable, forms_of
from jaxsim.laws.tabulated import tabulate
from tests.checks import optimised

CHANCES = np.concatenate([np.linspace(1e-3, 0.5, 200), np.exp(-np.linspace(1, 45, 200))])
quantiles = optimised(lambda shape, shares: gamma_tails.quantile(shape, gamma_tails.log_peak(shape), shares))


@pytest.mark.parametrize("shape", [1e-6, 1e-3, 0.05, 0.124, 0.126, 0.5, 1, 1.5, 7, 400, 1e5])
def test_a_quantile_is_within_the_bound_of_a_table(shape, either_precision):
    given = jnp.asarray(shape, float), jnp.asarray(np.append(CHANCES, -CHANCES))
    found, shape, shares = (np.asarray(one, float) for one in (quantiles(*given), *given))
    upper, chances = shares > 0, abs(shares)
    true = np.where(upper, special.gammainccinv(shape, chances), special.gammaincinv(shape, chances)) / shape
    tails = np.where(upper, special.gammaincc(shape, shape * found), special.gammainc(shape, shape * found))
    assert (
        np.minimum(abs(found - true) / (1 + true), abs(tails / chances - 1)).max() < BOUNDS[float_type().name]
    )


@pytest.mark.parametrize("shortcut", [True, False])
@pytest.mark.parametrize("mixed", [True, False])
def test_formulas_give_the_variates_of_the_tables(mixed, shortcut):
    others = [js.Gamma(2, 3), js.Erlang(4, 0.5), js.Deterministic(1.5)] if mixed else [js.Gamma(3, 1)]
    laws = [js.Exponential(mean=2), *others]

    def variates(laws, few):
        numbers = np.arange(2000, dtype=np.int32)
        source = drawable(forms_of(laws), few, shortcut=shortcut)
        return source.draw(Stream.from_key(jax.random.key(0)), numbers, numbers % len(laws))

    np.testing.assert_allclose(jax.jit(variates)(laws, ()), variates(laws, None), 1e-9, 1e-9)


@pytest.mark.parametrize("shape", [0.3, 1.0, 12.0])
def test_a_closed_form_is_its_gamma_law(shape):
    form, law, points = Closed(shape, 2.0), stats.gamma(shape, scale=2 / shape), np.array([2.1, 5, 40])
    for tails in (Closed.survival, jax.jit(Closed.survival)):
        np.testing.assert_allclose(tails(form, np.append(points, np.inf)), [*law.sf(points), 0], 1e-10)
    for bound in (Closed.survival_bound, jax.jit(Closed.survival_bound)):
        ratios = bound(form, points) / law.sf(points)
        assert (ratios > 1 - 1e-12).all() and ratios[-1] < 1.2
    weighed = [law.expect(lambda x, power=power: x**power * np.exp(0.05 * x), ub=500) for power in (0, 1)]
    assert form.log_mgf(0.05) == pytest.approx(np.log(weighed[0]), rel=1e-6)
    assert form.tilted(0.05).mean == pytest.approx(weighed[1] / weighed[0], rel=1e-6)
    assert form.length_biased().mean == pytest.approx(law.moment(2) / 2)


def test_a_law_can_be_traced_in_one_precision_and_then_in_the_other():
    """JAX keeps a NumPy constant in the precision that first met it, so laws must share none."""

    def coefficients(high):
        return tabulate([js.Mixture([js.Uniform(0, high), js.Deterministic(1.0)], [high, 1])])[0].coefficients

    kept = []
    for is_wide in (False, True, False):
        with jax.enable_x64(is_wide):
            kept.append(jax.jit(lambda high: coefficients(high)).trace(2.0))
            assert ("f64" in kept[-1].lower().as_text()) == is_wide
            assert ("f32[" in str(kept[-1].jaxpr)) != is_wide
