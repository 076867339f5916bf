"""Statistical checks, and the contract of the verbs.

Each check fails by chance with probability about ALPHA, so a suite of 2,000 of them fails under once in
1,000 seeds. A check of several columns shares its ALPHA among them.
"""

import contextlib
from unittest import mock

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxsim as js
from jaxsim.core import program

ALPHA = 5e-7


def optimised(function):
    """`jax.jit` for a test's own code that would take longer to run unoptimised than to optimise."""
    return jax.jit(function, compiler_options={"xla_backend_optimization_level": 1})


def assert_mean(values, expected, expected_stderr=0.0, slack=0.0):
    """Column means equal `expected`, itself known to `expected_stderr`, up to a stated bias `slack`."""
    values = np.asarray(values, float)
    stderr = np.hypot(values.std(axis=0, ddof=1) / np.sqrt(len(values)), expected_stderr)
    allowed = stats.norm.isf(ALPHA / 2 / values[0].size) * stderr + slack + 1e-12
    means = values.mean(axis=0)
    assert (np.abs(means - expected) <= allowed).all(), f"means {means}, expected {expected} ± {allowed}"


def assert_ratio(numerators, denominators, expected, expected_stderr=0.0):
    """The ratio of the columns' means equals `expected`, itself known to `expected_stderr`."""
    denominators = np.asarray(denominators, float)
    excess = np.asarray(numerators, float) - np.asarray(expected) * denominators
    assert_mean(excess / denominators.mean(axis=0), 0, expected_stderr)


def assert_probability(happened, chance):
    happened = np.asarray(happened)
    p = stats.binomtest(int(happened.sum()), happened.size, float(chance)).pvalue
    assert p > ALPHA, f"frequency {happened.mean()}, expected {chance}, p = {p}"


def assert_law(values, cdf):
    """Kolmogorov–Smirnov against a continuous distribution function."""
    p = stats.kstest(np.asarray(values, float), cdf).pvalue
    assert p > ALPHA, f"Kolmogorov–Smirnov p = {p}"


def assert_same_law(first, second):
    """Two independent samples share a law, which may have atoms."""
    p = stats.ks_2samp(np.asarray(first, float), np.asarray(second, float), method="asymp").pvalue
    assert p > ALPHA, f"two-sample Kolmogorov–Smirnov p = {p}"


def assert_counts(values, pmf):
    """Chi-square of integers against pmf[0], pmf[1], …. Rare values and all larger ones share a cell."""
    values, pmf = np.asarray(values), np.asarray(pmf, float)
    assert (values >= 0).all()
    common = np.flatnonzero(pmf * len(values) >= 20)
    observed = np.bincount(values, minlength=len(pmf))[common].astype(float)
    expected = pmf[common] * len(values)
    rest = len(values) - observed.sum(), len(values) - expected.sum()
    if rest[1] >= 20:
        observed, expected = np.append(observed, rest[0]), np.append(expected, rest[1])
    else:
        observed[-1], expected[-1] = observed[-1] + rest[0], expected[-1] + rest[1]
    p = stats.chisquare(observed, expected).pvalue
    assert p > ALPHA, f"chi-square p = {p}"


def assert_same_draws(first, second, rtol=1e-9):
    for a, b in zip(jax.tree.leaves(first), jax.tree.leaves(second), strict=True):
        np.testing.assert_allclose(a, b, rtol=rtol, atol=rtol)


def rows(draws, index):
    return jax.tree.map(lambda x: np.asarray(x)[index], draws)


@contextlib.contextmanager
def compiling_at_most(count):
    """Fails if more than `count` new programs of samplers are traced inside."""
    batch = program.Batch
    chex.clear_trace_counter()
    with mock.patch.object(program, "Batch", chex.assert_max_traces(lambda *fields: batch(*fields), count)):
        yield


SLOW_IF_TRACED = pytest.mark.parametrize("traced", [False, pytest.param(True, marks=pytest.mark.slow)])
"""For the contract of a verb whose masked lanes another test compiles, and compares with one lane."""


def assert_contract(verb, n=24, traced=True):
    """`verb(key, n, **options)` keeps the contract, in one lane and, if `traced`, masked under `vmap`."""
    key = jax.random.key(11)
    draws = verb(key, n)
    assert draws.ok.all()
    assert_same_draws(verb(key, n // 2), rows(draws, slice(n // 2)))
    assert_same_draws(verb(jax.random.fold_in(key, 3), None), rows(draws, 3))
    if traced:
        both = jax.jit(jax.vmap(lambda key: verb(key, n, lanes=4)))(jnp.stack([jax.random.key(12), key]))
        assert_same_draws(rows(both, 1), draws)

    budget = int(np.max(draws.steps)) - 1
    with pytest.raises(js.UnfinishedError, match="max_steps") as error:
        verb(key, n, max_steps=budget)
    cut = error.value.draws
    np.testing.assert_array_equal(cut.ok, draws.steps <= budget)
    assert (np.asarray(cut.status)[~cut.ok] == js.Status.OUT_OF_STEPS).all()
    assert_same_draws(rows(cut, np.asarray(cut.ok)), rows(draws, np.asarray(cut.ok)))


def assert_lowers(verb, platforms=("cuda", "tpu")):
    """`verb(key, n, **options)` exports on the plain path. `jax.export` refuses host callbacks."""
    sampler = jax.jit(lambda key: verb(key, 256, lanes=64).value)
    exported = jax.export.export(sampler, platforms=platforms)(jax.random.key(0))
    assert exported.platforms == platforms
    text = exported.mlir_module()
    assert "tpu" not in platforms or "f64>" not in text
    assert_full_precision(text)


def assert_full_precision(text):
    """Left alone, an accelerator multiplies float32 matrices in fewer bits."""
    products = [line for line in text.splitlines() if "stablehlo.dot" in line and "f32>" in line]
    assert all("precision = [HIGHEST, HIGHEST]" in line for line in products), products
