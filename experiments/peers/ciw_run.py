"""Running a `QueueNetwork` in Ciw, the discrete-event simulator that the benchmarks stand beside."""

import time
from typing import NamedTuple

import ciw
import numpy as np

import jaxsim as js


class CiwRun(NamedTuple):
    """A run from empty: `counts[k, station]` holds from `times[k]` on. `seconds` is Ciw's CPU time."""

    times: np.ndarray
    counts: np.ndarray
    seconds: float

    def averages(self, edges: np.ndarray) -> np.ndarray:
        """Each station's mean count between consecutive `edges`, as [interval, station]."""
        areas = np.cumsum(self.counts[:-1] * np.diff(self.times)[:, None], axis=0)
        reached = [np.interp(edges, self.times, np.append(0, area)) for area in areas.T]
        return np.diff(np.transpose(reached), axis=0) / np.diff(edges)[:, None]


def ciw_law(law: js.Law | None) -> ciw.dists.Distribution | None:
    if law is None:
        return None
    if isinstance(law, js.Exponential):
        return ciw.dists.Exponential(float(law.rate))
    if isinstance(law, js.Gamma):
        return ciw.dists.Gamma(float(law.shape), float(1 / law.rate))
    if isinstance(law, js.Deterministic):
        return ciw.dists.Deterministic(float(law.value))
    raise ValueError(f"No Ciw law is listed for {law}: add one to ciw_law.")


def run_ciw(net: js.QueueNetwork, horizon: float, seed: int) -> CiwRun:
    """Only the simulation is timed: not building it, nor reading its records. No state tracker runs."""
    ciw.seed(seed)
    simulation = ciw.Simulation(
        ciw.create_network(
            arrival_distributions=[ciw_law(law) for law in net.arrivals],
            service_distributions=[ciw_law(law) for law in net.services],
            routing=net.routing.tolist(),
            number_of_servers=list(net.servers),
        )
    )
    start = time.process_time()
    simulation.simulate_until_max_time(horizon)
    seconds = time.process_time() - start

    changes = [(0.0, 0, 0), (horizon, 0, 0)]
    for record in simulation.get_all_records():
        changes += [(record.arrival_date, record.node - 1, 1), (record.exit_date, record.node - 1, -1)]
    for index, node in enumerate(simulation.transitive_nodes):
        changes += [(customer.arrival_date, index, 1) for customer in node.all_individuals]
    times, stations, signs = np.array(sorted(changes)).T
    steps = signs[:, None] * (stations[:, None] == np.arange(len(net.servers)))
    return CiwRun(times, np.cumsum(steps, axis=0), seconds)
