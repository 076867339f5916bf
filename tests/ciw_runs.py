"""Ciw's records as our tallies, and our runs of a converted network as tallies by node."""

import itertools
import math

import ciw
import jax
import numpy as np

import jaxsim as js

TALLIES = "lost", "abandoned", "started", "wait", "in_line", "in_service", "finished", "sojourn"
"""The last two are of the whole network, and stand in the column of node 1."""


def ciw_tallies(simulation, edges, doors=()):
    """`[batch, tally, class, node]`, per unit time between the `edges`, of a simulation that is well past them.

    Time spent blocked is a wait for the next node. At `doors` it is so even for those who then give up.
    """
    classes = simulation.network.customer_class_names
    found = np.zeros((len(edges) - 1, len(TALLIES), len(classes), simulation.network.number_of_nodes))
    counted, stays = [], []
    for customer in simulation.get_all_individuals():
        held = 0
        for (node, came), records in itertools.groupby(customer.data_records, _visit):
            first, *_ = records = list(records)
            last, cell = records[-1], (classes.index(first.original_customer_class), node - 1)
            services = [(one.service_start_date, one.exit_date) for one in records if "service" in one.record_type]
            stays.append((came, last.exit_date, 1, 4, *cell))
            stays += [(*dates, sign, tally, *cell) for dates in services for sign, tally in ((-1, 4), (1, 5))]
            if services:
                counted += [(came - held, 1, 2, *cell), (came - held, first.waiting_time + held, 3, *cell)]
            else:
                counted.append((came - held, 1, last.record_type == "renege", *cell))
                counted.append((came - held, held * (node in doors), 3, *cell))
            held = last.time_blocked if last.record_type == "service" else 0
        if customer.node == -1:
            entered, cell = customer.data_records[0].arrival_date, (classes.index(customer.customer_class), 0)
            counted.append((entered, last.record_type == "service", 6, *cell))
            counted.append((entered, last.exit_date - entered, 7, *cell))
    dates, amounts, *cells = np.array(counted, float).T
    batch = np.searchsorted(edges, dates, "right") - 1
    inside = (batch >= 0) & (batch < len(found))
    np.add.at(found, (batch[inside], *np.array(cells, int)[:, inside]), amounts[inside])
    starts, ends, signs, *cells = np.array(stays, float).T
    cells = np.ravel_multi_index(np.array(cells, int), found.shape[1:])
    for batch, edge in zip(found, itertools.pairwise(edges), strict=True):
        overlaps = signs * (np.clip(ends, *edge) - np.clip(starts, *edge))
        batch += np.bincount(cells, overlaps, batch.size).reshape(batch.shape)
    return found / np.diff(edges)[:, None, None, None]


def _visit(record):
    return record.node, record.arrival_date


def ciw_batches(network, warm_up, length, batches=100, **options):
    """The tallies of one long run. `options` are those of `ciw.Simulation`."""
    simulation = ciw.Simulation(network, **options)
    simulation.simulate_until_max_time(2 * warm_up + length)
    centres = enumerate(network.service_centres, 1)
    doors = [node for node, centre in centres if isinstance(centre.number_of_servers, ciw.Schedule)]
    return ciw_tallies(simulation, np.linspace(warm_up, warm_up + length, batches + 1), doors)


def our_runs(model, nodes, n, horizon, warm_up=0, seed=0):
    """`[run, tally, class, node]`. Someone who is lost or blocked on the way into a node counts there."""
    settings = {"horizon": horizon, "warm_up": warm_up, "lanes": 1, "capacity": 256, "quantiles": False}
    run = jax.device_get(js.measure(jax.random.key(seed), model, n, **settings).value)
    first = np.arange(run.lost.shape[-1]) == 0
    by_station = [getattr(run, name) for name in TALLIES[:-2]]
    tallies = np.stack([*by_station, run.finished[..., None] * first, run.sojourn[..., None] * first], axis=1)
    for added, name in enumerate((model.names or ())[nodes:], nodes):
        if name.startswith("Node"):
            for tally in map(TALLIES.index, ("lost", "wait")):
                tallies[:, tally, :, int(name.split()[1]) - 1] += tallies[:, tally, :, added]
    return tallies[..., :nodes]


class Closing(ciw.Simulation):
    """Admits nobody from `horizon` on, as our runs from empty do."""

    def __init__(self, network, horizon, **options):
        super().__init__(network, **options)
        self.horizon = horizon

    def find_next_active_node(self):
        if self.nodes[0].next_event_date >= self.horizon:
            self.nodes[0].next_event_date = math.inf
        return super().find_next_active_node()
