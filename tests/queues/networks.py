"""Networks that share compiled programs, and a way into the sampler's rare branches."""

import jax
import numpy as np

import jaxsim as js
from jaxsim.core.batch import run
from jaxsim.core.options import Options
from jaxsim.queues import theory
from jaxsim.queues.tasks import stationary_task
from tests.checks import assert_counts

KEY = jax.random.key(0)


def pair(rates=(0.225, 0.717), routing=((0, 0.11), (0.1, 0)), speeds=(1.0, 1.0)):
    """Two exponential stations; by default the first column of Blanchet and Chen's Table 1."""
    return js.QueueNetwork(*([js.Exponential(rate=r) for r in row] for row in (rates, speeds)), routing)


GAMMA = js.QueueNetwork(
    [js.Gamma(1, 0.5), js.Gamma(2, 2), None],
    [js.Gamma(1.2, 2), js.Gamma(0.9, 0.25), js.Gamma(0.6, 3)],
    [[0, 0.5, 0.2], [0.2, 0, 0.3], [0.3, 0, 0]],
    servers=[3, 2, 1],
)


def planned(net, n, *, bound=0.9, horizon=1, task=stationary_task, change=lambda plan: plan, lanes=None):
    """Draws under another plan; by default a tiny first horizon, and nine ceilings in ten tested."""
    made = task(net, Options(), bound)
    plans = [change(plan._replace(horizon=np.int32(horizon))) for plan in made.plan[0]]
    return run(KEY, n, made._replace(plan=(plans, made.plan[1])), Options(lanes=lanes))


def assert_product_form(net, customers):
    """Each station's law, and the joint law of each station with the next."""
    customers, pmf = np.asarray(customers), theory.product_form(net, 100)
    for here in np.flatnonzero(net.loads > 0):
        assert_counts(customers[:, here], pmf[:, here])
        there = (here + 1) % len(net.loads)
        cells = np.minimum(customers[:, here], 99) * 100 + np.minimum(customers[:, there], 99)
        assert_counts(cells, np.outer(pmf[:, here], pmf[:, there]).ravel())
