"""Stationary means of reflected Brownian motion with no bias, by a random threshold.

As in section 4.1 of Blanchet and Chen, the draw is refined until it is certain whether f lies above the
threshold. Ours is uniform on the interval that a first, coarse pass leaves for f. So f may have either sign,
and the variance exceeds that of exact draws by little more than the square of that interval's half-width.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core.batch import run
from jaxsim.core.draws import Draws, make_draws
from jaxsim.core.errors import ModelError
from jaxsim.core.lanes import Batch, select
from jaxsim.core.numbers import epsilon, is_positive, is_traced, positive, require_float64
from jaxsim.core.options import Options
from jaxsim.core.streams import Stream
from jaxsim.core.task import Cost, Starts, Task, specialise
from jaxsim.estimators.arguments import Functional
from jaxsim.rbm.model import ReflectedBrownianMotion, require_stable
from jaxsim.rbm.plan import Plan, make_plan, predicted_nodes, scale
from jaxsim.rbm.sandwich import Box, narrow

# The first pass's tolerance, as a share of the model's scale.
_FIRST_PASS = 0.1


class _Verdict(NamedTuple):
    """f lies within `half_width` of `middle`. `side` is +1 above the threshold and −1 below it."""

    middle: Array
    half_width: Array
    side: Array
    too_steep: Array


def threshold_values(
    key: Array,
    model: ReflectedBrownianMotion,
    f: Callable[..., Any],
    n: int,
    lipschitz: Any,
    options: Options,
) -> tuple[Array, Array]:
    """Independent values whose mean is the stationary E f, and the steps that each took."""
    if lipschitz is None:
        raise ModelError("unbiased needs a bound on how fast f changes: give lipschitz.")
    lipschitz = positive("lipschitz", lipschitz)
    valid = require_stable(model) & is_positive(lipschitz)
    require_float64("unbiased")
    empty = np.zeros(len(model.drift))
    plan = make_plan(model, empty, None, _FIRST_PASS * scale(model, None), refining=True)
    cost = Cost(4 * predicted_nodes(model, None, plan), "Use multilevel", 64 + 8 * len(model.drift))
    task = Task(
        specialise(_thresholds, f=Functional(f)), (plan, lipschitz), valid, cost, starts=Starts(empty)
    )
    draws = run(key, n, task, options)
    values, too_steep = draws.value
    if is_traced(values):
        return jnp.where(too_steep.any(), jnp.nan, values), draws.steps
    if np.any(too_steep) and np.isfinite(values).all():
        raise ModelError(
            f"lipschitz is {lipschitz:g}, but f changed faster in {np.sum(too_steep):,} draws: "
            "give a larger constant. For an f with jumps, use sample with tolerance=0."
        )
    return values, draws.steps


def _thresholds(numbers: tuple[Plan, Array], batch: Batch, f: Functional) -> Draws:
    plan, lipschitz = numbers

    def judge(stream: Stream, number: Array, box: Box, verdict: _Verdict) -> tuple[_Verdict, Array]:
        value, doubt = f(box.centre), lipschitz * box.radius.max()
        middle, half_width = select(number == 0, (value, doubt), verdict[:2])
        above = value - middle - half_width * (2 * stream.child(1).uniform() - 1)
        # Copies that have met still differ by rounding, which no finer pass removes.
        size = lipschitz * (plan.tolerance / _FIRST_PASS + box.centre.max()) + abs(middle)
        rounding = 256 * epsilon() * size
        too_steep = (abs(value - middle) > half_width + doubt + rounding).any()
        undecided = (abs(above) < doubt - rounding).any()
        return _Verdict(middle, half_width, jnp.sign(above), too_steep), too_steep | ~undecided

    zeros = jnp.zeros(jax.eval_shape(f, plan.motion.drift).shape)
    verdicts, steps, status = narrow(
        plan, batch, judge, _Verdict(zeros, jnp.zeros(()), zeros, jnp.bool_(False))
    )
    values = jax.vmap(lambda verdict: verdict.middle + verdict.half_width * verdict.side)(verdicts)
    return make_draws((values, verdicts.too_steep), steps, status)
