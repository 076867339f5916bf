"""Single servers in a line, which have a ceiling of their own."""

import collections

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from jaxsim.core import planning
from jaxsim.core.options import Options
from jaxsim.core.streams import draw_streams
from jaxsim.queues import plan as plan_module
from jaxsim.queues.line import Line
from jaxsim.queues.plan import make_plans, may_be_line
from jaxsim.queues.stationary import NOBODY
from jaxsim.queues.tasks import stationary_task
from tests.checks import assert_mean, assert_same_draws, optimised
from tests.queues.networks import KEY, assert_product_form, planned

# The customers go 2, 0, 3, 1.
ROUTING = np.zeros((4, 4))
ROUTING[[2, 0, 3], [0, 3, 1]] = 1


def line(loads=(0.3, 0.7, 0.2, 0.3), routing=ROUTING):
    arrivals = [None, None, js.Exponential(rate=1), None]
    return js.QueueNetwork(arrivals, [js.Exponential(mean=load) for load in loads], routing)


def plan(net, bound=0.9):
    return make_plans(net, bound)[0][0]


def as_line(net, options, bound):
    """The task under the line's ceiling, whichever is cheaper."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(planning, "_remembered", collections.OrderedDict())
        patch.setattr(plan_module, "_DRAINS_OF_A_LINE", 0.0)
        task = stationary_task(net, options, bound)
    assert isinstance(task.plan[0][0].walk, Line)
    return task


def line_walk():
    return as_line(line(), Options(), 0.9).plan[0][0].walk


def test_the_cheaper_ceiling_is_chosen():
    assert may_be_line(line()) and not may_be_line(line(routing=ROUTING * 0.9))
    assert isinstance(plan(line((0.6, 0.95, 0.6, 0.6)), 0.1).walk, Line)
    assert not isinstance(plan(line((0.3, 0.2, 0.95, 0.25)), 0.1).walk, Line)
    assert not isinstance(plan(line((0.6, 0.95, 0.6, 0.6), ROUTING * 0.999), 0.1).walk, Line)


@pytest.mark.parametrize("loads", [(0.3, 0.7, 0.2, 0.3), (0.6, 0.2, 0.3, 0.5)])
def test_product_form_with_rare_branches_forced(loads):
    assert_product_form(line(loads), planned(line(loads), 2500, task=as_line).value.customers)


def test_starting_further_back_gives_the_same_draw():
    near, far = (planned(line(), 100, bound=1e-7, horizon=first, task=as_line) for first in (1, 30_000))
    assert (near.steps < far.steps).all()
    assert_same_draws(near.value, far.value, rtol=0)


@optimised
def tilted_blocks(walk, tilt):
    start = walk.question(walk.at_zero(jax.tree.map(lambda x: x[0], draw_streams(KEY, None)), NOBODY), 1)[0]
    streams = draw_streams(KEY, jnp.arange(5000))
    return jax.vmap(lambda stream: walk.block(stream, jnp.int32(0), start, tilt))(streams)


@pytest.mark.parametrize("tilt", [4, 6, 7], ids=["arrivals", "last server", "first server"])
def test_log_ratios_weigh_back_and_bound_every_stretch(tilt):
    walk, node = line_walk(), tilt % 5
    if tilt == 7:
        walk = walk._with(hazards=jnp.asarray(walk.hazards).at[tilt].set(0.2))
    events, steps = jax.device_get(tilted_blocks(walk, jnp.int32(tilt)))
    own, gaps = events.stream == node, events.duration
    # The node's first two activities, or as many as the block holds: a stopping time.
    early = own & (np.cumsum(own, axis=1) <= 2)
    weights = np.exp(-np.where(early, steps.log_ratio[..., tilt], 0).sum(axis=1))
    assert_mean(weights, 1)
    mean = [*line().mean_services, 1][node]
    assert_mean(weights * np.where(early, gaps - mean, 0).sum(axis=1), 0)

    hazard = float(walk.hazards[tilt])
    slope, log_norm = float(walk.slopes[tilt]), float(walk.log_norms[tilt])
    for row in range(200):
        gains = np.cumsum(np.append(0, slope * gaps[row, own[row]] - log_norm))
        chances = hazard * (1 - hazard) ** np.arange(len(gains) - 1)
        mixture = chances @ np.exp(gains[-1] - gains[:-1]) + 1 - chances.sum()
        assert steps.log_ratio[row, :, tilt].sum() == pytest.approx(np.log(mixture), abs=1e-6)


def test_the_ceiling_covers_the_worst_past_that_passes():
    """The source rushes and every server stalls, each by as much as its level lets it."""
    walk = line_walk()
    slopes, log_norms = walk.slopes.reshape(2, 5), walk.log_norms.reshape(2, 5)
    rush = walk.levels[4] / -log_norms[0, 4]
    stalls = (walk.levels - np.log(walk.hazards))[5:9] / slopes[1, :4] / walk.speeds[:4]
    # A stall loses the pace, which is what arrivals may bring in that time and a little more.
    worst = rush + walk.pace * stalls.sum()
    assert worst < walk.total < worst + 7
