"""The `sample` verbs on a service network: a call centre, or a `QueueNetwork` in disguise."""

from collections.abc import Callable
from typing import Any

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import namespace, non_negative
from jaxsim.core.options import Options
from jaxsim.core.task import Samplers, Task
from jaxsim.queues import QueueNetwork, tasks
from jaxsim.queues.trip import Trip
from jaxsim.service.centre import plan as centre
from jaxsim.service.centre.tasks import centre_task
from jaxsim.service.model.network import ServiceNetwork
from jaxsim.service.model.plain import as_queue, plainest
from jaxsim.service.results import ServiceTrip


def drawn_as(net: ServiceNetwork) -> ServiceNetwork | QueueNetwork:
    """The call centre or the `QueueNetwork` that it is. If it is neither, the error names the cause."""
    net = plainest(net)
    found = centre.feature_in_the_way(net) or net if centre.is_call_centre(net) else as_queue(net)
    if isinstance(found, str):
        beside = " beside patience or a lack of room" * centre.is_call_centre(net)
        among = " in a network of several stations" * (found == "patience")
        raise ModelError(
            f"This model cannot be sampled. It has {found}{beside}{among}, which no exact sampler covers: "
            "use measure (jaxsim measure) for its means and quantiles."
        )
    return found


def state_task(net: ServiceNetwork, options: Options, *, time: Any = 0.0) -> Task:
    model, time = drawn_as(net), non_negative("time", 0.0 if time is None else time)
    if isinstance(model, QueueNetwork):
        return tasks.stationary_task(model, options)
    return centre_task(model, options, time).picking(lambda values: values.state)


def trip_task(net: ServiceNetwork, options: Options, *, time: Any = None) -> Task:
    model, time = drawn_as(net), None if time is None else non_negative("time", time)
    if isinstance(model, QueueNetwork):
        return tasks.trip_task(model, options).picking(_all_served)
    return centre_task(model, options, time).picking(lambda values: values.trip)


def _all_served(trip: Trip) -> ServiceTrip:
    finished = trip.sojourn >= 0
    return ServiceTrip(*trip, finished, namespace(trip).zeros(finished.shape, bool), None)


def _as_queue(verb: Callable[..., Task]) -> Callable[..., Task]:
    def task(net: ServiceNetwork, options: Options, **keywords: Any) -> Task:
        if isinstance(queue := as_queue(plainest(net)), str):
            raise ModelError(
                f"This model has {queue}, and only a plain queueing network is run from a given start: use "
                "measure with a horizon."
            )
        return verb(queue, options, **keywords)

    return task


SAMPLERS: Samplers = {
    ServiceNetwork: {
        "sample": state_task,
        "sample_sojourn": trip_task,
        "sample_at": _as_queue(tasks.state_task),
        "sample_path": _as_queue(tasks.path_task),
    }
}
