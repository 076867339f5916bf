"""Ciw's records as our tallies, and our runs of a converted network as tallies by node."""

import itertools
import math

import ciw
import jax
import numpy as np

import jaxsim as js

TALLIES = "lost", "abandoned", "started", "wait", "in_line", "in_service", "finished", "sojourn"
"""The last two are of the whole network, and stand in the column of node 1."""


def ciw_tallies(simulation, edges):
    """`[batch, tally, class, node]`, per unit time between the `edges`, of a run that is well past them.

    Time spent blocked is a wait for the next node. At a schedule, which has a door, it is so even for those
    who then give up.
    """
    classes = simulation.network.customer_class_names
    doors = [node.id_number for node in simulation.transitive_nodes if node.schedule]
    found = np.zeros((len(edges) - 1, len(TALLIES), len(classes), simulation.network.number_of_nodes))
    counted, stays = [], []
    for customer in simulation.get_all_individuals():
        held = 0
        for (node, came), records in itertools.groupby(customer.data_records, _visit):
            first, *_ = records = list(records)
            last, cell = records[-1], (classes.index(first.original_customer_class), node - 1)
            services = [
                (one.service_start_date, one.exit_date) for one in records if "service" in one.record_type
            ]
            stays.append((came, last.exit_date, 1, 4, *cell))
            stays += [(*dates, sign, tally, *cell) for dates in services for sign, tally in ((-1, 4), (1, 5))]
            asked = came if node in doors else came - held
            if services:
                counted += [(asked, 1, 2, *cell), (asked, first.waiting_time, 3, *cell)]
                counted.append((came - held, held, 3, *cell))
            else:
                counted.append((asked, 1, last.record_type == "renege", *cell))
                counted.append((came - held, held * (node in doors), 3, *cell))
            held = last.time_blocked if last.record_type == "service" else 0
        if customer.node == -1:
            entered, cell = customer.data_records[0].arrival_date, (classes.index(customer.customer_class), 0)
            counted.append((last.exit_date, last.record_type == "service", 6, *cell))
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
    return ciw_tallies(simulation, np.linspace(warm_up, warm_up + length, batches + 1))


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


class InOurOrder(ciw.Simulation):
    """Ciw with our order for the ties that it leaves to chance. Arrivals and shifts stop at `horizon`."""

    def __init__(self, network, horizon, node_class=None):
        kinds = node_class or [ciw.Node] * network.number_of_nodes
        super().__init__(network, node_class=[type("Node", (_Ordered, kind), {}) for kind in kinds])
        self.horizon, self.steps = horizon, itertools.count()

    def find_next_active_node(self):
        source = self.nodes[0]
        if source.next_event_date >= self.horizon:
            source.next_event_date = math.inf
        if min(map(_Ordered.rank, self.transitive_nodes))[:2] > (self.current_time, 1):
            for node in filter(
                lambda node: node.priority_preempt and not node.schedule, self.transitive_nodes
            ):
                node.interrupt()
        node = min(self.transitive_nodes, key=_Ordered.rank)
        return node if node.next_event_date <= source.next_event_date else source


class _Ordered:
    """A customer's ticket is renewed as they join a line, and as they start where nobody is interrupted."""

    def rank(self):
        if self.next_event_date == math.inf or self.next_event_type == "shift_change":
            return self.next_event_date, 0, 0
        first = self.decide_between_simultaneous_individuals()
        return self.next_event_date, 1 + (self.next_event_type == "renege"), first.ticket

    def decide_between_simultaneous_individuals(self):
        return min(self.next_individual, key=lambda one: one.ticket)

    def release(self, customer, *others, **options):
        customer.step = next(self.simulation.steps)
        super().release(customer, *others, **options)

    def accept(self, customer, completed=False):
        step = vars(customer).pop("step", None)
        customer.ticket = next(self.simulation.steps) if step is None else step
        # Ciw looks for someone who reneges in the line of their last priority, and fails.
        customer.prev_priority_class = customer.priority_class
        super().accept(customer, completed)

    def attach_server(self, server, customer):
        interrupts = self.priority_preempt or self.schedule and self.schedule.preemption
        if not interrupts and customer is not getattr(self, "coming", None):
            customer.ticket = next(self.simulation.steps)
        super().attach_server(server, customer)

    def begin_service_if_possible_accept(self, customer):
        self.coming = customer
        super().begin_service_if_possible_accept(customer)
        self.coming = None

    def update_all_service_end_dates(self):
        """Rounding can put the end of a shared service just before now, and Ciw then never ends it."""
        super().update_all_service_end_dates()
        for one in self.all_individuals:
            if one.with_server:
                one.service_end_date = max(one.service_end_date, self.now)

    def decide_preempt(self, customer):
        """That is left until all the services that end at this instant have ended."""

    def interrupt(self):
        """Of those who began together, Ciw takes the one on the first server."""
        for _ in range(self.c if self.c < math.inf else 0):
            if waiting := self.choose_next_customer():
                self.servers.sort(key=lambda server: -server.cust.ticket)
                super().decide_preempt(waiting)
        self.update_next_event_date()

    def take_servers_off_duty(self, preemption=False):
        """A service that ends with its shift is not interrupted."""
        ending = [server for server in self.servers if server.next_end_service_date == self.now]
        self.servers = [server for server in self.servers if server not in ending]
        super().take_servers_off_duty(preemption)
        for server in ending:
            server.offduty, server.shift_end = True, self.now
            self.servers.append(server)

    def update_next_shift_change_or_slot_time(self):
        if self.next_shift_change < self.simulation.horizon:
            super().update_next_shift_change_or_slot_time()
