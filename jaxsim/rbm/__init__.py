"""Reflected Brownian motion: paths and states within a tolerance, and exact states."""

from jaxsim.core.submodules import at_first_use
from jaxsim.core.task import Samplers
from jaxsim.rbm import path, states
from jaxsim.rbm.model import ReflectedBrownianMotion

SAMPLERS: Samplers = {
    ReflectedBrownianMotion: {
        "sample": states.stationary,
        "sample_at": states.at_time,
        "sample_path": path.path_task,
    }
}
__all__ = ["ReflectedBrownianMotion"]
__getattr__ = at_first_use(__name__, "theory")
