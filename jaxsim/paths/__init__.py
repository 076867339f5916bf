"""Brownian, stable and CGMY paths, each within a guaranteed distance of an exact one."""

from jaxsim.core.task import Samplers
from jaxsim.paths import brownian, levy
from jaxsim.paths.model import CGMY, BrownianMotion, StableProcess

SAMPLERS: Samplers = {
    BrownianMotion: {"sample_path": brownian.path_task},
    StableProcess: {"sample_path": levy.path_task},
    CGMY: {"sample_path": levy.path_task},
}
__all__ = ["CGMY", "BrownianMotion", "StableProcess"]
