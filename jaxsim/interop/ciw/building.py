"""Our model of a network that has been read.

Some rules of Ciw's need a station that takes no time. These come after the nodes, which keep their numbers.

- A limit on all who are at a node is a *door* with that many servers, each kept until its customer leaves.
- A limit on the whole network is an *entrance* to each node, whose shared servers are kept until the *exit*.
- Ciw gives a freed server away before its customer rejoins the same line. Going through a *return* does that.
- A node's second router, or a cycle that several nodes share, is the `send` of a *dispatcher*.
- A cycle that names a node again reaches it through a *turn*.
- Baulking that `joins` cannot state is the choice of a *gate*, which sends some to be lost at a *baulk*.
- Someone who changes class in line leaves it, and comes back through a *change*.
"""

import math
from typing import Any

import numpy as np
from jax.tree_util import Partial

from jaxsim.core.routing import ROUNDING
from jaxsim.interop.ciw import choosing
from jaxsim.interop.ciw.network import Customers, Network
from jaxsim.interop.ciw.routes import EXIT, Router
from jaxsim.interop.ciw.timetables import Rota, Timetable
from jaxsim.laws import Poisson
from jaxsim.queues import QueueNetwork
from jaxsim.service import CustomerClass, Policy, Pool, ServiceNetwork, Station

_UNNAMED = "Customer"
"""Ciw's name for the class of a network that states none."""
_SYSTEM, _EXIT = "System", "Exit"
_INSTANT = {"servers": math.inf, "service": 0}

Keys = dict[str, Any]


def build(network: Network) -> QueueNetwork | ServiceNetwork:
    return _queue_network(network) if _is_plain(network) else _Builder(network).model()


def _is_plain(network: Network) -> bool:
    one, *others = network.classes
    return (
        not (others or network.absent or one.batch or one.patience or one.joining or network.period)
        and network.places == math.inf
        and all(
            not isinstance(node.servers, Rota)
            and node.servers < node.places == math.inf
            and (node.shared, node.order) == (None, "fifo")
            and not network.routers(i)
            for i, node in enumerate(network.nodes)
        )
        and all(i in one.service and one.service[i].high > 0 for i in range(len(network.nodes)))
    )


def _queue_network(network: Network) -> QueueNetwork:
    (one,), numbers = network.classes, range(len(network.nodes))
    arrivals: list[Any] = [one.arrivals.get(i) for i in numbers]
    servers = [node.servers for node in network.nodes]
    return QueueNetwork(arrivals, [one.service[i] for i in numbers], one.routing, servers)


def _name(node: int, suffix: str = "") -> str:
    return f"Node {node + 1} {suffix}".strip()


def _keeping(onward: str, until: str) -> Keys:
    return {"room": 0, "route": {onward: 1}, "keep_until": until}


