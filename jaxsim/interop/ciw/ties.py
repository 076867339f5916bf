"""Where events can fall at one instant, in an order that decides something and that Ciw does not share.

Within a node Ciw has our order. Between nodes, and between a node and the arrivals, it draws lots.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np

from jaxsim.interop.ciw.arithmetic import atoms_of
from jaxsim.interop.ciw.network import Network
from jaxsim.interop.ciw.timetables import Rota, common_step
from jaxsim.laws import Law

_LIKELY = 0.05
"""A value with this chance makes ties even if it is on no grid."""


def fixed_times(laws: Iterable[Law]) -> np.ndarray:
    """The atoms by which events can fall together. Unrounded measurements have none that are likely to."""
    found = [np.zeros(0)]
    for values, chances in map(atoms_of, laws):
        on_grid = values.any() and common_step(values[values > 0][::-1])
        found.append(values if on_grid else values[(chances >= _LIKELY) | (values == 0)])
    return np.concatenate(found)


def tied_nodes(network: Network) -> list[int]:
    ties = _Ties(network)
    return [i for i in ties.nodes if ties.matter(i)]


def _limits(network: Network, node: int) -> list[Law]:
    """The laws of the times after which someone leaves a line."""
    return network.laws("patience", node) + [ageing.after for ageing in network.laws("ageing", node)]


class _Ties:
    """Each node's fixed times, and how they spread.

    Attributes:
        regular: for each node, how many streams come to it from outside at fixed gaps.
        grouped: the nodes at which several may finish at once.
        on_clock: the nodes that customers may leave at fixed dates, such as those of a schedule.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.nodes = [i for i in range(len(network.nodes)) if network.priorities(i)]
        self.service = {i: fixed_times(network.laws("service", i)) for i in self.nodes}
        self.patience = {i: fixed_times(_limits(network, i)) for i in self.nodes}
        streams = {
            i: [fixed_times([law]) for law in network.laws("arrivals", i) if isinstance(law, Law)]
            for i in self.nodes
        }
        self.gaps = {i: np.concatenate([[], *streams[i]]) for i in self.nodes}
        self.regular = {i: sum(gaps.any() for gaps in streams[i]) for i in self.nodes}
        self.scheduled = {i for i in self.nodes if isinstance(network.nodes[i].servers, Rota)}
        self.batched = {i for i in self.nodes if network.laws("batch", i) or 0 in self.gaps[i]}
        self.timed = {i for i in self.nodes if self.service[i].size}
        self.freeing = self.timed | {i for i in self.nodes if self.patience[i].any()}
        clocked = self.scheduled | {i for i in self.nodes if self.regular[i]}
        self.on_clock = self._spread(
            clocked & self.freeing, lambda j, i: i in self.freeing and network.goes(j, i) or self._holds(j, i)
        )
        several = {i for i in self.timed if network.nodes[i].servers != 1 or 0 in self.service[i]}
        self.grouped = self._spread(
            (self.batched | self.on_clock) & several, lambda j, i: i in several and network.goes(j, i)
        )

    def _spread(self, found: set[int], passes: Callable[[int, int], bool]) -> set[int]:
        while more := {i for i in self.nodes if i not in found and any(passes(j, i) for j in found)}:
            found = found | more
        return found

    def _holds(self, full: int, blocked: int) -> bool:
        """Whether someone at one node may wait there for a place at the other."""
        return self.network.nodes[full].places < math.inf and self.network.goes(blocked, full)

    def _feeders(self, i: int) -> set[int]:
        """The other nodes from which someone may come a fixed time after another event."""
        network = self.network
        reneging = {j for j in self.freeing if i in network.laws("reneges_to", j)}
        return ({j for j in self.timed if network.goes(j, i)} | reneging) - {i}

    def _is_paced(self, i: int) -> bool:
        """Whether someone may finish there at a fixed time from any event but their own arrival."""
        return i in self.timed and bool(
            self.service[i].any() or self.regular[i] or self._feeders(i) or i in self.scheduled
        )

    def _is_brief(self, i: int) -> bool:
        """Whether someone may leave at the instant at which they come."""
        return 0 in self.service[i] or 0 in self.patience[i]

    def _is_compared_as_it_changes(self, i: int, comers: int) -> bool:
        network = self.network
        choosers = [
            j for j in self.nodes if any(router.compares and i in router.to for router in network.routers(j))
        ]
        changes = i in self.freeing or i in self.scheduled or comers > 1
        return any(changes and self._is_paced(j) or j in self.batched and self._is_brief(i) for j in choosers)

    def matter(self, i: int) -> bool:
        network, node, regular = self.network, self.network.nodes[i], self.regular[i]
        feeders = self._feeders(i)
        holders = {j for j in self.freeing - {i} if self._holds(j, i)}
        comers = regular + len(feeders)
        capped, waits = network.places < math.inf, node.servers != math.inf
        limited = capped or node.places < math.inf or network.laws("joining", i)
        mixed = sum(one.visits[i] for one in network.classes) > 1
        picks = waits and (len(network.priorities(i)) > 1 or 0 in self.patience[i] or node.order != "fifo")
        freed = bool(self.freeing if capped or network.may_block(i) else self.freeing & {i})
        cases = {
            "someone comes as a shift changes": i in self.scheduled and (regular or feeders & self.on_clock),
            "a blockage ends as a shift changes": i in self.scheduled and holders & self.on_clock,
            "someone comes as a place is freed": regular and limited and freed,
            "someone comes as a server is freed": comers and (i in self.timed or holders) and picks,
            "two come together": comers > 1 and (limited or waits and mixed),
            "two come for the network's last place": capped and regular and sum(self.regular.values()) > 1,
            "two classes finish together": feeders & self.grouped and mixed and (waits or limited),
            "two classes finish as their own line moves": i in self.grouped and mixed and network.goes(i, i),
            "patience ends with a blockage": self.patience[i].size and holders,
            "patience ends with a service": (comers or i in self.batched) and self._is_rounded(i, feeders),
            "part of a batch is gone at once": i in self.batched and limited and self._is_brief(i),
            "a service ends as its shift interrupts it": node.preempt
            and i in self.scheduled
            and i in self.timed,
            "two begin together, and one is interrupted": network.displaced(i)
            and (i in self.grouped or comers > 1),
            "two who share finish together": node.shared is not None
            and i in self.timed
            and (i in self.batched or feeders & self.grouped or comers > 1),
            "a line is compared as it changes": self._is_compared_as_it_changes(i, int(comers)),
            "two classes finish together, and take turns": i in self.grouped and mixed and network.routers(i),
        }
        return any(cases.values())

    def _is_rounded(self, i: int, feeders: set[int]) -> bool:
        """Whether patience can end with a service at times that Ciw's sums round, which then decides."""
        times = np.concatenate([self.patience[i], self.gaps[i], *(self.service[j] for j in feeders | {i})])
        return bool(self.patience[i].any() and self.service[i].any() and (times * 2**20 % 1).any())
