"""Samplers of a user's own, on the lanes and under the contract of the built-in ones."""

from jaxsim.core.task import Samplers
from jaxsim.custom.driver import run_own
from jaxsim.custom.lagged import Chain
from jaxsim.custom.loops import Loop, Rejection, loop_task
from jaxsim.custom.past import BoundedChain, MonotoneChain, past_task

SAMPLERS: Samplers = {
    Rejection: {"sample": loop_task},
    Loop: {"sample": loop_task},
    MonotoneChain: {"sample": past_task},
    BoundedChain: {"sample": past_task},
}
__all__ = ["BoundedChain", "Chain", "Loop", "MonotoneChain", "Rejection", "run_own"]
