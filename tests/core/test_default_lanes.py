"""On a CPU, masked lanes are the default only for the kinds of work in which they measured faster."""

import numpy as np
import pytest

import jaxsim as js
from jaxsim.core.options import Options
from jaxsim.core.program import choose_program
from jaxsim.fluid.forward import state_task
from jaxsim.fluid.stationary import stationary_task
from jaxsim.walks.boundary import boundary_task
from tests.fluid.networks import line

RATES = np.linspace(3, 2, 10)
WALK = js.RandomWalk(js.Exponential(mean=1), drift=-1)
SKEWED = js.LogNormal(mean=1, scv=4, upper=200)


def ring(stations):
    source = js.Input(1, {0: js.Exponential(mean=1)})
    return js.FluidNetwork([source], [4] * stations, np.roll(np.eye(stations), 1, axis=1) / 2)


@pytest.mark.parametrize(
    ("task", "masked"),
    [
        (lambda: boundary_task(WALK, js.Power(0.8)), True),
        (lambda: boundary_task(WALK, js.Power(0.6)), False),
        (lambda: stationary_task(line(RATES), Options()), True),
        (lambda: stationary_task(line(RATES[:2]), Options()), False),
        (lambda: stationary_task(line(RATES, SKEWED), Options()), False),
        (lambda: state_task(line(RATES), Options(), 5.0, None), True),
        (lambda: state_task(ring(16), Options(), 5.0, None), True),
        (lambda: state_task(ring(17), Options(), 5.0, None), False),
        (lambda: stationary_task(ring(17), Options()), False),
        (lambda: state_task(line(RATES), Options(), 1e6, None), False),
    ],
)
def test_default_lanes(task, masked):
    batches = [(1000, 0), (10, 1000), (10, 0)]
    chosen = [choose_program(task(), Options(offset=offset), n).lanes.masked for n, offset in batches]
    assert chosen == [masked, masked, False]
