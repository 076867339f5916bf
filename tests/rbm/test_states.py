"""The law of `sample` and `sample_at`, within a tolerance and exact."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxsim as js
from jaxsim.core.batch import run
from jaxsim.core.options import Options
from jaxsim.rbm import states, theory
from tests.checks import assert_contract, assert_law, assert_lowers, assert_mean, assert_same_draws
from tests.rbm.models import INDEPENDENT, PRODUCT, SINGLE, SYMMETRIC, TANDEM

KEY = jax.random.key(0)


def altered(task, n, **changes):
    return run(KEY, n, task._replace(plan=task.plan._replace(**changes)), Options())


def short_sighted(model, n, tolerance):
    """Stationary draws that start two cells back, with no pilot, so that each is extended many times."""
    task = states.stationary(model, Options(tolerance=tolerance))
    past = task.plan.past._replace(fewest_cells=np.int32(2 if tolerance else 24))
    return np.asarray(altered(task, n, past=past, caution=np.float64(np.inf)).value.workload)


@pytest.fixture
def coarse_first_pass(monkeypatch):
    """Exact draws then need several passes, each of which inherits the leaves of those before."""
    monkeypatch.setattr(states, "_FIRST_EXACT_PASS", 0.4)


def assert_product_form(workload):
    shares = stats.expon.cdf(workload, scale=[0.5, 2])
    for column in shares.T:
        assert_law(column, stats.uniform.cdf)
    assert_mean(workload, [0.5, 2])
    assert_mean((shares - 0.5).prod(axis=1), 0)


def assert_independent_at(workload, time, start):
    for column, *numbers in zip(workload.T, [-1, 0.5], [1, 2], start, strict=True):
        assert_law(column, lambda x, numbers=numbers: theory.distribution_at(x, time, *numbers))


@pytest.mark.parametrize("tolerance", [0.001, 0])
def test_one_station_is_exponential(tolerance):
    assert_law(
        js.sample(KEY, SINGLE, 5000, tolerance=tolerance).value.workload[:, 0], stats.expon(0, 0.75).cdf
    )
    assert_law(short_sighted(SINGLE, 1500, tolerance)[:, 0], stats.expon(0, 0.75).cdf)


@pytest.mark.parametrize("tolerance", [None, 0])
@pytest.mark.parametrize(("drift", "time", "start"), [(-2, 0.4, 1.0), (1, 3, 0.0)])
def test_one_station_at_a_time(tolerance, drift, time, start):
    model = js.ReflectedBrownianMotion(drift, 3)
    draws = js.sample_at(KEY, model, 50_000, time=time, start=start, tolerance=tolerance)
    assert_law(draws.value.workload[:, 0], lambda x: theory.distribution_at(x, time, drift, 3, start))
    assert not draws.error_bound.any()


@pytest.mark.parametrize(("tolerance", "n"), [(0.1, 2000), pytest.param(0, 2000, marks=pytest.mark.slow)])
def test_symmetric_means(tolerance, n):
    draws = js.sample(KEY, SYMMETRIC, n, tolerance=tolerance)
    assert_mean(draws.value.workload, 5 / 12)
    assert (draws.error_bound <= tolerance).all() and (draws.value.workload >= 0).all()


@pytest.mark.parametrize(("tolerance", "n"), [(0.2, 800), pytest.param(0, 15, marks=pytest.mark.slow)])
def test_tandem(tolerance, n):
    workload = js.sample(KEY, TANDEM, n, tolerance=tolerance).value.workload
    assert_mean(workload, [0.5, 0.75])
    assert_law(workload[:, 0], stats.expon(0, 0.5).cdf)


@pytest.mark.parametrize(
    "either_lanes", ["masked lanes", pytest.param("a lone lane", marks=pytest.mark.slow)], indirect=True
)
def test_product_form(either_lanes):
    np.testing.assert_allclose(theory.product_form_means(PRODUCT), [0.5, 2])
    assert not theory.has_product_form(TANDEM)
    assert_product_form(np.asarray(js.sample(KEY, PRODUCT, 1000, tolerance=0.2).value.workload))


@pytest.mark.slow
def test_exact_draws_have_the_product_form():
    draws = js.sample(KEY, PRODUCT, 2000, tolerance=0)
    assert not draws.error_bound.any()
    assert_product_form(np.asarray(draws.value.workload))


@pytest.mark.parametrize(("tolerance", "n"), [(0.3, 300), (0, 60)])
def test_product_form_with_rare_branches_forced(tolerance, n, coarse_first_pass):
    assert_product_form(short_sighted(PRODUCT, n, tolerance))


def test_a_truncated_past_is_caught():
    task = states.stationary(PRODUCT, Options(tolerance=0.2))
    past = task.plan.past._replace(fewest_cells=np.int32(8))
    draws = altered(task, 1000, past=past, caution=np.float64(np.inf), tolerance=np.float64(np.inf))
    with pytest.raises(AssertionError):
        assert_product_form(np.asarray(draws.value.workload))


@pytest.mark.slow
def test_eight_stations_with_correlation():
    workload = js.sample(KEY, theory.symmetric(8, 0.1, -0.1), 80, tolerance=0.5).value.workload
    assert_mean(workload.mean(axis=1), 0.15)


@pytest.mark.parametrize(("tolerance", "n"), [(0.02, 5000), (0, 1000)])
def test_independent_stations_at_a_time(tolerance, n, coarse_first_pass):
    draws = js.sample_at(KEY, INDEPENDENT, n, time=0.3, start=[0.2, 0.6], tolerance=tolerance)
    assert_independent_at(np.asarray(draws.value.workload), 0.3, [0.2, 0.6])


def test_leaves_that_are_too_long_are_caught():
    task = states.at_time(INDEPENDENT, Options(tolerance=0.02), time=0.3, start=[0.2, 0.6])
    draws = altered(task, 5000, passes=task.plan.passes._replace(finest=np.array([0.3 / 32])))
    with pytest.raises(AssertionError):
        assert_independent_at(np.asarray(draws.value.workload), 0.3, [0.2, 0.6])


@pytest.mark.parametrize(("tolerance", "n"), [(0.05, 3000), (0, 500)])
def test_the_stationary_law_is_kept(tolerance, n):
    starts = np.random.default_rng(0).exponential([0.5, 2], (n, 2))
    later = np.asarray(
        js.sample_at(KEY, PRODUCT, n, time=0.7, start=starts, tolerance=tolerance).value.workload
    )
    assert_product_form(later)
    assert np.corrcoef(starts[:, 1], later[:, 1])[0, 1] > 0.8


def test_a_station_with_no_noise_of_its_own():
    """The second station drains at the rate 1 whatever the first does not, so the total is one queue."""
    model = js.ReflectedBrownianMotion([-2, 1], [[1, 0], [0, 0]], [[1, 0], [-1, 1]])
    workload = js.sample(KEY, model, 300, tolerance=0.5).value.workload
    assert_law(workload[:, 0], stats.expon(0, 0.25).cdf)
    assert_law(workload.sum(axis=1), stats.expon(0, 0.5).cdf)


def test_no_noise_at_all():
    model = js.ReflectedBrownianMotion([-1, 0.5], np.zeros((2, 2)), [[1, 0], [-1, 1]])
    assert not js.sample(KEY, model, 2).value.workload.any()
    later = js.sample_at(KEY, model, time=2, start=[1, 3])
    np.testing.assert_allclose(later.value.workload, [0, 3], atol=1e-12)


@pytest.mark.parametrize("tolerance", [None, 0])
def test_no_time_gives_the_start(tolerance):
    earlier = js.sample_at(KEY, TANDEM, time=0, start=[0, 1.5], tolerance=tolerance)
    assert js.sample_at(KEY, TANDEM, time=0, start=earlier).value.workload.tolist() == [0, 1.5]


def test_units_and_the_scale_of_columns_change_no_draw():
    model = js.ReflectedBrownianMotion([-16, -16], 64 * np.eye(2), [[2, -0.8], [-0.4, 4]])
    draws, scaled = js.sample(KEY, SYMMETRIC, 5), js.sample(KEY, model, 5)
    assert_same_draws(4 * draws.value.workload, scaled.value.workload)
    assert (draws.error_bound <= 0.008).all()


def test_a_hundredth_of_the_tolerance_takes_under_ten_times_the_steps():
    coarse, fine = (js.sample(KEY, SYMMETRIC, 30, tolerance=t).steps.mean() for t in (0.01, 0.0001))
    assert fine < 10 * coarse


@pytest.mark.slow
def test_single_precision(float32):
    workload = js.sample(KEY, PRODUCT, 500, tolerance=0.2).value.workload
    assert workload.dtype == np.float32
    assert_product_form(np.asarray(workload))


def test_traced_models_yield_statuses():
    def draw(drift, variance, spill):
        model = js.ReflectedBrownianMotion([drift, -1], jnp.eye(2) * variance, [[1, -spill], [-spill, 1]])
        return js.sample(KEY, model, tolerance=0.1)

    numbers = np.array([(-1, 1, 0.2), (1, 1, 0.2), (-1, -1, 0.2), (-1, 1, -0.2), (-1, 1, 2), (-1, 1e14, 0.2)])
    draws = jax.jit(jax.vmap(draw))(*numbers.T)
    assert draws.status.tolist() == [0, *[js.Status.INVALID_MODEL] * 4, js.Status.HOPELESS]
    assert_same_draws(draws.value.workload[0], js.sample(KEY, SYMMETRIC, tolerance=0.1).value.workload)


def test_contract_within_a_tolerance():
    assert_contract(lambda key, n, **options: js.sample(key, SYMMETRIC, n, tolerance=2, **options), n=6)


@pytest.mark.slow
def test_contract_of_exact_draws(coarse_first_pass):
    at = functools.partial(js.sample_at, time=0.01, start=[0.1, 0.5], tolerance=0)
    assert_contract(lambda key, n, **options: at(key, SYMMETRIC, n, **options), n=6)


def test_lowers(float32):
    assert_lowers(lambda key, n, **options: js.sample(key, SYMMETRIC, n, **options))
    assert_lowers(lambda key, n, **options: js.sample_at(key, SYMMETRIC, n, time=1, **options))


def test_exact_draws_lower_for_cuda():
    assert_lowers(lambda key, n, **options: js.sample(key, SYMMETRIC, n, tolerance=0, **options), ("cuda",))
