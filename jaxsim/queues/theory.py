"""Closed forms for queueing networks, on concrete numbers."""

import numpy as np
from scipy import stats

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import non_negative, whole_number
from jaxsim.core.routing import station
from jaxsim.laws import Exponential, Law
from jaxsim.queues.model import QueueNetwork


def traffic(net: QueueNetwork) -> np.ndarray:
    """The solution φ of the traffic equations φ = λ + Qᵀφ.

    Args:
        net: any queueing network.

    Returns:
        Each station's total arrival rate.
    """
    return net.flows


def erlang_c(servers: int, offered: float) -> float:
    """Erlang's delay formula for an M/M/c queue.

    Args:
        servers: their number, c.
        offered: the arrival rate times the mean service, below `servers`.

    Returns:
        The stationary chance that all the servers are busy.
    """
    servers, offered = whole_number("servers", servers), float(non_negative("offered", offered))
    if offered >= servers:
        raise ModelError(f"offered is {offered:g}: a steady state needs less than the {servers} servers.")
    waiting = stats.poisson.pmf(servers, offered) / (1 - offered / servers)
    return float(waiting / (stats.poisson.cdf(servers - 1, offered) + waiting))


def has_product_form(net: QueueNetwork) -> bool:
    """Whether the stations' stationary counts are independent by Jackson's theorem.

    Args:
        net: any queueing network.

    Returns:
        True if every law is `Exponential`.
    """
    return all(law is None or isinstance(law, Exponential) for law in (*net.arrivals, *net.services))


def product_form(net: QueueNetwork, length: int) -> np.ndarray:
    """The stationary law of each station's count. The joint law is the product.

    Args:
        net: a stable network that `has_product_form`.
        length: how many counts to give, from 0.

    Returns:
        P(customers = k), as `[k, station]`.
    """
    counts = np.arange(whole_number("length", length))
    columns = []
    for servers, load, all_busy in zip(net.servers, net.loads, _all_busy(net), strict=True):
        offered = load * servers
        free = (1 - all_busy) * stats.poisson.pmf(counts, offered) / stats.poisson.cdf(servers - 1, offered)
        queued = all_busy * (1 - load) * load ** np.maximum(counts - servers, 0)
        columns.append(np.where(counts < servers, free, queued))
    return np.stack(columns, axis=-1)


def product_form_means(net: QueueNetwork) -> np.ndarray:
    """The stationary means of a network of exponential laws.

    Args:
        net: a stable network that `has_product_form`.

    Returns:
        Each station's mean count.
    """
    return _all_busy(net) * net.loads / (1 - net.loads) + net.loads * net.servers


def pollaczek_khinchine(rate: float, service: Law) -> float:
    """The formula of Pollaczek and Khinchine for a stable M/G/1 queue.

    Args:
        rate: Poisson arrivals per unit time.
        service: the law of a service time.

    Returns:
        The stationary mean count.
    """
    net = QueueNetwork([Exponential(rate=rate)], [service])
    net.check_stable()
    load = net.loads[0]
    return float(load + (load**2 + rate**2 * service.variance) / (2 * (1 - load)))


def _all_busy(net: QueueNetwork) -> np.ndarray:
    for index, laws in enumerate(zip(net.arrivals, net.services, strict=True)):
        for law in laws:
            if law is not None and not isinstance(law, Exponential):
                raise ModelError(
                    f"{station(net.names, index)} has the law {law}, and the product form needs Exponential "
                    "everywhere: use sample instead."
                )
    net.check_stable()
    return np.array([erlang_c(c, c * load) for c, load in zip(net.servers, net.loads, strict=True)])
