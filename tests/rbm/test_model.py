"""Bad input is refused at once, with its cause."""

import re

import jax
import numpy as np
import pytest

import jaxsim as js
from jaxsim.core.options import Options
from jaxsim.rbm import path, states
from tests.rbm.models import INDEPENDENT, SYMMETRIC

KEY, EYE = jax.random.key(0), np.eye(2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([-1, -1], [[1, 0.5], [0, 1]]), r"not symmetric: covariance\[0\]\[1\] is 0.5"),
        (([-1, -1], [[1, 2], [2, 1]]), "not positive semidefinite.*-1"),
        (([-1, -1], [[1e12, 2e6], [2e6, 1]]), "not positive semidefinite"),
        (([-1, -1], [[0, 0.1], [0.1, 1]]), "not positive semidefinite"),
        (([-1, -1], [[1, 0], [0, -1]]), "variance of station 1 is -1"),
        (([-1, -1], [1, 1]), "2 rows of 2"),
        (([-1, np.nan], EYE), r"drift\[1\] is nan"),
        (([], []), "0 stations"),
        (([-1, -1], EYE, [[1, 0.2], [0.2, 1]]), "signs look flipped"),
        (([-1, -1], EYE, [[1, -0.2], [0.2, 1]]), r"reflection\[1\]\[0\] is 0.2.*matrix P.$"),
        (([-1, -1], EYE, [[1, -1], [-1, 1]]), "spectral radius 1"),
        (([-1, -1], EYE, [[1e-320, -1], [-1, 1]]), "spectral radius inf"),
        (([-1, -1], EYE, [[0, 0.2], [0.2, 0]]), r"reflection\[0\]\[0\] is 0"),
        (([-1, -1], EYE, np.eye(3)), "reflection has shape"),
    ],
)
def test_bad_models(arguments, message):
    with pytest.raises(js.ModelError, match=message):
        js.ReflectedBrownianMotion(*arguments)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: js.sample(KEY, INDEPENDENT), "unstable: station 1 .* is 0.5"),
        (lambda: js.sample(KEY, js.ReflectedBrownianMotion(0, 1, names=["desk"])), 'station "desk"'),
        (lambda: js.sample_at(KEY, SYMMETRIC, time=1, start=[1, -2]), "station 1 is -2.*orthant"),
        (lambda: js.sample_at(KEY, SYMMETRIC, time=1, start=np.ones((5, 2))), "5 states"),
        (lambda: js.sample_at(KEY, SYMMETRIC, time=-1), "time is -1"),
        (lambda: js.sample(KEY, SYMMETRIC, tolerance=-1), "tolerance is -1"),
        (lambda: js.sample(KEY, SYMMETRIC, tolerance=1e-300), "float64 cannot honour"),
        (
            lambda: js.sample(KEY, js.ReflectedBrownianMotion([-1, -1], np.ones((2, 2))), tolerance=0),
            "singular",
        ),
        (
            lambda: js.sample(KEY, js.ReflectedBrownianMotion(-np.ones(99), np.eye(99)), tolerance=1e-6),
            "hopeless",
        ),
        (lambda: js.sample_path(KEY, SYMMETRIC, horizon=1, tolerance=0), "no exact method.*sample_at"),
        (lambda: js.sample_path(KEY, SYMMETRIC, horizon=1, tolerance=1e-5), "GB.*times="),
        (lambda: js.sample_path(KEY, SYMMETRIC, horizon=1, times=[0.5, 2]), r"times\[1\] is 2"),
        (lambda: js.sample_path(KEY, SYMMETRIC, horizon=1, times=[]), "empty"),
        (lambda: js.sample_path(KEY, SYMMETRIC, horizon=0), "horizon is 0"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(js.ModelError, match=message):
        call()


def test_exact_draws_need_float64(float32):
    with pytest.raises(js.ModelError, match="needs float64"):
        js.sample(KEY, SYMMETRIC, tolerance=0)


@pytest.mark.parametrize(
    "task",
    [
        lambda options: states.stationary(SYMMETRIC, options),
        lambda options: path.path_task(SYMMETRIC, options, horizon=3, start=None),
        lambda options: path.path_task(SYMMETRIC, options, horizon=3, start=None, times=[1]),
    ],
)
def test_the_tolerance_that_a_refusal_offers_will_do(task, float32):
    with pytest.raises(js.ModelError) as refusal:
        task(Options(tolerance=1e-9)).cost.admit(100)
    offered = float(re.search(r"tolerance of (\S+) or more", str(refusal.value))[1])
    task(Options(tolerance=offered)).cost.admit(100)
    with pytest.raises(js.ModelError):
        task(Options(tolerance=offered / 2)).cost.admit(100)
