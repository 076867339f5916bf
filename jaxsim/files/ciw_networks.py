"""Converting a network of the simulation library Ciw."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxsim import laws
from jaxsim.core.errors import ModelError
from jaxsim.queues import QueueNetwork


def from_ciw(network: Any, *, upper: float | None = None) -> QueueNetwork:
    """The `QueueNetwork` of a single-class Ciw network. Ciw's node 1 is station 0.

    Every feature that cannot be represented is named in one `ModelError`. What is chosen only when a Ciw
    simulation is made, such as its `node_class`, is not part of a network and is not seen.

    Args:
        network: the result of `ciw.create_network`.
        upper: a cut-off for log-normal and heavy-tailed Weibull service times. It makes draws cheaper.
    """
    if not hasattr(network, "service_centres"):
        raise ModelError(f"from_ciw cannot take a {type(network).__name__}: give ciw.create_network(...).")
    if network.number_of_classes != 1:
        raise ModelError(
            f"The network has {network.number_of_classes} customer classes, and jaxsim has one: merge them."
        )
    (customers,) = network.customer_classes.values()
    problems = list(_features(network, customers))

    def convert(distributions: list[Any], role: str, upper: float | None) -> list[Any]:
        converted = [None if _never(one) else _law(one, upper) for one in distributions]
        for node, (one, law) in enumerate(zip(distributions, converted, strict=True), 1):
            if law is None and (role == "service" or not _never(one)):
                problems.append(f"the {role} distribution {type(one).__name__} at node {node}")
        return converted

    arrivals = convert(customers.arrival_distributions, "arrival", None)
    services = convert(customers.service_distributions, "service", upper)
    routing = _routing(customers.routing, network.number_of_nodes, problems)
    if problems:
        raise ModelError(
            f"jaxsim cannot represent {'; '.join(problems)}. Remove these from the Ciw network (samples of a "
            "distribution can stand in for it, as Empirical), or simulate it in Ciw."
        )
    return QueueNetwork(
        arrivals, services, routing, [node.number_of_servers for node in network.service_centres]
    )


def _kind(thing: Any) -> str | None:
    """The name of one of Ciw's own classes or functions. A user's subclass may behave in any way."""
    named = thing if hasattr(thing, "__name__") else type(thing)
    return named.__name__ if str(named.__module__).startswith("ciw.") else None


def _never(distribution: Any) -> bool:
    return distribution is None or (_kind(distribution) == "Deterministic" and distribution.value == math.inf)


def _features(network: Any, customers: Any) -> Iterator[str]:
    if getattr(network, "system_capacity", math.inf) < math.inf:
        yield "a system capacity"
    for i, node in enumerate(network.service_centres):
        batch, servers = customers.batching_distributions[i], node.number_of_servers
        used = {
            "a server schedule": not isinstance(servers, int | float | np.integer),
            "infinitely many servers (see InfiniteServer)": servers == math.inf,
            "a finite queue capacity": node.queueing_capacity < math.inf,
            "a discipline other than FIFO": _kind(node.service_discipline) != "FIFO",
            "processor sharing": node.ps_threshold != 1,
            "server priorities": node.server_priority_function is not None,
            "baulking": customers.baulking_functions[i] is not None,
            "reneging": not _never(customers.reneging_time_distributions[i]),
            "batch arrivals": _kind(batch) != "Deterministic" or batch.value != 1,
        }
        yield from (f"{feature} at node {i + 1}" for feature, present in used.items() if present)


def _law(given: Any, upper: float | None) -> Any:
    match _kind(given):
        case "Exponential":
            return laws.Exponential(rate=given.rate)
        case "Deterministic":
            return laws.Deterministic(given.value)
        case "Uniform":
            same = given.lower == given.upper
            return laws.Deterministic(given.lower) if same else laws.Uniform(given.lower, given.upper)
        case "Gamma":
            return laws.Gamma(shape=given.shape, rate=1 / given.scale)
        case "Erlang":
            return laws.Erlang(k=given.num_phases, mean=given.num_phases / given.rate)
        case "HyperExponential":
            return laws.HyperExponential(probs=given.probs, rates=given.rates)
        case "PhaseType" | "Coxian" | "HyperErlang" if given.initial_state[-1] == 0:
            return laws.PhaseType(given.initial_state[:-1], np.array(given.absorbing_matrix)[:-1, :-1])
        case "Lognormal":
            # These are the mean and deviation of the logarithm. Older versions of Ciw keep them public.
            centre, spread = (vars(given).get(f"_{name}", vars(given).get(name)) for name in ("mean", "sd"))
            return laws.LogNormal(math.exp(centre + spread**2 / 2), math.expm1(spread**2), upper)
        case "Weibull":
            return laws.Weibull(given.shape, given.scale, upper if given.shape < 1 else None)
        case "Empirical":
            return laws.Empirical(given.observations)
        case "Pmf":
            return laws.Empirical(given.values, weights=given.probs)
        case "Triangular":
            return laws.Triangular(given.lower, given.mode, given.upper)
        case "Normal":
            # Ciw draws again until the value is positive. Older versions keep these names public.
            centre, spread = (vars(given).get(f"_{name}", vars(given).get(name)) for name in ("mean", "sd"))
            return laws.Normal(centre, spread, low=0)
    return None


def _routing(router: Any, nodes: int, problems: list[str]) -> np.ndarray:
    # The last column is the exit, which Ciw calls node -1.
    shares = np.zeros((nodes, nodes + 2))
    if _kind(router) not in ("TransitionMatrix", "NetworkRouting"):
        problems.append(f"{type(router).__name__} routing")
        return shares
    for i, rule in enumerate(router.routers):
        if _kind(rule) == "Probabilistic":
            np.add.at(shares[i], rule.destinations, rule.probs)
        elif _kind(rule) == "Direct":
            shares[i, rule.to] = 1
        elif _kind(rule) != "Leave":
            problems.append(f"{type(rule).__name__} routing at node {i + 1}")
    return shares[:, 1:-1]