class _Builder:
    """A method that gives the name of an added station adds it, if it is not there yet.

    Attributes:
        stations: each station's keywords, but for those of the classes.
        choosers: the choices that are left to the policy, by the station that makes them.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.stations: dict[str, Keys] = {_name(i): {} for i in range(len(network.nodes))}
        self.pools: list[Pool] = []
        self.dispatchers: dict[Router, str] = {}
        self.choosers: dict[str, choosing.Fewest | choosing.Baulking] = {}

    def model(self) -> ServiceNetwork:
        network = self.network
        for i in range(len(network.nodes)):
            self.stations[_name(i)] = self._servers(i) | self._rules(i)
        tables = [self._class_keys(one) for one in network.classes]
        if network.places < math.inf:
            self.pools.append(Pool(_SYSTEM, network.places))
            self.stations[_EXIT] = self.stations.pop(self._exit())
        if [one.name for one in network.classes] == [_UNNAMED]:
            for key, by_station in tables[0].items():
                for name, value in by_station.items():
                    self.stations[name][key] = value
            classes = []
        else:
            ranked = len({one.priority for one in network.classes}) > 1
            classes = [
                CustomerClass(one.name, priority=one.priority if ranked else 0, **keys)
                for one, keys in zip(network.classes, tables, strict=True)
            ]
        parts = [Station(name, **keys) for name, keys in self.stations.items()]
        choosers = {list(self.stations).index(name): one for name, one in self.choosers.items()}
        policy = Policy(send=Partial(choosing.send, choosers)) if choosers else None
        return ServiceNetwork(parts, classes, self.pools, network.period, policy=policy)

    def _added(self, name: str, keys: Keys) -> str:
        self.stations.setdefault(name, dict(keys))
        return name

    def _servers(self, i: int) -> Keys:
        node = self.network.nodes[i]
        keys: Keys = {"room": node.room, "order": node.order}
        if not isinstance(node.servers, Rota):
            if node.shared is not None and node.shared < node.servers:
                limit = node.servers == math.inf or int(node.servers)
                return keys | {"servers": node.shared, "sharing": limit}
            return keys | {"servers": node.servers, "preempt": node.preempt}
        if len(levels := [table.over(self.network.period) for table in node.servers.timetables]) == 1:
            return keys | {"servers": levels[0], "preempt": node.preempt}
        crews = [Pool(_name(i, f"crew {k + 1}"), one, preempt=node.preempt) for k, one in enumerate(levels)]
        self.pools += crews
        return keys | {"pools": [crew.name for crew in crews]}

    def _rules(self, i: int) -> Keys:
        network, keys = self.network, dict[str, Any](joins=self._joins(i))
        if router := network.sends(i):
            keys["send"] = self._send(_name(i), router, i)
        for to in network.laws("reneges_to", i)[:1]:
            keys["if_abandoned"] = {self._way_in(to): 1}
        if network.laws("ageing", i):
            keys["if_abandoned"] = {self._added(_name(i, "change"), _INSTANT | {"route": {_name(i): 1}}): 1}
        return keys

    def _class_keys(self, one: Customers) -> dict[str, Keys]:
        """A class's keywords, each by station."""
        network = self.network
        arrivals = {
            self._way_in_from_outside(i): Poisson(law.over(network.period))
            if isinstance(law, Timetable)
            else law
            for i, law in one.arrivals.items()
        }
        patience = one.patience | {i: ageing.after for i, ageing in one.ageing.items()}
        becomes = {_name(i): chances for i, chances in one.becomes.items()}
        becomes |= {_name(i, "change"): ageing.becomes for i, ageing in one.ageing.items()}
        sent = [i for i, router in one.routers.items() if router == network.sends(i)]
        routed = [i for i in np.flatnonzero(one.leaves).tolist() if i not in sent]
        return {
            "arrivals": arrivals,
            "batch": {self._way_in_from_outside(i): law for i, law in one.batch.items()},
            "service": {_name(i): one.service[i] for i in np.flatnonzero(one.visits).tolist()},
            "patience": {_name(i): law for i, law in patience.items()},
            "route": {_name(i): self._route(one, i) for i in routed},
            "becomes": {
                name: {new: chance for new, chance in chances.items() if new != one.name}
                for name, chances in becomes.items()
            },
        }

    def _route(self, one: Customers, i: int) -> dict[str, float]:
        if router := one.routers.get(i):
            return {self._dispatcher(router): 1}
        shares = one.routing[i]
        route = {self._stop(i, j, one.priority): shares[j] for j in np.flatnonzero(shares).tolist()}
        if self.network.places < math.inf and (leaving := 1 - shares.sum()) > ROUNDING:
            route[self._exit()] = leaving
        return route

    def _stop(self, source: int | None, to: int, priority: float = -math.inf) -> str:
        """Where someone goes next, on their way from one node to another."""
        if to == EXIT:
            return self._exit()
        node = self.network.nodes[to]
        waits = node.servers != math.inf and node.room not in (None, 0)
        if to == source and waits and (node.order != "fifo" or priority < max(self.network.priorities(to))):
            return self._added(_name(to, "return"), _INSTANT | {"route": {_name(to): 1}})
        return self._way_in(to)

    def _exit(self) -> str:
        return self._added(_EXIT, _INSTANT)

    def _way_in(self, i: int) -> str:
        node = self.network.nodes[i]
        if node.room is not None:
            return _name(i)
        return self._added(_name(i, "door"), {"servers": node.places, **_keeping(_name(i), _name(i))})

    def _way_in_from_outside(self, i: int) -> str:
        baulks = self.network.laws("joining", i) and self._joins(i) is None
        onward = self._gate(i) if baulks else self._way_in(i)
        if self.network.places == math.inf:
            return onward
        return self._added(_name(i, "entrance"), {"pools": _SYSTEM, **_keeping(onward, _EXIT)})

    def _dispatcher(self, router: Router) -> str:
        name = self.dispatchers.setdefault(router, f"Dispatcher {len(self.dispatchers) + 1}")
        return self._added(name, {"servers": math.inf, "send": self._send(name, router, None)})

    def _send(self, sender: str, router: Router, source: int | None) -> Keys:
        stops = [self._stop(source, j) for j in router.to]
        if not router.compares:
            turns = [
                self._added(f"{sender} turn {k + 1}", _INSTANT | {"route": {stop: 1}})
                if stop in stops[:k]
                else stop
                for k, stop in enumerate(stops)
            ]
            return {"to": turns, "rule": "in-turn"}
        serving, to = router.kind == "LoadBalancing", list(dict.fromkeys(stops))
        # Ciw counts someone who has just finished as still at their node, and "shortest" does not.
        if serving and router.at_random and source not in router.to and to == [_name(j) for j in router.to]:
            return {"to": to, "rule": "shortest"}
        choices = np.array([to.index(stop) for stop in stops])
        self.choosers[sender] = choosing.Fewest(
            np.array(router.to), choices, int(serving), int(router.at_random)
        )
        return {"to": to, "rule": "policy"}

    def _joining(self, i: int, classes: list[Customers]) -> np.ndarray:
        """[class, number present], the chance that someone from outside joins."""
        rows = [one.joining.get(i, np.ones(1)) for one in classes]
        return np.stack([np.pad(row, (0, max(map(len, rows)) - len(row)), "edge") for row in rows])

    def _joins(self, i: int) -> np.ndarray | None:
        """The chance of joining by the number in line, if all who come have one that goes by that alone."""
        network, node = self.network, self.network.nodes[i]
        if not network.laws("joining", i) or network.is_fed(i) or node.room is None:
            return None
        first, *others = self._joining(i, [one for one in network.classes if i in one.arrivals])
        no_line = len(first) if isinstance(node.servers, Rota) else int(min(node.servers + 1, len(first)))
        if any((row != first).any() for row in others) or (first[:no_line] != first[0]).any():
            return None
        return first[no_line - 1 :]

    def _gate(self, i: int) -> str:
        name, network = _name(i, "gate"), self.network
        self.choosers[name] = choosing.Baulking(i, self._joining(i, network.classes), network.nodes[i].places)
        to = [self._way_in(i), self._added(_name(i, "baulk"), _INSTANT | {"joins": [0]})]
        return self._added(name, {"servers": math.inf, "send": {"to": to, "rule": "policy"}})
