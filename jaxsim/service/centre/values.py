"""What users get from a call centre: its state, and one customer's trip."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxsim.core.exporting import exportable
from jaxsim.core.streams import Stream, choose
from jaxsim.service.centre.coupling import Found
from jaxsim.service.centre.past import part_at
from jaxsim.service.centre.plan import Centre
from jaxsim.service.results import ServiceTrip

_VISITOR = 105
_PART, _WHEN, _CLASS, _SERVICE, _PATIENCE = range(0, 10, 2)


@exportable
class CentreState(NamedTuple):
    """A call centre at one time. The last axis is its one station.

    Attributes:
        customers, in_line: all who are there, and those of them who wait.
        workload: the service time that they would still need if none gave up.
        residual_service: [server, station], the time left of each service in progress, longest first.
        offered_wait: how long someone who never gave up would wait.
        class_customers, class_in_line: [class, station].
    """

    customers: Array
    in_line: Array
    workload: Array
    residual_service: Array
    offered_wait: Array
    class_customers: Array
    class_in_line: Array


def state_of(plan: Centre, size: int, found: Found) -> CentreState:
    count, kinds, timers, services = found.present
    places, classes = jnp.arange(len(kinds)), plan.shares.shape[1]
    waiting = (places < count) & (places >= plan.servers)
    residuals = jnp.pad(jnp.where(waiting, 0, timers), (0, size))[:size]

    def by_class(among: Array) -> Array:
        return ((kinds[None, :] == jnp.arange(classes)[:, None]) & among[None, :]).sum(
            axis=1, dtype=jnp.int32
        )

    state = CentreState(
        customers=count,
        in_line=waiting.sum(dtype=jnp.int32),
        workload=jnp.where(waiting, services, timers).sum(),
        residual_service=jnp.sort(residuals, descending=True),
        offered_wait=found.offer,
        class_customers=by_class(places < count),
        class_in_line=by_class(waiting),
    )
    return jax.tree.map(lambda x: x[..., None], state)


def typical_time(plan: Centre, stream: Stream) -> Array:
    """When in the period a typical customer arrives."""
    own = stream.child(_VISITOR)
    part = choose(jnp.cumsum(plan.shares[:, -1]), own.uniform(0, _PART))
    return (part + own.uniform(0, _WHEN)) * plan.period / len(plan.shares)


def trip_of(plan: Centre, stream: Stream, time: Array, found: Found) -> ServiceTrip:
    """Poisson arrivals find the station as it is at any other moment of that time of the period."""
    own, shares = stream.child(_VISITOR), plan.shares[part_at(plan, time)]
    kind = choose(jnp.where(shares[-1] > 0, shares, plan.shares.sum(axis=0)), own.uniform(0, _CLASS))
    service = plan.times.draw(own, 0, kind, slot=_SERVICE, any_law=True)
    patience = plan.times.draw(own, 0, len(shares) + kind, slot=_PATIENCE, any_law=True)
    lost = ~found.admits | plan.loses & (found.offer > 0)
    served, wait = ~lost & (found.offer <= patience), jnp.where(lost, 0, jnp.minimum(found.offer, patience))
    sojourn = wait + jnp.where(served, service, 0)
    return ServiceTrip(sojourn, wait, served.astype(jnp.int32)[None], wait[None], served, lost, kind)
