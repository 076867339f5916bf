"""A Ciw network as plain tables. A law that no customer ever meets is passed over, and not refused."""

import contextlib
import math
from typing import Any, NamedTuple

import numpy as np

from jaxsim.core.routing import can_leave, reachable
from jaxsim.interop.ciw.distributions import is_never, read_law
from jaxsim.interop.ciw.refusals import Refusals, Refused, kind_of
from jaxsim.interop.ciw.routes import EXIT, read_routes
from jaxsim.interop.ciw.timetables import Rota, Timetable, common_period, read_schedule
from jaxsim.laws import Exponential, Law
from jaxsim.service.model.values import is_batch


class Customers(NamedTuple):
    """A class. Its dicts go by the node's number from 0, and lack the nodes where they do not apply.

    `last_arrivals` has the dates at which Ciw's `PoissonIntervals` end.
    """

    name: str
    priority: int
    routing: np.ndarray
    visits: np.ndarray
    arrivals: dict[int, Law | Timetable]
    last_arrivals: dict[int, float]
    batch: dict[int, Law]
    service: dict[int, Law]
    patience: dict[int, Law]

    def goes(self, source: int, destination: int) -> bool:
        return bool(self.visits[source] and self.routing[source, destination] > 0)


class Node(NamedTuple):
    """`places` is the most customers that it holds, in line and on servers together."""

    servers: float | Rota
    places: float

    @property
    def room(self) -> float | None:
        """The places in line, if the limit can be stated so."""
        if self.places == math.inf:
            return math.inf
        return (
            None
            if isinstance(self.servers, Rota) or self.places < self.servers
            else self.places - self.servers
        )


class Network(NamedTuple):
    """`places` limits the whole network. `absent` names the classes that never arrive."""

    nodes: list[Node]
    classes: list[Customers]
    absent: list[str]
    places: float
    period: float | None = None

    def laws(self, key: str, node: int) -> list[Any]:
        """The "arrivals", "service", "patience" or "batch" of each class that has one at a node."""
        return [
            getattr(one, key)[node] for one in self.classes if one.visits[node] and node in getattr(one, key)
        ]

    def priorities(self, node: int) -> set[int]:
        return {one.priority for one in self.classes if one.visits[node]}

    def goes(self, source: int, destination: int) -> bool:
        return any(one.goes(source, destination) for one in self.classes)

    def may_block(self, node: int) -> bool:
        """Whether someone may find their next node full on finishing at this one."""
        return any(other.places < math.inf and self.goes(node, j) for j, other in enumerate(self.nodes))


def read_network(given: Any, upper: float | None, overtime: bool) -> Network:
    """It raises one `ModelError` for all that cannot be represented."""
    refusals = Refusals()
    classes = [_read_class(given, name, upper, refusals) for name in given.customer_class_names]
    present = [one for one in classes if one.visits.any()] or classes[:1]
    absent = [one.name for one in classes if not any(one is other for other in present)]
    network = Network([], present, absent, given.system_capacity)
    for i, centre in enumerate(given.service_centres):
        network.nodes.append(_read_node(centre, f"at node {i + 1}", network.priorities(i), refusals))
    _check_classes(given, network, refusals)
    network = _with_system_capacity(network, refusals)
    tables = [law for one in present for law in one.arrivals.values() if isinstance(law, Timetable)]
    for i, node in enumerate(network.nodes):
        if isinstance(rota := node.servers, Rota):
            if overtime:
                rota = Rota.for_overtime(rota.schedule, network.laws("service", i), network.may_block(i))
                network.nodes[i] = node._replace(servers=rota)
            tables += rota.timetables
    with refusals.at(""):
        network = network._replace(period=common_period(tables))
    refusals.raise_any()
    return network


def _read_class(network: Any, name: Any, upper: float | None, refusals: Refusals) -> Customers:
    given, count = network.customer_classes[name], network.number_of_nodes
    whose = f' for class "{name}"' * (network.number_of_classes > 1)
    routing = read_routes(given.routing, count, whose, refusals)
    one = Customers(str(name), given.priority_class, routing, np.zeros(count, bool), {}, {}, {}, {}, {})
    for i in range(count):
        one.visits[i] = _read_source(given, one, i, f"at node {i + 1}{whose}", refusals)
    if np.isnan(routing).any() or _changes_of_class(network):
        # Where they go is unknown, and the error should have every cause.
        one.visits[:] |= np.array([not is_never(law) for law in given.service_distributions])
    else:
        one.visits[:] = reachable(routing)[one.visits].any(axis=0)
        if (trapped := np.flatnonzero(one.visits & ~can_leave(routing))).size:
            cause = f"a closed loop, with no way out from node {trapped[0] + 1}{whose}"
            refusals.add(cause, "give some node on it a chance of leaving")
    for i, centre in enumerate(network.service_centres):
        place = f"at node {i + 1}{whose}"
        with refusals.at(place) if one.visits[i] else contextlib.suppress(Refused):
            if is_never(given.service_distributions[i]):
                raise Refused("a service that is missing or never ends", "give a finite one")
            one.service[i] = read_law(given.service_distributions[i], "service", upper)
        patience = given.reneging_time_distributions[i]
        if one.visits[i] and centre.number_of_servers != math.inf and not is_never(patience):
            with refusals.at(place):
                one.patience[i] = read_law(patience, "reneging")
            # Ciw 3.2.0 has this. Later versions leave it to a user's own router.
            if getattr(given, "reneging_destinations", [EXIT] * count)[i] != EXIT:
                refusals.add(f"reneging to another node {place}", f"give {EXIT} as the destination")
    return one


