"""The reflected Brownian motion that approximates a queueing network."""

import jax.numpy as jnp
import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import Numbers, is_traced, namespace
from jaxsim.core.precision import standard_arithmetic
from jaxsim.core.reflection import reflect
from jaxsim.core.routing import station, total_flow
from jaxsim.laws import Exponential, Law
from jaxsim.queues.model import QueueNetwork
from jaxsim.rbm.model import ReflectedBrownianMotion
from jaxsim.service import ServiceNetwork
from jaxsim.service.model.plain import as_queue, plainest


@standard_arithmetic()
def heavy_traffic(net: QueueNetwork | ServiceNetwork) -> ReflectedBrownianMotion:
    """The Brownian approximation of a queueing network, after Harrison and Reiman.

    Its draws do not have the network's law. It keeps the rates and squared coefficients of variation of the
    laws, and the routing, and it improves as the loads near 1.

    Args:
        net: a plain network, with no rule of a service network. A station's servers act as one of their
            combined speed.

    Returns:
        A model whose `workload` counts each station's customers. It is unstable if `net` is overloaded.
    """
    if isinstance(net, ServiceNetwork):
        if isinstance(queue := as_queue(plainest(net)), str):
            raise ModelError(
                f"This model has {queue}, which the Brownian approximation would leave out: use measure."
            )
        net = queue
    if not isinstance(net, QueueNetwork):
        raise ModelError(f"heavy_traffic cannot take a {type(net).__name__}: it takes a QueueNetwork.")
    xp, routing, outside = namespace(net), net.routing, net.arrival_rates
    capacity = xp.asarray(net.servers, float) / net.mean_services
    reflection = xp.eye(len(routing)) - routing.T
    drift, served = outside - reflection @ capacity, net.flows
    if is_traced(net) or (served > capacity).any():
        # Past an overloaded station the flows are less than the traffic equations say.
        growth = xp.asarray(reflect(jnp.asarray(drift), jnp.asarray(reflection)), float)
        served = xp.maximum(total_flow(outside - growth, routing), 0)
    from_arrivals = xp.diag(outside * _variabilities(net, "arrival", net.arrivals))
    from_services = (
        reflection * (served * _variabilities(net, "service", net.services))[None, :] @ reflection.T
    )
    from_routing = xp.diag(served @ routing) - routing.T * served[None, :] @ routing
    covariance = from_arrivals + from_services + from_routing
    return ReflectedBrownianMotion(drift, covariance, reflection, names=net.names)


def _variabilities(net: QueueNetwork, kind: str, laws: tuple[Law | None, ...]) -> Numbers:
    """Squared coefficients of variation. That of an exponential law is 1 even at a rate of 0."""
    scvs = [
        1.0 if law is None or isinstance(law, Exponential) else law.variance / law.mean**2 for law in laws
    ]
    for index, scv in enumerate(scvs):
        if not is_traced(scv) and not np.isfinite(scv):
            raise ModelError(
                f"The {kind} law of {station(net.names, index)} has infinite variance, so the network has no "
                "Brownian approximation: bound the law with upper=."
            )
    return namespace(scvs).asarray(scvs)
