"""Queueing networks: stationary states, customers' trips and forward runs."""

from jaxsim.core.submodules import at_first_use
from jaxsim.core.task import Samplers
from jaxsim.queues.model import QueueNetwork
from jaxsim.queues.tasks import path_task, state_task, stationary_task, trip_task

SAMPLERS: Samplers = {
    QueueNetwork: {
        "sample": stationary_task,
        "sample_sojourn": trip_task,
        "sample_at": state_task,
        "sample_path": path_task,
    }
}
__all__ = ["QueueNetwork"]
__getattr__ = at_first_use(__name__, "theory")