def _read_source(given: Any, one: Customers, i: int, place: str, refusals: Refusals) -> bool:
    """Enter a class's arrivals from outside at node `i`, and say whether there are any."""
    gaps, sizes = given.arrival_distributions[i], given.batching_distributions[i]
    intervals = kind_of(gaps) == "PoissonIntervals"
    if is_never(gaps) or intervals and not any(gaps.rates):
        return False
    with refusals.at(place):
        batch = read_law(sizes, "batch")
        if batch.high == 0:
            return False
        if not is_batch(batch):
            raise Refused(f"the batch distribution {type(sizes).__name__}", "give one of whole numbers")
        if not batch.low == batch.high == 1:
            one.batch[i] = batch
    with refusals.at(place):
        one.arrivals[i] = _read_intervals(gaps) if intervals else _read_gaps(gaps)
    if intervals:
        # Ciw always fills the first interval.
        one.last_arrivals[i] = max(gaps.max_sample_date, gaps.endpoints[0])
    if given.baulking_functions[i] is not None:
        refusals.add(
            f"baulking {place}",
            "give a queue capacity for a fixed limit, or a reneging time of 0 for those who will not wait",
        )
    return True


def _read_intervals(given: Any) -> Law | Timetable:
    table = Timetable(np.array(given.rates, float), np.array(given.endpoints, float))
    if not table.changes.size:
        return Exponential(rate=table.values[0])
    if table.cycle == math.inf:
        raise Refused("PoissonIntervals with an endless interval", "end it at max_sample_date")
    return table


def _read_gaps(given: Any) -> Law:
    law = read_law(given, "arrival")
    if law.high == 0:
        raise Refused("arrivals with no time between them", "give a mean above 0")
    return law


def _read_node(centre: Any, place: str, priorities: set[int], refusals: Refusals) -> Node:
    servers, line = centre.number_of_servers, float(centre.queueing_capacity)
    node = Node(math.inf, math.inf)
    with refusals.at(place):
        if not isinstance(servers, int | float | np.integer):
            # Ciw adds the servers to the capacity once, at time 0, when a schedule has none yet.
            node = Node(Rota(read_schedule(servers)), line)
            if not line:
                raise Refused("a schedule with a queue capacity of 0", "Ciw then admits nobody: raise it")
        elif servers:
            node = Node(float(servers), float(servers) + line)
        else:
            raise Refused("0 servers", "give 1 or more")
    if centre.ps_threshold != 1:
        refusals.add(f"processor sharing {place}", "leave out ps_thresholds")
    if priorities and servers != math.inf:
        if line and kind_of(centre.service_discipline) != "FIFO":
            refusals.add(f"a discipline other than FIFO {place}", "leave out service_disciplines")
        if centre.priority_preempt and len(priorities) > 1:
            refusals.add(f"pre-emptive priorities {place}", "give priority_classes as a plain dict")
    return node


def _changes_of_class(network: Any) -> list[str]:
    found = [
        f"a change of class after service at node {i + 1}"
        for i, centre in enumerate(network.service_centres)
        for matrix in [centre.class_change_matrix or {}]
        if any(chance and old != new for old, row in matrix.items() for new, chance in row.items())
    ]
    return found + [
        f'a change of class while waiting for class "{old}"'
        for old, given in network.customer_classes.items()
        if any(old != new and not is_never(law) for new, law in given.class_change_time_distributions.items())
    ]


def _check_classes(given: Any, network: Network, refusals: Refusals) -> None:
    for change in _changes_of_class(given):
        refusals.add(change, "keep each customer in one class, with its own routing and services")
    priorities = {one.priority for one in network.classes}
    # Ciw uses a priority as an index, so -1 comes last there.
    if len(priorities) > 1 and min(priorities) < 0:
        refusals.add("a negative priority", "number the priorities from 0")


def _with_system_capacity(network: Network, refusals: Refusals) -> Network:
    """The network with no limit that another implies, and with a lone node's limit as that node's own."""
    visited = [i for i in range(len(network.nodes)) if network.priorities(i)]
    if network.places >= sum(network.nodes[i].places for i in visited):
        return network._replace(places=math.inf)
    if len(visited) == 1 and not network.goes(visited[0], visited[0]):
        network.nodes[visited[0]] = network.nodes[visited[0]]._replace(places=network.places)
        return network._replace(places=math.inf)
    for i, node in enumerate(network.nodes):
        if node.places > network.places or node.places == network.places and not network.goes(i, i):
            network.nodes[i] = node._replace(places=math.inf)
        elif node.places < math.inf and any(i in one.arrivals for one in network.classes):
            refusals.add(
                f"a system capacity together with a queue capacity for arrivals at node {i + 1}",
                "keep one of the two",
            )
    return network
