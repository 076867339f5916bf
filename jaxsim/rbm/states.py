"""The tasks of `sample` and `sample_at`."""

from typing import Any

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import Numbers, is_non_negative, is_traced, namespace, non_negative, require_float64
from jaxsim.core.options import Options
from jaxsim.core.task import Cost, Starts, Task
from jaxsim.paths.limits import require_precision
from jaxsim.rbm.exact import exactly
from jaxsim.rbm.model import ReflectedBrownianMotion, read_start, require_stable
from jaxsim.rbm.plan import least_tolerance, make_plan, predicted_nodes, scale
from jaxsim.rbm.sandwich import within_tolerance

DEFAULT_TOLERANCE = 0.005
"""As a share of the model's scale, for each station."""
_FIRST_EXACT_PASS = 0.002
_LEAST_EIGENVALUE = 1e-10


def stationary(model: ReflectedBrownianMotion, options: Options) -> Task:
    return _task(model, options, np.zeros(len(model.drift)), None, require_stable(model))


def at_time(model: ReflectedBrownianMotion, options: Options, *, time: Any, start: Any) -> Task:
    time = non_negative("time", time)
    start, valid = read_start(model, start)
    return _task(model, options, start, time, valid & is_non_negative(time))


def _task(model: ReflectedBrownianMotion, options: Options, start: Numbers, time: Any, valid: Any) -> Task:
    exact = options.tolerance == 0
    if exact:
        valid = valid & _require_full_rank(model)
        require_float64("Exact sampling (tolerance=0)")
    least = least_tolerance(model, start, time)
    share = _FIRST_EXACT_PASS if exact else DEFAULT_TOLERANCE * len(model.drift)
    tolerance = options.tolerance or namespace(least).maximum(share * scale(model, time), least)
    require_precision(tolerance, least)
    plan = make_plan(model, start, time, tolerance, refining=exact)
    work = predicted_nodes(model, time, plan)
    kernel = exactly if exact else within_tolerance
    cost = Cost(
        work,
        "Use a larger tolerance, or multilevel for a mean",
        64 + 8 * len(model.drift),
        masked=not exact and len(model.drift) <= 2,
    )
    return Task(kernel, plan, valid, cost, starts=Starts(start, start.ndim > 1))


def _require_full_rank(model: ReflectedBrownianMotion) -> Any:
    full = namespace(model.covariance).linalg.eigvalsh(model.free.correlation)[0] > _LEAST_EIGENVALUE
    if not is_traced(full) and not full:
        raise ModelError(
            "tolerance is 0, but the covariance is singular, and the exact method needs noise in every "
            "direction: give a tolerance above 0."
        )
    return full
