"""Our model of a network that has been read.

Three rules of Ciw's need a station that takes no time. These come after the nodes, which keep their numbers.

- A limit on all who are at a node is a *door* with that many servers, each kept until its customer leaves.
- A limit on the whole network is an *entrance* to each node, whose shared servers are kept until the *exit*.
- Ciw gives a freed server away before its customer rejoins the same line. Going through a *return* does that.
"""

import math
from typing import Any

import numpy as np

from jaxsim.core.routing import ROUNDING
from jaxsim.interop.ciw.reading import Customers, Network
from jaxsim.interop.ciw.timetables import Rota, Timetable
from jaxsim.laws import Poisson
from jaxsim.queues import QueueNetwork
from jaxsim.service import CustomerClass, Pool, ServiceNetwork, Station

_UNNAMED = "Customer"
"""Ciw's name for the class of a network that states none."""
_SYSTEM, _EXIT = "System", "Exit"


def build(network: Network) -> QueueNetwork | ServiceNetwork:
    return _queue_network(network) if _is_plain(network) else _service_network(network)


def _is_plain(network: Network) -> bool:
    one, *others = network.classes
    return (
        not (others or network.absent or one.batch or one.patience or network.period)
        and network.places == math.inf
        and all(
            not isinstance(servers, Rota) and servers < places == math.inf
            for servers, places in network.nodes
        )
        and all(i in one.service and one.service[i].high > 0 for i in range(len(network.nodes)))
    )


def _queue_network(network: Network) -> QueueNetwork:
    (one,), numbers = network.classes, range(len(network.nodes))
    arrivals: list[Any] = [one.arrivals.get(i) for i in numbers]
    servers = [node.servers for node in network.nodes]
    return QueueNetwork(arrivals, [one.service[i] for i in numbers], one.routing, servers)


def _service_network(network: Network) -> ServiceNetwork:
    stations, pools = _stations(network)
    tables = [_class_keys(network, one) for one in network.classes]
    if [one.name for one in network.classes] == [_UNNAMED]:
        for key, by_station in tables[0].items():
            for name, value in by_station.items():
                stations[name][key] = value
        classes = []
    else:
        ranked = len({one.priority for one in network.classes}) > 1
        classes = [
            CustomerClass(one.name, priority=one.priority if ranked else 0, **keys)
            for one, keys in zip(network.classes, tables, strict=True)
        ]
    parts = [Station(name, **keys) for name, keys in stations.items()]
    return ServiceNetwork(parts, classes, pools, network.period)


def _name(node: int, suffix: str = "") -> str:
    return f"Node {node + 1} {suffix}".strip()


def _way_in(network: Network, node: int) -> str:
    return _name(node, "door" if network.nodes[node].room is None else "")


def _way_in_from_outside(network: Network, node: int) -> str:
    return _name(node, "entrance") if network.places < math.inf else _way_in(network, node)


def _needs_return(network: Network, one: Customers, node: int) -> bool:
    """Whether this class, going round again, would otherwise overtake someone for its own server."""
    waits = network.nodes[node].servers != math.inf and network.nodes[node].room not in (None, 0)
    return waits and one.goes(node, node) and one.priority < max(network.priorities(node))


def _stations(network: Network) -> tuple[dict[str, dict[str, Any]], list[Pool]]:
    """Each station's keywords but for those of the classes, and the pools."""
    nodes: dict[str, dict[str, Any]] = {}
    added: dict[str, dict[str, Any]] = {}
    pools = []
    for i, node in enumerate(network.nodes):
        keys = nodes[_name(i)] = {"room": node.room}
        if not isinstance(node.servers, Rota):
            keys["servers"] = node.servers
        elif len(levels := [table.over(network.period) for table in node.servers.timetables]) == 1:
            keys["servers"] = levels[0]
        else:
            crews = [Pool(_name(i, f"crew {k + 1}"), servers) for k, servers in enumerate(levels)]
            keys["pools"] = [crew.name for crew in crews]
            pools += crews
        if node.room is None:
            added[_name(i, "door")] = {"servers": node.places, **_keeping(_name(i), _name(i))}
        if any(_needs_return(network, one, i) for one in network.classes):
            added[_name(i, "return")] = {"servers": math.inf, "service": 0, "route": {_name(i): 1}}
        if network.places < math.inf and any(i in one.arrivals for one in network.classes):
            added[_name(i, "entrance")] = {"pools": _SYSTEM, **_keeping(_way_in(network, i), _EXIT)}
    if network.places < math.inf:
        pools.append(Pool(_SYSTEM, network.places))
        added[_EXIT] = {"servers": math.inf, "service": 0}
    return nodes | added, pools


def _keeping(onward: str, until: str) -> dict[str, Any]:
    return {"room": 0, "route": {onward: 1}, "keep_until": until}


def _class_keys(network: Network, one: Customers) -> dict[str, dict[str, Any]]:
    """A class's keywords, each by station."""
    visited = np.flatnonzero(one.visits).tolist()
    arrivals = {
        _way_in_from_outside(network, i): Poisson(law.over(network.period))
        if isinstance(law, Timetable)
        else law
        for i, law in one.arrivals.items()
    }
    return {
        "arrivals": arrivals,
        "batch": {_way_in_from_outside(network, i): law for i, law in one.batch.items()},
        "service": {_name(i): one.service[i] for i in visited},
        "patience": {_name(i): law for i, law in one.patience.items()},
        "route": {_name(i): _route(network, one, i) for i in visited},
    }


def _route(network: Network, one: Customers, node: int) -> dict[str, float]:
    def stop(j: int) -> str:
        return _name(j, "return") if j == node and _needs_return(network, one, j) else _way_in(network, j)

    shares = one.routing[node]
    route = {stop(j): shares[j] for j in np.flatnonzero(shares).tolist()}
    if network.places < math.inf and (leaving := 1 - shares.sum()) > ROUNDING:
        route[_EXIT] = leaving
    return route
