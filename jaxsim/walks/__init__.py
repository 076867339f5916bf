"""Maxima and certified pasts of random walks."""

from typing import Any

from jaxsim.core.errors import ModelError
from jaxsim.core.options import Options
from jaxsim.core.task import Samplers, Task
from jaxsim.walks.boundary import boundary_task
from jaxsim.walks.boundary_plan import Power
from jaxsim.walks.maximum import maximum_task
from jaxsim.walks.model import RandomWalk


def _maximum(walk: RandomWalk, options: Options, boundary: Any) -> Task:
    if boundary is None:
        return maximum_task(walk)
    if not isinstance(boundary, Power):
        raise ModelError(f"boundary is {boundary!r:.60}: give Power(alpha), or None for a flat one.")
    return boundary_task(walk, boundary)


SAMPLERS: Samplers = {RandomWalk: {"sample_maximum": _maximum}}
__all__ = ["Power", "RandomWalk"]
