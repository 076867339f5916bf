"""Infinite-server queues: the exact steady state and departures, large deviations and rare events."""

from jaxsim.core.task import Samplers
from jaxsim.infinite_server.deviations import decay_rate, most_likely_path, surface_rate
from jaxsim.infinite_server.events import Additive, Overflow, Ruin
from jaxsim.infinite_server.model import InfiniteServer
from jaxsim.infinite_server.tasks import departures_task, occupancy_task

SAMPLERS: Samplers = {InfiniteServer: {"sample": occupancy_task, "sample_departures": departures_task}}
__all__ = ["Additive", "InfiniteServer", "Overflow", "Ruin", "decay_rate", "most_likely_path", "surface_rate"]
