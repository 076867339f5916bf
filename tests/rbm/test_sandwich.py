"""The parts that make a draw certain: the ceiling, the boxes of successive passes, and the lattice."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxsim as js
from jaxsim.core.batch import run
from jaxsim.core.draws import make_draws
from jaxsim.core.options import Options
from jaxsim.core.streams import Stream
from jaxsim.core.task import Starts, Task, specialise
from jaxsim.rbm.exact import lattice_step
from jaxsim.rbm.past import Look, ceiling
from jaxsim.rbm.plan import make_plan, motion_of
from jaxsim.rbm.sandwich import Box, narrow
from tests.checks import assert_law, assert_mean
from tests.rbm.models import PRODUCT, SYMMETRIC, TANDEM

KEY = jax.random.key(1)


def first_boxes(plan, batch, passes):
    def judge(stream, number, box, seen):
        return seen.at[number].set(jnp.stack([box.centre, box.radius])), number == passes - 1

    return make_draws(*narrow(plan, batch, judge, jnp.zeros((passes, 2, 2))))


def boxes_of(plan, n, passes):
    """The low and the high corners, by draw and pass."""
    task = Task(specialise(first_boxes, passes=passes), plan, starts=Starts(np.zeros(2)))
    seen = np.asarray(run(KEY, n, task, Options()).value)
    return seen[:, :, 0] - seen[:, :, 1], seen[:, :, 0] + seen[:, :, 1]


@pytest.mark.parametrize("model", [SYMMETRIC, PRODUCT])
def test_finer_passes_close_in_on_one_point(model):
    low, high = boxes_of(make_plan(model, np.zeros(2), None, 0.3, refining=True), 12, 3)
    assert (low.max(axis=1) <= high.min(axis=1)).all()
    assert np.median(high[:, 2] - low[:, 2]) < 2 * 0.3 / 256


@pytest.mark.slow
def test_passes_from_further_back_see_the_same_leaves():
    """If a pass halved a node whose minimum had been drawn, its copies would cross the earlier ones."""
    plan = make_plan(TANDEM, np.zeros(2), None, 0.1, refining=False)
    low, high = boxes_of(plan._replace(caution=np.float64(np.inf)), 60, 6)
    assert (np.diff(low, axis=1) >= -1e-12).all() and (np.diff(low, axis=1) > 0.01).any()
    assert (low[:, -1:] <= high).all()


def test_the_ceiling_lies_above_the_stationary_state():
    def ceilings(plan, batch):
        zeros = jnp.zeros(len(batch.active), jnp.int32)
        machine = ceiling(plan.motion, plan.past, plan.length, batch.max_steps)
        return make_draws(*batch.run(machine, Look(batch.streams, zeros, zeros)))

    plan = make_plan(TANDEM, np.zeros(2), None, 0.2, refining=False)
    room = (
        run(KEY, 300, Task(ceilings, plan), Options()).value
        - js.sample(KEY, TANDEM, 300, tolerance=0.2).value[0]
    )
    # The margin for what lies between the ends of cells is 1.8, so the rest of the bound is nearly reached.
    assert 0 < room.min() < 2.5


def test_the_lattice_step_is_gaussian_and_certain_only_where_the_box_agrees():
    motion = jax.tree.map(jnp.asarray, motion_of(PRODUCT))
    whiten, centre, radius = jnp.linalg.inv(motion.factor), jnp.array([3.0, 1.0]), jnp.array([0.1, 0.05])
    streams = Stream.from_key(jax.random.split(KEY, 50_000))

    @jax.jit
    def step(centre, radius):
        return jax.vmap(lambda s: lattice_step(s, motion, whiten, Box(centre, radius, 0.25, True)))(streams)

    ends = np.asarray(step(centre, 0 * radius)[0])
    noise = (ends - np.array([3 - 0.85 / 4, 1])) @ np.asarray(whiten).T / 0.5
    for column in (*noise.T, noise.sum(axis=1) / np.sqrt(2)):
        assert_law(column, stats.norm.cdf)
    assert_mean((noise**2).prod(axis=1), 1)
    certain = np.asarray(step(centre, radius)[1])
    assert 0.5 < certain.mean() < 0.9
    for signs in ([1, 1], [1, -1], [-1, 1], [-1, -1]):
        corner = np.asarray(step(centre + jnp.array(signs) * radius, 0 * radius)[0])
        np.testing.assert_allclose(corner[certain], ends[certain], atol=1e-12)
