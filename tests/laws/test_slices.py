"""A uniform variate on a law's slice has that law."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxsim as js
from jaxsim.core.streams import Stream
from jaxsim.laws.base import table_of
from jaxsim.laws.slices import SlicedTable
from tests.checks import assert_law, assert_probability
from tests.laws.test_laws import CASES, KEY, cdf_of

COUNTERS = np.arange(200_000)
UNIFORMS = np.random.default_rng(0).random(len(COUNTERS))
ROUGH = np.random.default_rng(1).integers(0, 9, 60) + np.arange(60, 0, -1) // 2
LAWS = {name: (law, cdf_of(law, density)) for name, (law, density, _) in CASES.items()} | {
    "rough histogram": (js.Histogram(np.arange(61), ROUGH), stats.rv_histogram((ROUGH, np.arange(61))).cdf),
    "histograms that overlap": (
        js.Mixture([js.Histogram([0, 1, 2], [1, 2]), js.Histogram([1, 2, 3], [2, 1])], [1, 1]),
        stats.rv_histogram(([1, 4, 1], np.arange(4))).cdf,
    ),
}


@jax.jit
def slices_of(table, which=0):
    stream = Stream.from_key(KEY)
    return table.slice(stream, COUNTERS, which, 0, stream.uniform(COUNTERS, 2))


def assert_sliced(low, high, cdf):
    low, high = np.asarray(low, float), np.asarray(high, float)
    assert_law(low + UNIFORMS * (high - low), cdf)
    assert np.mean(high > low) > 0.85


@pytest.mark.parametrize("name", LAWS)
def test_nearly_every_variate_has_a_slice_and_the_law_is_kept(name, either_precision):
    law, cdf = LAWS[name]
    assert_sliced(*slices_of(table_of([law], kind=SlicedTable)), cdf)


def test_a_second_mode_keeps_its_variates():
    low, high = slices_of(table_of([js.Beta(0.5, 0.5)], kind=SlicedTable))
    assert_law(low + UNIFORMS * (high - low), stats.beta(0.5, 0.5).cdf)
    # The density is nowhere under 2/π, and all above that at one end is left out.
    assert 2 / np.pi < np.mean(high > low) < (1 + 2 / np.pi) / 2


def test_slices_are_nearly_as_wide_as_they_can_be():
    low, high = slices_of(table_of([js.Exponential(mean=1.0)], kind=SlicedTable))
    # Whole slices run from 0 to a gamma variate of shape 2.
    assert 1.7 < np.mean(high - low) < 2
    low, high = slices_of(table_of([LAWS["rough histogram"][0]], kind=SlicedTable))
    assert np.mean(high - low) > 20


def test_an_atom_has_no_width_among_other_laws():
    rushed = js.Mixture([js.Deterministic(2.0), js.Uniform(0, 1)], [1, 3])
    table = table_of([LAWS["histogram"][0], rushed, LAWS["two humps"][0]], kind=SlicedTable)
    low, high = slices_of(table, 1)
    assert_probability((low == 2) & (high == 2), 0.25)
    assert_law((low + UNIFORMS * (high - low))[low != 2], stats.uniform.cdf)
    assert_sliced(*slices_of(table, 0), LAWS["histogram"][1])
    assert_sliced(*slices_of(table, 2), LAWS["two humps"][1])


@pytest.mark.slow
def test_a_traced_law_is_sliced(either_precision):
    def traced(mean):
        laws = [js.LogNormal(mean, 2), js.Histogram(mean * jnp.array([0, 0.5, 1.5, 2, 4]), [3, 2, 0, 1])]
        return [slices_of(table_of(laws, kind=SlicedTable), which) for which in range(2)]

    for ends, name in zip(jax.jit(traced)(1.0), ("lognormal", "histogram"), strict=True):
        assert_sliced(*ends, LAWS[name][1])
