"""From Ciw's objects to plain tables. A law that no customer ever meets is passed over, and not refused."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxsim.interop.ciw.baulking import read_joining
from jaxsim.interop.ciw.changes import read_ageing, read_becomes
from jaxsim.interop.ciw.distributions import is_never, read_law
from jaxsim.interop.ciw.network import Customers, Network
from jaxsim.interop.ciw.nodes import Node, passed_over, read_kinds, read_rules, read_servers
from jaxsim.interop.ciw.reach import follow
from jaxsim.interop.ciw.refusals import Refusals, Refused, kind_of
from jaxsim.interop.ciw.routes import EXIT, read_destination, read_routes
from jaxsim.interop.ciw.timetables import Rota, Timetable, common_period
from jaxsim.laws import Exponential, Law
from jaxsim.service.model.values import is_batch


def read_network(given: Any, node_class: Any, upper: float | None, overtime: bool) -> Network:
    """It raises one `ModelError` for all that cannot be represented."""
    refusals, centres = Refusals(), given.service_centres
    kinds = read_kinds(node_class, len(centres))
    nodes = [read_servers(centre, kinds[i], f"at node {i + 1}", refusals) for i, centre in enumerate(centres)]
    classes = _read_classes(given, nodes, upper, refusals)
    present = [one for one in classes if (one.visits | one.leaves).any()] or classes[:1]
    absent = [one.name for one in classes if not any(one is other for other in present)]
    network = Network(nodes, present, absent, [], given.system_capacity)
    for i, centre in enumerate(centres):
        nodes[i] = read_rules(nodes[i], centre, len(network.priorities(i)), f"at node {i + 1}", refusals)
    network.notes.extend(_notes(given, network))
    network = _with_system_capacity(network, refusals)
    for cause, remedy in _clashes(network):
        refusals.add(cause, remedy)
    tables = [law for one in present for law in one.arrivals.values() if isinstance(law, Timetable)]
    for i, node in enumerate(nodes):
        if isinstance(rota := node.servers, Rota):
            if node.preempt not in (None, "resume"):
                rota = Rota.for_restarts(rota.schedule)
            elif overtime and not node.preempt:
                rota = Rota.for_overtime(rota.schedule, network.laws("service", i), network.may_block(i))
            nodes[i] = node._replace(servers=rota)
            tables += rota.timetables
    with refusals.at(""):
        network = network._replace(period=common_period(tables))
    refusals.raise_any()
    return network


def _whose(network: Any, name: Any) -> str:
    return f' for class "{name}"' * (network.number_of_classes > 1)


def _read_classes(
    network: Any, nodes: list[Node], upper: float | None, refusals: Refusals
) -> list[Customers]:
    classes, sources = {}, []
    for name in network.customer_class_names:
        given, whose = network.customer_classes[name], _whose(network, name)
        routes = read_routes(given.routing, len(nodes), whose, refusals)
        one = classes[name] = Customers.blank(str(name), given.priority_class, *routes)
        for i, node in enumerate(nodes):
            if _read_source(given, one, i, node, f"at node {i + 1}{whose}", refusals):
                sources.append((one.name, i))
            with contextlib.suppress(Refused):
                _read_changes(network, name, one, i, node)
    if any(np.isnan(one.routing).any() for one in classes.values()):
        # Where they go is unknown, and the error should have every cause.
        for name, one in classes.items():
            one.visits[:] = [
                not is_never(law) for law in network.customer_classes[name].service_distributions
            ]
    else:
        trapped = follow(list(classes.values()), sources)
        for name, i in dict(reversed(trapped)).items():
            cause = f"a closed loop, with no way out from node {i + 1}{_whose(network, name)}"
            refusals.add(cause, "give some node on it a chance of leaving")
    for name, one in classes.items():
        for i, node in enumerate(nodes):
            _read_visit(network, name, one, i, node, upper, refusals)
    return list(classes.values())


def _read_changes(network: Any, name: Any, one: Customers, i: int, node: Node) -> None:
    """Enter the ways but routing by which a class at node `i` leads to another visit."""
    given = network.customer_classes[name]
    becomes = read_becomes(network.service_centres[i], name, network.customer_class_names)
    if list(becomes) != [one.name]:
        one.becomes[i] = becomes
    if node.watches_line and (ageing := read_ageing(network, name)):
        one.ageing[i] = ageing
    # Ciw 3.2.0 has this. Later versions leave it to a user's own router.
    destinations = getattr(given, "reneging_destinations", None) or []
    reneges = destinations and node.watches_line and not is_never(given.reneging_time_distributions[i])
    if reneges and (to := read_destination(destinations[i], network.number_of_nodes)) != EXIT:
        one.reneges_to[i] = to


def _read_visit(
    network: Any, name: Any, one: Customers, i: int, node: Node, upper: float | None, refusals: Refusals
) -> None:
    given, place = network.customer_classes[name], f"at node {i + 1}{_whose(network, name)}"
    with refusals.at(place) if one.visits[i] else contextlib.suppress(Refused):
        if is_never(given.service_distributions[i]):
            raise Refused("a service that is missing or never ends", "give a finite one")
        one.service[i] = read_law(given.service_distributions[i], "service", upper)
    if not one.visits[i]:
        for table in one.becomes, one.ageing, one.reneges_to:
            table.pop(i, None)
        return
    with refusals.at(place):
        _read_changes(network, name, one, i, node)
    if node.watches_line and not is_never(patience := given.reneging_time_distributions[i]):
        with refusals.at(place):
            one.patience[i] = read_law(patience, "reneging")


def _read_source(given: Any, one: Customers, i: int, node: Node, place: str, refusals: Refusals) -> bool:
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
    if given.baulking_functions[i] is not None and node.places:
        with refusals.at(place):
            joining, settled = read_joining(given.baulking_functions[i], node.places)
            if (joining < 1).any():
                one.joining[i] = joining
            if not settled:
                one.unsettled.add(i)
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


def _notes(given: Any, network: Network) -> Iterator[str]:
    for name in network.absent:
        yield f'Class "{name}" never arrives, so the model leaves it out. To keep it, give it arrivals.'
    for i, centre in enumerate(given.service_centres):
        impatient = any(
            not is_never(one.reneging_time_distributions[i]) for one in given.customer_classes.values()
        )
        for what in passed_over(network.nodes[i], centre, impatient):
            yield f"A PSNode does not heed {what} at node {i + 1}, so the model leaves it out."


def _clashes(network: Network) -> Iterator[tuple[str, str]]:
    """The causes and remedies of what can be represented alone, but not together."""
    priorities = {one.priority for one in network.classes}
    # Ciw uses a priority as an index, so -1 comes last there.
    if len(priorities) > 1 and min(priorities) < 0:
        yield "a negative priority", "number the priorities from 0"
    for i, node in enumerate(network.nodes):
        place, here = f"at node {i + 1}", [one for one in network.classes if one.visits[i]]
        ends = {one.reneges_to.get(i, EXIT) for one in here if i in one.patience}
        if len(ends) > 1:
            yield f"classes that renege to different nodes {place}", "give them one destination"
        if any(network.nodes[j].places < math.inf for j in ends - {EXIT}):
            yield f"reneging to a node with a capacity {place}", "Ciw overfills it: leave the capacity out"
        if network.laws("ageing", i) and (
            ends or node.places < math.inf or any(i in one.ageing for one in network.displaced(i))
        ):
            cause = (
                f"a change of class while waiting together with reneging, a capacity or pre-emption {place}"
            )
            yield cause, "keep one of the two"
        yield from _clashes_of_routers(network, i)


def _clashes_of_routers(network: Network, i: int) -> Iterator[tuple[str, str]]:
    nodes = network.nodes
    for router in network.routers(i):
        named, to = f"{router.kind} routing at node {i + 1}", set(router.to) - {EXIT}
        limited = [j for j in to if nodes[j].places < math.inf]
        if router.kind == "JoinShortestQueue" and any(nodes[j].shared is not None for j in to):
            yield f"{named} to processor sharing", "Ciw miscounts the line there: give LoadBalancing"
        if not router.compares and any(router.to.count(j) > 1 for j in limited):
            yield f"{named} that repeats a node with a capacity", "name that node once in the cycle"
        # A dispatcher has no server to be blocked on, and chooses only after the customer has left the node.
        moves = i in to or nodes[i].places < math.inf and any(map(network.may_block, to))
        if router != network.sends(i) and (limited or router.compares and moves):
            yield (
                f"{named} that can be blocked or compares its own node, beside another use of a router",
                "give the node only one such router, which no other node has",
            )


def _with_system_capacity(network: Network, refusals: Refusals) -> Network:
    """The network with no limit that another implies, and with a lone node's limit as that node's own."""
    visited = [i for i in range(len(network.nodes)) if network.priorities(i)]
    if network.places >= sum(network.nodes[i].places for i in visited):
        return network._replace(places=math.inf)
    if len(visited) == 1 and not network.is_fed(visited[0]):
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
