"""Running a sampler whose work nothing predicts."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core.batch import run
from jaxsim.core.draws import Draws, Status
from jaxsim.core.errors import HopelessError, UnfinishedError
from jaxsim.core.numbers import is_traced, whole_number
from jaxsim.core.options import Options
from jaxsim.core.program import default_lanes, first_device
from jaxsim.core.task import Cost, Task
from jaxsim.custom.states import size_of

DEFAULT_STEPS = 10**7
"""Nothing vouches that a user's draw ends, so its default budget is one that runs out in seconds."""
# With more numbers, eight lanes outgrow a core's cache.
_MOST_IN_MASKED_LANES = 2**12
# A smaller batch fails nearly as soon as its first draw does, and would leave masked lanes mostly idle.
_A_BATCH = 16
# A step on so many numbers takes about as long as an event of a network.
_NUMBERS_IN_AN_EVENT = 256


def cost_of(state: Any, remedy: str) -> Cost:
    """For draws with such a state. The `remedy` is for one that does not end."""
    size = size_of(state)
    return Cost(1.0, remedy, 16 + size, masked=size <= _MOST_IN_MASKED_LANES)


def run_own(key: Array, n: int | None, task: Task, options: Options) -> Draws:
    """As `run`, with a default budget, and with the task's remedy for draws that do not end."""
    try:
        return _probed(key, n, task, options)
    except UnfinishedError as error:
        if np.all(error.draws.status == Status.OUT_OF_STEPS):
            raise UnfinishedError(f"{error} {task.cost.remedy}.", error.draws) from None
        raise


def _probed(key: Array, n: int | None, task: Task, options: Options) -> Draws:
    """The first draw of a concrete batch is tried alone, to size the chunks and to fail early."""
    is_default, count = options.max_steps is None, 1 if n is None else whole_number("n", n, least=0)
    options = dataclasses.replace(options, max_steps=DEFAULT_STEPS) if is_default else options
    if count < _A_BATCH:
        return run(key, n, task, options)
    if task.cost.masked and options.lanes is None:
        options = dataclasses.replace(options, lanes=default_lanes(first_device(options.devices)))
    if is_traced(key, task.plan, options.max_steps, jnp.zeros(())):
        return run(key, n, task, options)
    first = run(key, 1, task, dataclasses.replace(options, throw=False, progress=False))
    if is_default and options.throw and np.asarray(first.status)[0] == Status.OUT_OF_STEPS:
        raise HopelessError(
            f"The first draw did not end in {DEFAULT_STEPS:,} steps. {task.cost.remedy}, or pass a larger "
            "max_steps."
        )
    events = np.asarray(first.steps)[0] / _NUMBERS_IN_AN_EVENT * task.cost.width
    return run(key, n, task._replace(cost=task.cost._replace(steps=events)), options)
