"""On a CPU, masked lanes are the default only for the kinds of work in which they measured faster."""

import numpy as np
import pytest

import jaxsim as js
from jaxsim.core.options import Options
from jaxsim.core.program import choose_program
from jaxsim.fluid.forward import state_task
from jaxsim.fluid.stationary import stationary_task
from jaxsim.walks.boundary import boundary_task
from tests.fluid.networks import line, pair

RATES = np.linspace(3, 2, 10)
WALK = js.RandomWalk(js.Exponential(mean=1), drift=-1)
SKEWED = js.LogNormal(mean=1, scv=4, upper=200)


@pytest.mark.parametrize(
    ("task", "lanes"),
    [
        (lambda: boundary_task(WALK, js.Power(0.8)), 256),
        (lambda: boundary_task(WALK, js.Power(0.6)), 1),
        (lambda: stationary_task(line(RATES), Options()), 256),
        (lambda: stationary_task(line(RATES[:2]), Options()), 1),
        (lambda: stationary_task(line(RATES, SKEWED), Options()), 1),
        (lambda: state_task(line(RATES), Options(), 5.0, None), 256),
        (lambda: state_task(pair(), Options(), 5.0, None), 1),
    ],
)
def test_default_lanes(task, lanes):
    assert [choose_program(task(), Options(), n).lanes for n in (10**5, 1000)] == [lanes, 1]
