"""Reflected paths, stored or at chosen times."""

import jax
import numpy as np
import pytest

import jaxsim as js
from jaxsim.paths.tree import REACH
from jaxsim.rbm import theory
from jaxsim.rbm.plan import sensitivity
from tests.checks import assert_contract, assert_law, assert_lowers, rows
from tests.rbm.models import INDEPENDENT, LINE, PRODUCT, SYMMETRIC

KEY = jax.random.key(2)
TIMES = [0.77, 0, 2, 0.3, 0.3, 1, 1 + 1e-9]


def reflected(free, reflection):
    """The reflection of a finely sampled path, as the fixed point of Harrison and Reiman's map."""
    spill, push = np.eye(len(reflection)) - reflection, np.zeros_like(free)
    for _ in range(60):
        push = np.maximum.accumulate(np.maximum(push @ spill.T - free, 0), axis=0)
    return free + push @ reflection.T


def test_the_path_is_the_reflection_of_its_input_between_its_points_too():
    path = js.sample_path(KEY, PRODUCT, horizon=2, start=[0.2, 0], tolerance=3).value
    times = np.linspace(0, 2, 64 * (len(path.times) - 1) + 1)
    free = np.stack([np.interp(times, path.times, column) for column in path.free.T], axis=1)
    np.testing.assert_allclose(path(times), reflected(free + [0.2, 0], PRODUCT.reflection), atol=1e-9)
    np.testing.assert_allclose(path(path.times), path.values, atol=1e-12)


@pytest.mark.slow
def test_the_bound_is_real_on_a_line():
    coarse, fine = (js.sample_path(KEY, LINE, 6, horizon=2, tolerance=t) for t in (4, 0.2))
    assert (coarse.error_bound <= 4).all() and (fine.error_bound <= 0.2).all()
    distance = abs(coarse.value(fine.value.times[0, ::4]) - fine.value.values[:, ::4]).max(axis=(1, 2))
    assert (distance <= coarse.error_bound + fine.error_bound).all() and distance.min() > 0.1
    finest = js.sample_path(KEY, LINE, 2, horizon=2, tolerance=0.02, times=TIMES)
    assert abs(rows(fine.value, slice(2))(TIMES) - finest.value.values).max() <= 0.22


def test_the_bound_allows_for_the_worst_input_on_a_line():
    """An input within 1 of 0 moves the last of d stations by 2d, though the spectral radius is 0."""
    calm = np.array([[0, 0, 0, 0]] * 3 + [[-9, 0, 0, 9]], float)
    wobble = np.array([[0], [-1], [1], [1]])
    moved = reflected(calm + wobble, LINE.reflection) - reflected(calm, LINE.reflection)
    assert moved[-1, -1] == 8
    np.testing.assert_allclose(sensitivity(LINE), REACH * np.array([2, 4, 6, 8]))


@pytest.mark.slow
def test_chosen_times_give_the_stored_path():
    for model, tolerance in ((PRODUCT, 3), (SYMMETRIC, 0.1)):
        asked = {"horizon": 2, "start": np.arange(20).reshape(10, 2) / 40, "tolerance": tolerance}
        whole, chosen = (js.sample_path(KEY, model, 10, **asked, times=times) for times in (None, TIMES))
        np.testing.assert_allclose(chosen.value.values, whole.value(TIMES), atol=1e-10)
        np.testing.assert_array_equal(chosen.error_bound, whole.error_bound)
    np.testing.assert_array_equal(chosen.value(0.3), chosen.value.values[:, 3])
    with pytest.raises(js.ModelError, match="time 0.5.*times="):
        chosen.value(0.5)


def test_a_tolerance_far_beyond_a_stored_path_refines_the_same_one():
    coarse, fine = (
        js.sample_path(KEY, PRODUCT, 2, horizon=2, tolerance=t, times=TIMES) for t in (1e-3, 2e-5)
    )
    assert 0 < abs(coarse.value.values - fine.value.values).max() <= 1e-3 + 2e-5


@pytest.mark.slow
def test_traced_times_in_single_precision(float32):
    """The tree is deeper than float32 can count."""

    def draw(times):
        return js.sample_path(KEY, SYMMETRIC, 3, horizon=2, tolerance=0.002, times=times).value.values

    coarse = js.sample_path(KEY, SYMMETRIC, 3, horizon=2, tolerance=0.02, times=[0.5, 2]).value.values
    assert abs(jax.jit(draw)(np.array([0.5, 2])) - coarse).max() <= 0.022


def test_law_at_chosen_times():
    path = js.sample_path(KEY, INDEPENDENT, 600, horizon=2, start=[1, 0], tolerance=0.2, times=TIMES).value
    for time in (0.3, 2):
        for column, *numbers in zip(path(time).T, [-1, 0.5], [1, 2], [1, 0], strict=True):
            assert_law(
                column, lambda x, time=time, numbers=numbers: theory.distribution_at(x, time, *numbers)
            )


@pytest.mark.parametrize("times", [None, TIMES])
def test_contract(times):
    asked = {"horizon": 2, "tolerance": 3, "times": times}
    assert_contract(lambda key, n, **options: js.sample_path(key, PRODUCT, n, **asked, **options), n=6)


@pytest.mark.parametrize("times", [None, TIMES])
def test_lowers(times, float32):
    asked = {"horizon": 2, "tolerance": 3, "times": times}
    assert_lowers(lambda key, n, **options: js.sample_path(key, PRODUCT, n, **asked, **options))
