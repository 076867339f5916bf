"""Networks with rules beside the same networks in Ciw, and the cost of an event among many who share."""

import time
from functools import partial

import ciw
import jax
from ciw import dists, routing

import jaxsim as js
from experiments.speed.service import RUNS, cost
from experiments.tables import table
from experiments.timing import in_turns, use_cores

CIW_HORIZON = 2e4
SHARERS = 10, 100, 1000, 10_000
_CLASSES = {
    "arrival_distributions": {"high": [dists.Exponential(0.3)], "low": [dists.Exponential(0.4)]},
    "service_distributions": {"high": [dists.Exponential(1)], "low": [dists.Gamma(2, 0.5)]},
}


def _desk(rate: float = 0.7, **keys) -> dict:
    laws = {
        "arrival_distributions": [dists.Exponential(rate)],
        "service_distributions": [dists.Gamma(2, 0.5)],
    }
    return laws | {"number_of_servers": [1]} | keys


def _lines(router: routing.NodeRouting) -> dict:
    return {
        "arrival_distributions": [dists.Exponential(3.2), *[None] * 4],
        "service_distributions": [dists.Deterministic(0), *[dists.Gamma(2, 0.5)] * 4],
        "number_of_servers": [float("inf"), *[1] * 4],
        "routing": routing.NetworkRouting([router, *(routing.Leave() for _ in range(4))]),
    }


CASES = {
    "Pre-emptive resume, two classes": _desk(
        **_CLASSES, priority_classes=({"high": 0, "low": 1}, ["resume"])
    ),
    "Last come, first served": _desk(service_disciplines=[ciw.disciplines.LIFO]),
    "Random order": _desk(service_disciplines=[ciw.disciplines.SIRO]),
    "Processor sharing": _desk(number_of_servers=[float("inf")], node_class=ciw.PSNode),
    "Baulking": _desk(1.0, baulking_functions=[lambda n, **_: min(max(n - 1, 0) / 4, 1)]),
    "The shortest of four lines": _lines(routing.LoadBalancing([2, 3, 4, 5])),
    "A change of class, and a second visit": _desk(
        **_CLASSES | {"arrival_distributions": {"high": [dists.Exponential(0.5)], "low": [None]}},
        class_change_matrices=[{"high": {"high": 0.5, "low": 0.5}, "low": {"high": 1.0, "low": 0.0}}],
        routing={"high": [[0.0]], "low": [[1.0]]},
    ),
}


def _in_ciw(network: ciw.Network, node_class: type) -> float:
    """CPU seconds for a unit of time. Building the simulation and reading its records are not timed."""
    simulation = ciw.Simulation(network, node_class=node_class)
    start = time.process_time()
    simulation.simulate_until_max_time(CIW_HORIZON)
    return (time.process_time() - start) / CIW_HORIZON


def beside_ciw() -> str:
    rows = []
    for name, keys in CASES.items():
        keys = dict(keys)
        node_class = keys.pop("node_class", ciw.Node)
        network = ciw.create_network(**keys)
        model = js.from_ciw(network, node_class=node_class)
        ways = {"ours": partial(cost, model, RUNS), "ciw": partial(_in_ciw, network, node_class)}
        ours, theirs = map(min, in_turns(ways, 3).values())
        rows.append([name, f"{1 / ours:,.0f}", f"{1 / theirs:,.0f}", f"{theirs / ours:.0f}"])
    return table(["Rule", "Time tallied a second", "In Ciw", "Ratio"], rows)


def among_sharers() -> list[float]:
    """Nanoseconds for a service, where a fixed population shares one server."""

    def service_cost(population: int) -> float:
        station = js.Station(
            service=js.Gamma(mean=1, scv=0.5), sharing=True, population=population, route={"0": 1}
        )
        return cost(js.ServiceNetwork(station), 16, horizon=2e5, quantiles=False)

    ways = {population: partial(service_cost, population) for population in SHARERS}
    return [1e9 * min(seconds) for seconds in in_turns(ways, 3).values()]


if __name__ == "__main__":
    use_cores(1)
    jax.config.update("jax_enable_x64", True)
    print(beside_ciw(), among_sharers(), sep="\n")
