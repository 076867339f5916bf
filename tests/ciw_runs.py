"""Ciw's records as our tallies."""

import ciw
import numpy as np


def ciw_tallies(network, classes, warm_up, length, batches, doors=()):
    """`[batch, tally, class, node]`, per unit time: lost, abandoned, started, wait and time on a server.

    Time spent blocked is a wait for the next node. At `doors` it is so even for those who then give up.
    """
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(2 * warm_up + length)
    found = np.zeros((batches, 5, len(classes), network.number_of_nodes))
    time_blocked = {}
    for one in simulation.get_all_records():
        held, time_blocked[one.id_number] = time_blocked.get(one.id_number, 0), one.time_blocked
        if 0 <= (batch := (one.arrival_date - warm_up) * batches // length) < batches:
            served = one.record_type == "service"
            wait = one.waiting_time + held if served else held * (one.node in doors)
            times = wait, one.service_time + one.time_blocked if served else 0
            kinds = one.record_type == "rejection", one.record_type == "renege", served
            found[int(batch), :, classes.index(one.customer_class), one.node - 1] += *kinds, *times
    return found * batches / length
