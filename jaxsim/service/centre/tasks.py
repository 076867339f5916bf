"""What a draw of a call centre asks of the batch driver, and a pilot for how far back to begin."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsim.core.batch import run
from jaxsim.core.draws import Draws, make_draws
from jaxsim.core.errors import ModelError
from jaxsim.core.lanes import Batch
from jaxsim.core.numbers import Numbers, is_non_negative, is_traced, namespace, non_negative
from jaxsim.core.options import Options
from jaxsim.core.planning import planner
from jaxsim.core.task import Buffer, Cost, Task, output_capacity, specialise
from jaxsim.service.centre.coupling import Present, couple
from jaxsim.service.centre.plan import STRETCHES, Centre
from jaxsim.service.centre.values import CentreState, state_of, trip_of, typical_time
from jaxsim.service.model.loads import loads_of, require_arrivals
from jaxsim.service.model.network import ServiceNetwork
from jaxsim.service.model.sizes import likely_slots
from jaxsim.service.results import ServiceTrip

# Each further attempt goes twice as far back.
_GROWTH = 2
_PILOT_DRAWS, _PILOT_SEED = (4, 48), 0xCE27E
# A pilot's draw may take so many steps, and change so many free times: a fraction of a second.
_PILOT_STEPS, _PILOT_CHANGES = 2**22, 2**32
# Past this mean work a default batch takes minutes, and a little more load makes that days.
_MOST_MEAN_STEPS = 2**19
_SIZES_DIFFER_BY = 8


class Values(NamedTuple):
    state: CentreState
    trip: ServiceTrip
    present: Present
    stretches: Any


class _Request(NamedTuple):
    """The `time` of the period, unless it is a `typical` customer's; and the `tries` of `couple`."""

    time: Numbers
    typical: Numbers
    tries: tuple[Numbers, Numbers]


def _kernel(plan: tuple[Centre, _Request], batch: Batch, *, sizes: tuple[int, int], capacity: int) -> Draws:
    centre, request = plan
    times = jnp.where(
        request.typical, jax.vmap(functools.partial(typical_time, centre))(batch.streams), request.time
    )
    found, status = couple(centre, batch, times, request.tries, sizes, capacity)
    states = jax.vmap(functools.partial(state_of, centre, sizes[0]))(found)
    trips = jax.vmap(functools.partial(trip_of, centre))(batch.streams, times, found)
    return make_draws(Values(states, trips, found.present, found.stretches), found.steps, status)


def centre_task(net: ServiceNetwork, options: Options, time: Any) -> Task:
    """Its value is `Values`. With no `time` of the period, each draw is at a typical customer's."""
    typical, time = time is None, non_negative("time", 0.0 if time is None else time)
    centre, loads = Centre.of(net), loads_of(net)
    require_arrivals(loads)
    if not is_traced(net):
        _require_drawable(centre)
    capacity = output_capacity(options, lambda: likely_slots(net, loads, float(centre.edges[-1])), net)
    sizes = tuple(_size(count, capacity) for count in (centre.servers, centre.room))
    xp = namespace(centre, time)
    # Without a pilot, the first attempt has about 30 customers for each server.
    first = xp.clip(2 * xp.log2(centre.servers), 2, 32).astype(np.int32)
    request = _Request(time % centre.period, np.bool_(typical), (first, np.int32(_GROWTH)))
    cost = Cost(2 * 64 * 2 ** (first / 2), "Use measure", 16 * sum(sizes))
    valid = net.is_valid & centre.is_valid & is_non_negative(time) & (loads.entering.sum() > 0)
    task = Task(specialise(_kernel, sizes=sizes), (centre, request), valid, cost, Buffer(capacity, 6))
    if not is_traced(task.plan):
        budget = min(_PILOT_STEPS, _PILOT_CHANGES // sum(sizes))
        settings = Options(max_steps=budget, throw=False, kernel=options.kernel)
        first, steps = _pilot_of(task.kernel, task.buffer, cost.width, settings)(task.plan)
        if steps > _MOST_MEAN_STEPS and options.max_steps is None:
            raise ModelError(
                f'Exact draws of this model are out of reach: "{net.names[0]}" is so seldom idle, or has '
                "such long stays, that only a very long past settles its state. Use measure (jaxsim "
                "measure) for unbiased means, or pass max_steps (--max-steps) to try anyway."
            )
        request = request._replace(tries=(first, request.tries[1]))
        task = task._replace(plan=(centre, request), cost=cost._replace(steps=min(steps, budget)))
    servers = None if is_traced(centre.servers) else int(centre.servers)
    return task._replace(pick=lambda values: values._replace(state=_with_servers(values.state, servers)))


def _require_drawable(centre: Centre) -> None:
    if not centre.is_valid:
        raise ModelError(
            f"A stay may last {centre.stays[0]:.3g}, which is too long to look back: cut the laws with "
            "upper=, or use measure (jaxsim measure)."
        )


def _size(count: Numbers | None, capacity: int) -> int:
    """The length of a vector of free times. Nearby counts share one, and so a program."""
    if count is None:
        return 0
    return -(-int(capacity if is_traced(count) else count) // _SIZES_DIFFER_BY) * _SIZES_DIFFER_BY


def _with_servers(state: CentreState, servers: int | None) -> CentreState:
    return state._replace(residual_service=state.residual_service[:, :servers])


@functools.lru_cache(maxsize=64)
def _pilot_of(kernel: Any, buffer: Buffer, width: int, options: Options) -> Any:
    """A planner, so that each model has its pilot only once."""

    @planner
    def pilot(plan: tuple[Centre, _Request]) -> tuple[Numbers, float]:
        """The stretches of the best first attempt, and a draw's mean steps. Neither changes any draw."""
        centre, request = plan
        slowly = centre, request._replace(tries=(np.int32(1), np.int32(1)))
        task = Task(
            kernel, slowly, cost=Cost(width=width), buffer=buffer, pick=lambda values: values.stretches
        )
        for count in _PILOT_DRAWS:
            draws = jax.device_get(
                run(jax.random.key(_PILOT_SEED, impl="threefry2x32"), count, task, options)
            )
            if np.mean(draws.steps > options.max_steps) > 0.5:
                return request.tries[0], np.inf
        arrivals = centre.edges * centre.rate
        needed = np.where(draws.ok, draws.value, np.searchsorted(arrivals, draws.steps / 2))

        def work(first: int) -> float:
            tried = np.arange(first, STRETCHES, _GROWTH)
            return float(arrivals[tried[0]] + arrivals[tried[1:]] @ (tried[:-1, None] < needed).mean(axis=1))

        best = min(range(1, needed.max() + 1), key=work)
        return np.int32(best), work(best)

    return pilot
