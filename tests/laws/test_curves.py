"""The bound on a table's error, against SciPy's quantile functions out to the last chance drawn."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxsim as js
from jaxsim.core.streams import Stream
from jaxsim.laws.table import LawTable
from jaxsim.laws.tabulated import tabulate, tilt

CHANCES = np.geomspace(2.0**-64, 0.499, 3000)
SMOOTH = {
    "exponential": (js.Exponential(mean=2), stats.expon(scale=2)),
    "gamma": (js.Gamma(shape=2, rate=1), stats.gamma(2)),
    "steep gamma": (js.Gamma(shape=0.1, rate=1), stats.gamma(0.1)),
    "narrow gamma": (js.Gamma(shape=1e4, rate=1e4), stats.gamma(1e4, scale=1e-4)),
    "lognormal": (js.LogNormal(np.exp(2), np.exp(4) - 1), stats.lognorm(2)),
    "weibull": (js.Weibull(0.4, 3), stats.weibull_min(0.4, scale=3)),
    "normal": (js.Normal(1, 2), stats.norm(1, 2)),
    "beta": (js.Beta(3, 3, 1, 2), stats.beta(3, 3, 1)),
}


@jax.jit
def drawn_at(table, shares):
    """What a sampler draws for these tail chances, which are positive in the upper tail."""
    return table.draw(Stream.from_key(jax.random.key(0)), jnp.arange(len(shares)), share=shares)


def assert_within(bound, table, exact):
    """The bound of docs/exactness.md: so near to a quantile whose chance is so near."""
    size, slack = exact.moment(2) ** 0.5, bound * CHANCES + 2.0**-64
    for sign, quantile in ((1, exact.isf), (-1, exact.ppf)):
        values = np.asarray(drawn_at(table, sign * CHANCES), float)
        low, high = np.sort([quantile(CHANCES + slack), quantile(np.maximum(CHANCES - slack, 0))], axis=0)
        assert (np.abs(values - np.clip(values, low, high)) <= bound * (np.abs(values) + size)).all()


@pytest.mark.parametrize(("law", "exact"), SMOOTH.values(), ids=SMOOTH)
def test_quantiles_are_within_the_bound(law, exact):
    assert_within(1e-10, LawTable(tabulate([law]), shortcut=False), exact)


def test_a_slightly_different_law_is_caught():
    with pytest.raises(AssertionError):
        assert_within(1e-10, LawTable(tabulate([js.Gamma(shape=2, rate=1 + 1e-9)])), stats.gamma(2))


def test_length_biased_and_tilted_tables_are_within_the_bound():
    law = js.Gamma(shape=2, rate=1)
    assert_within(1e-10, LawTable(tabulate([law], length_biased=True)), stats.gamma(3))
    # A tilt is of the table, whose lower tail ends early. That is of no weight down to these chances.
    tilted = drawn_at(LawTable(tilt(tabulate([law]), [-1.0])), -CHANCES[2000:])
    np.testing.assert_allclose(tilted, stats.gamma(2, scale=0.5).ppf(CHANCES[2000:]), rtol=0, atol=3e-10)


@pytest.mark.parametrize(("x64", "bound"), [(True, 1e-10), (False, 1e-4)])
def test_traced_tables_are_within_the_bound_of_their_float_type(x64, bound):
    law, exact = SMOOTH["gamma"]
    with jax.enable_x64(x64):
        table = jax.jit(lambda law: LawTable(tabulate([law])))(law)
        assert table.fits
        assert_within(bound, table, exact)
