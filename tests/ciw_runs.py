"""Ciw's records as our tallies."""

import ciw
import numpy as np


def ciw_tallies(network, classes, warm_up, length, batches):
    """`[batch, tally, class, node]`, per unit time: lost, abandoned, started, wait and time on a server."""
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(2 * warm_up + length)
    found = np.zeros((batches, 5, len(classes), network.number_of_nodes))
    for one in simulation.get_all_records():
        if 0 <= (batch := (one.arrival_date - warm_up) * batches // length) < batches:
            served = one.record_type == "service"
            times = (one.waiting_time, one.service_time + one.time_blocked) if served else (0, 0)
            kinds = one.record_type == "rejection", one.record_type == "renege", served
            found[int(batch), :, classes.index(one.customer_class), one.node - 1] += *kinds, *times
    return found * batches / length
