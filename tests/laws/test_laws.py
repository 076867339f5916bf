"""Each law against a density from SciPy, integrated numerically."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, linalg, stats

import jaxsim as js
from jaxsim.core.streams import Stream
from jaxsim.laws.table import LawTable
from jaxsim.laws.tabulated import tabulate, tilt
from tests.checks import assert_counts, assert_law, assert_mean, assert_probability

KEY = jax.random.key(0)
COUNTERS = np.arange(40_000)
GENERATOR = np.array([[-3.0, 2, 0.5], [0, -2, 1], [1, 0, -4]])
INITIAL = np.array([0.7, 0.3, 0])
MIXTURE = js.HyperExponential(probs=[0.9, 0.1], rates=[3, 0.5])


def phase_density(x):
    roots, vectors = linalg.eig(GENERATOR)
    weights = (INITIAL @ vectors) * linalg.solve(vectors, -GENERATOR.sum(axis=1))
    return (np.exp(np.multiply.outer(x, roots)) @ weights).real


def lognormal(mean, scv):
    return stats.lognorm(np.log1p(scv) ** 0.5, scale=mean / (1 + scv) ** 0.5).pdf


SECOND_OF_A_KIND = "erlang", "narrow gamma", "cut lognormal", "cut weibull", "pert"
# A law, its density up to a constant, and a positive tilt if it has one.
CASES = {
    "exponential": (js.Exponential(mean=2), stats.expon(scale=2).pdf, 0.3),
    "gamma": (js.Gamma(mean=1.2, scv=2), stats.gamma(0.5, scale=2.4).pdf, 0.2),
    "erlang": (js.Erlang(k=3, mean=2), stats.gamma(3, scale=2 / 3).pdf, 0.7),
    "narrow gamma": (js.Gamma(shape=400, rate=200), stats.gamma(400, scale=1 / 200).pdf, 20),
    "mixture": (MIXTURE, lambda x: 54 * np.exp(-3 * x) + np.exp(-x / 2), 0.3),
    "phases": (js.PhaseType(INITIAL, GENERATOR), phase_density, 0.6),
    "uniform": (js.Uniform(0.5, 3), np.ones_like, 2.0),
    "lognormal": (js.LogNormal(mean=1, scv=2), lognormal(1, 2), None),
    "cut lognormal": (js.LogNormal(mean=1, scv=2, upper=200), lognormal(1, 2), 0.07),
    "weibull": (js.Weibull(shape=2, scale=1.5), stats.weibull_min(2, scale=1.5).pdf, 3.0),
    "cut weibull": (js.Weibull(shape=0.5, scale=1, upper=4), stats.weibull_min(0.5).pdf, 0.8),
    "pareto": (js.Pareto(index=4.5, scale=2), stats.pareto(4.5, scale=2).pdf, None),
    "cut pareto": (js.Pareto(index=0.8, scale=1, upper=500), stats.pareto(0.8).pdf, 0.01),
    "triangular": (js.Triangular(1, 1.5, 2.5), stats.triang(1 / 3, 1, 1.5).pdf, 2.0),
    "beta": (js.Beta(2, 5, low=0.2, high=3), stats.beta(2, 5, 0.2, 2.8).pdf, 2.0),
    "pert": (js.Pert(0, 1, 4), stats.beta(2, 4, 0, 4).pdf, 1.0),
    "normal above 0": (js.Normal(1, 2, low=0), stats.norm(1, 2).pdf, 0.5),
    "histogram": (
        js.Histogram([0, 1, 3, 4, 8], [3, 2, 0, 1], scale=0.5),
        stats.rv_histogram(([3, 2, 0, 1], [0, 0.5, 1.5, 2, 4]), density=False).pdf, 2.0,
    ),
    "two humps": (
        js.Mixture([js.Gamma(shape=9, rate=9), js.Gamma(shape=50, rate=5)], [3, 1]),
        lambda x: 3 * stats.gamma.pdf(x, 9, scale=1 / 9) + stats.gamma.pdf(x, 50, scale=1 / 5), 0.3,
    ),
}  # fmt: skip


def grid(law):
    return law.low + np.append(0, np.geomspace(1e-14, min(law.high - law.low, 2e4), 40_000))


def integral(law, function):
    edges = grid(law)[::400]
    return sum(
        integrate.quad(function, a, b, epsabs=0, epsrel=1e-11)[0]
        for a, b in zip(edges, edges[1:], strict=False)
    )


def cdf_of(law, density):
    edges = grid(law)
    mass = np.append(0, np.cumsum(density((edges[1:] + edges[:-1]) / 2) * np.diff(edges)))
    return lambda x: np.interp(x, edges, mass / mass[-1])


def tilted(density, theta):
    return lambda x: density(x) * np.exp(np.minimum(theta * x, 700))


@jax.jit
def draw_from(table):
    return table.draw(Stream.from_key(KEY), COUNTERS)


def draw_tilted(law, theta):
    return draw_from(LawTable(tilt(tabulate([law]), [theta])))


def draw_length_biased(law):
    return draw_from(LawTable(tabulate([law], length_biased=True)))


@pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SECOND_OF_A_KIND)) for name in CASES]
)
def test_against_the_density(name):
    law, density, theta = CASES[name]
    # The integrals ask for the same points.
    at = functools.cache(density)
    cdf, total = cdf_of(law, density), integral(law, at)
    mean = integral(law, lambda x: x * at(x)) / total
    assert law.is_valid and law.mean == pytest.approx(mean, rel=1e-8)
    assert law.variance == pytest.approx(integral(law, lambda x: (x - mean) ** 2 * at(x)) / total, rel=1e-6)
    points = np.array([-1, 0.3, 1, 2.1, 1e9])
    np.testing.assert_allclose(jax.jit(lambda law: law.survival(points))(law), 1 - cdf(points), atol=1e-4)
    assert_law(law.sample(KEY, COUNTERS.shape), cdf)
    assert_law(draw_tilted(law, 0.0), cdf)
    assert_law(draw_length_biased(law), cdf_of(law, lambda x: x * density(x)))
    for slope in (-0.05, -6.0, theta or -1.0):
        assert law.log_mgf(slope) == pytest.approx(np.log(integral(law, tilted(at, slope)) / total), rel=1e-9)
        assert_law(draw_tilted(law, slope), cdf_of(law, tilted(density, slope)))
    assert law.log_mgf(0.0) == 0 and law.log_mgf(-1e-12) == pytest.approx(-1e-12 * mean, rel=1e-6)
    if law.tilt_limit < np.inf:
        assert law.log_mgf(law.tilt_limit + 0.01) == np.inf


@pytest.mark.parametrize("name", ["gamma", "narrow gamma", "phases", "cut lognormal", "cut pareto"])
def test_single_precision(name):
    law, density, theta = CASES[name]
    exact = float(law.log_mgf(theta / 100))
    with jax.enable_x64(False):
        values = draw_tilted(law, theta)
        assert values.dtype == np.float32 and law.log_mgf(theta / 100) == pytest.approx(exact, rel=1e-5)
    assert_law(values, cdf_of(law, tilted(density, theta)))


@pytest.mark.parametrize("name", ["exponential", "mixture", "uniform", "cut weibull"])
def test_tilt_is_a_law(name):
    law, density, theta = CASES[name]
    result = law.tilt(theta)
    values = result.sample(KEY, 40_000)
    assert_law(values, cdf_of(law, tilted(density, theta)))
    assert_mean(np.stack([values, (values - result.mean) ** 2], axis=1), [result.mean, result.variance])
    assert result.log_mgf(-theta) == pytest.approx(-law.log_mgf(theta))


def test_empirical():
    data = np.append(np.random.default_rng(0).poisson(3, 500), [40, 41, 90])
    law, pmf = js.Empirical(data / 2, scale=2), np.bincount(data) / len(data)
    support = np.arange(len(pmf))
    assert (law.mean, law.variance) == pytest.approx((data.mean(), data.var()))
    assert law.survival(3.0) == pytest.approx((data > 3).mean())
    assert_counts(law.sample(KEY, 40_000).astype(int), pmf)
    assert_counts(draw_length_biased(law).astype(int), pmf * support / law.mean)
    for theta in (-2.0, 0.06):
        weights = pmf * np.exp(theta * support)
        assert law.log_mgf(theta) == pytest.approx(np.log(weights.sum()))
        assert_counts(draw_tilted(law, theta).astype(int), weights / weights.sum())


def test_weights_and_a_mixture_with_atoms():
    weighed = js.Empirical([3, 0, 1, 7], weights=[2, 5, 3, 0])
    assert (weighed.mean, weighed.high) == pytest.approx((0.9, 3))
    assert_counts(weighed.sample(KEY, 40_000).astype(int), [0.5, 0.3, 0, 0.2])
    values = np.asarray(js.Mixture([js.Deterministic(2), js.Exponential(1)], [1, 3]).sample(KEY, 40_000))
    assert_probability(values == 2, 0.25)
    assert_law(values[values != 2], stats.expon.cdf)


def test_bins_beside_an_atom_and_a_curve_in_a_traced_table():
    def mixed(scale):
        return js.Mixture(
            [js.Histogram([0, 1, 3], [1, 3], scale), js.Deterministic(7), js.Uniform(8, 9)], [2, 1, 1]
        )

    values = np.asarray(jax.jit(lambda scale: mixed(scale).sample(KEY, 40_000))(2.0))
    assert_probability(values == 7, 0.25)
    assert_law(values[values != 7], lambda x: np.interp(x, [0, 2, 6, 8, 9], [0, 1 / 6, 2 / 3, 2 / 3, 1]))


@pytest.mark.parametrize("kind", [js.Gamma, js.LogNormal])
def test_a_standard_deviation_stands_for_the_scv(kind):
    law = kind(mean=2, sd=3)
    assert (law.mean, law.variance) == pytest.approx((2, 9))


def test_normal_and_deterministic():
    assert_law(js.Normal(mean=1, sd=2).tilt(0.5).sample(KEY, 40_000), stats.norm(3, 2).cdf)
    assert_law(draw_tilted(js.Normal(mean=1, sd=2), 0.5), stats.norm(3, 2).cdf)
    assert js.Normal(mean=1, sd=2).log_mgf(0.5) == 1
    assert js.Deterministic(3).tilt(1).sample(KEY, (2, 1)).tolist() == [[3], [3]]


def test_balanced_mixture_and_infinite_moments():
    law = js.HyperExponential(mean=2, scv=5)
    assert (law.mean, law.variance, *law.probs / law.rates) == pytest.approx((2, 20, 1, 1))
    assert js.Pareto(1.5, 1).mean == pytest.approx(3)
    assert js.Pareto(1.5, 1).variance == js.Pareto(1, 1).mean == js.Pareto(0.5, 1).variance == np.inf
    assert js.Exponential(rate=0).mean == np.inf


def test_traced_laws_match_concrete_ones():
    def facts(law):
        return jnp.array([law.mean, law.variance, law.tilt_limit, law.is_valid])

    for name in ("phases", "cut lognormal", "cut weibull", "pareto"):
        np.testing.assert_allclose(jax.jit(facts)(CASES[name][0]), facts(CASES[name][0]), rtol=1e-6)
    assert not jax.jit(lambda scv: js.Gamma(mean=1, scv=scv).is_valid)(-1.0)
    assert np.isnan(jax.jit(lambda scv: js.Gamma(mean=1, scv=scv).sample(KEY))(np.nan))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: js.Exponential(), "give rate=, or mean="),
        (lambda: js.Exponential(rate=1, mean=1), "got mean, rate"),
        (lambda: js.Exponential(mean=-1), "mean is -1"),
        (lambda: js.Exponential(rate="fast"), "give numbers"),
        (lambda: js.Exponential(rate=[1, 2]), "one number"),
        (lambda: js.Gamma(mean=1, scv=np.nan), "scv is nan"),
        (lambda: js.Erlang(k=2.5, mean=1), "whole number"),
        (lambda: js.HyperExponential(mean=1, scv=0.5), "use Gamma"),
        (lambda: js.HyperExponential(probs=[0.5, 0.6], rates=[1, 2]), "sum to 1.1"),
        (lambda: js.PhaseType([1, 0], [[-1, 1], [1, -1]]), "exit"),
        (lambda: js.Uniform(2, 1), "low below high"),
        (lambda: js.Triangular(1, 3, 2), "mode between them"),
        (lambda: js.Pert(1, 1, 1), "use Deterministic"),
        (lambda: js.Beta(0, 1), "a is 0"),
        (lambda: js.Mixture([js.Deterministic(1)], [1, 2]), "2 weights"),
        (lambda: js.Mixture([1.5], [1]), r"laws\[0\] is 1.5"),
        (lambda: js.Empirical([1, 2], weights=[0, 0]), "weights"),
        (lambda: js.Empirical([3], 2.0), "weights"),
        (lambda: js.LogNormal(mean=1, scv=1, sd=1), "sd"),
        (lambda: js.Histogram([0, 2, 2], [1, 1]), "from 2 to 2"),
        (lambda: js.Histogram([0, 1, 2], [1, 1, 1]), "2 bins between its 3 edges, and 3 weights"),
        (lambda: js.Empirical([]), "no values"),
        (lambda: js.Empirical([1, np.inf]), r"values\[1\] is inf"),
        (lambda: js.Pareto(2, 1, upper=1), "above 1"),
        (lambda: js.Pareto(2, 1).tilt(0.1), "upper=.*Empirical"),
        (lambda: js.Exponential(rate=1).tilt(1), "only below 1"),
    ],
)
def test_bad_parameters(build, message):
    with pytest.raises(js.ModelError, match=message):
        build()


def test_laws_are_immutable():
    with pytest.raises(AttributeError, match="immutable"):
        js.Exponential(rate=1).rate = 2


@pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")
@pytest.mark.parametrize("name", CASES)
def test_log_prob_is_the_log_of_the_density(name):
    law, density, _ = CASES[name]
    points = law.low + min(law.high - law.low, 1.3 * (law.mean - law.low)) * np.array(
        [[0.6, 0.72], [0.9, 0.99]]
    )
    with np.errstate(divide="ignore"):
        np.testing.assert_allclose(
            law.log_prob(points), np.log(density(points) / integral(law, density)), atol=1e-6
        )
    outside = law.log_prob(np.array([[law.low - 1, law.high + 1], [-np.inf, np.nan]]))
    np.testing.assert_array_equal(outside, [[-np.inf, -np.inf], [-np.inf, np.nan]])


def test_log_prob_at_an_atom_is_the_log_of_its_chance(either_precision):
    def chances(law, *points):
        return pytest.approx(np.exp(law.log_prob(np.array(points))), rel=1e-5)

    weighed, fixed = js.Empirical([1, 3, 3, 7], [1e-9, 1, 2, 1], scale=0.1), js.Deterministic(0.3)
    assert chances(weighed, 0.1, 0.3, 0.4, 0.7) == [2.5e-10, 0.75, 0, 0.25]
    assert chances(js.Empirical([0, 2, 2]), 0, 1, 2) == [1 / 3, 0, 2 / 3]
    assert chances(js.Mixture([fixed, js.Uniform(0, 4)], [1, 3]), 0.1 + 0.2, 1, 5) == [0.25, 0.75 / 4, 0]
    assert chances(js.Empirical([0, 1]).tilt(np.log(3)), 0, 1) == [0.25, 0.75]
    assert chances(js.Uniform(0, 1).tilt(1.0), 0.5) == [np.exp(0.5) / np.expm1(1)]


@pytest.mark.parametrize(
    "make",
    [
        lambda x: js.Gamma(mean=x, scv=x),
        lambda x: js.LogNormal(x, x, upper=5),
        lambda x: js.Weibull(2 * x, x),
        lambda x: js.PhaseType([x, 1 - x], [[-x, x], [0, -2]]),
        lambda x: js.Mixture(
            [js.Pert(0, x, 1), js.Normal(x, x, low=0), js.Deterministic(0.25)], [x, 1, x**2]
        ),
    ],
)
def test_a_score_is_the_slope_of_log_prob_whatever_else_is_outside_the_support(make):
    def total(x):
        return make(x).log_prob(np.array([0.25, 0.9, 3, -1]))[:3].sum()

    np.testing.assert_allclose(
        jax.jit(jax.grad(total))(0.6), (total(0.6 + 1e-6) - total(0.6 - 1e-6)) / 2e-6, 1e-6
    )
