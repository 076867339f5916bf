"""Families of random Ciw networks that mix its rules. The members of a family compile to one shape."""

import math

import ciw
import numpy as np
from ciw import dists, routing
from ciw.disciplines import FIFO, LIFO, SIRO

INF = math.inf


class Dice:
    """The random parts of a network. If it is `fixed`, its times are fixed multiples of that step, and no
    choice in a run is left to chance.
    """

    def __init__(self, seed, fixed):
        self.random, self.fixed = np.random.default_rng(seed), fixed

    def time(self, mean):
        mean *= self.random.uniform(0.75, 1.25)
        if self.fixed:
            return dists.Deterministic(math.ceil(mean / self.fixed) * self.fixed)
        return dists.Gamma(1.5, mean / 1.5)

    def times(self, *means):
        return [mean and self.time(mean) for mean in means]

    def count(self, least, most):
        return int(self.random.integers(least, most + 1))

    def chance(self, fixed):
        return float(fixed if self.fixed else self.random.uniform(0.25, 0.75))

    def mostly(self, node):
        return routing.Probabilistic([node], [self.chance(1)])

    def shifts(self, preemption):
        """Two shifts on end, the first of them larger, and then none."""
        levels = [self.count(3, 4), self.count(1, 2), 0]
        return ciw.Schedule(levels, [2.0, 4.0, 6.0], preemption)

    def change(self, names, **changes):
        """A node's matrix, in which each class of `changes` mostly becomes the one named."""
        rows = {old: {new: float(old == new) for new in names} for old in names}
        for old, new in changes.items():
            chance = round(self.chance(1) * 64) / 64
            rows[old] |= {old: 1 - chance, new: chance}
        return rows


def routers(*rules):
    return routing.NetworkRouting(list(rules))


def batches(*sizes):
    return [dists.Deterministic(size) for size in sizes]


def blocking(dice):
    """Priorities, patience, batches and blocking."""
    onward = [dice.mostly(2), dice.mostly(3), routing.Leave()]
    return {
        "arrival_distributions": {"a": dice.times(2, None, None), "b": dice.times(3, None, None)},
        "batching_distributions": {"a": batches(1, 1, 1), "b": batches(2, 1, 1)},
        "service_distributions": {name: dice.times(1.2, 1, 1.3) for name in "ab"},
        "reneging_time_distributions": {"a": dice.times(None, 2, None), "b": dice.times(2, None, 1)},
        "routing": {name: routers(*onward) for name in "ab"},
        "priority_classes": {"a": 0, "b": 1},
        "number_of_servers": [2, 1, 1],
        "queue_capacities": [dice.count(1, 4) for _ in range(3)],
    }


def preemption(dice):
    """Each kind of pre-emption in three priorities, with batches, a room, patience and changes of class."""
    onward = [dice.mostly(2), dice.mostly(3), routing.Leave()]
    return {
        "arrival_distributions": {
            "a": dice.times(4, None, None), "b": dice.times(6, None, None), "c": dice.times(3, None, 9)
        },
        "batching_distributions": {"a": batches(1, 1, 1), "b": batches(2, 1, 1), "c": batches(1, 1, 1)},
        "service_distributions": {name: dice.times(2, *[0.9 if dice.fixed else 1.7] * 2) for name in "abc"},
        "reneging_time_distributions": {"a": dice.times(0.5, None, None), "b": [None] * 3, "c": [None] * 3},
        "routing": {name: routers(*onward) for name in "abc"},
        "class_change_matrices": [
            dice.change("abc", a="c", c="a"), dice.change("abc", b="a"), dice.change("abc")
        ],
        "priority_classes": ({"a": 0, "b": 1, "c": 2}, ["resume", "restart", "resample"]),
        "number_of_servers": [dice.count(2, 3), 2, 2],
        "queue_capacities": [dice.count(2, 5), INF, INF],
    }  # fmt: skip


def shifts(dice):
    """Shifts that interrupt in each way, with patience, batches, a capacity, and blocking before them."""
    onward = [routing.Direct(2), dice.mostly(3), dice.mostly(4), routing.Leave()]
    # A service that starts again must fit in a shift.
    brief = dice.time(0.6) if dice.fixed else dists.Uniform(0, 1.5)
    return {
        "arrival_distributions": {"a": dice.times(2.5, None, None, None), "b": dice.times(6, None, None, 7)},
        "batching_distributions": {"a": batches(1, 1, 1, 1), "b": batches(2, 1, 1, 1)},
        "service_distributions": {name: [*dice.times(0.5, 1.8), brief, dice.time(0.6)] for name in "ab"},
        "reneging_time_distributions": {
            "a": dice.times(None, 2, None, None),
            "b": dice.times(3, None, 2, None),
        },
        "routing": {name: routers(*onward) for name in "ab"},
        "number_of_servers": [1, *map(dice.shifts, ("resume", "restart", "resample"))],
        "queue_capacities": [4, dice.count(4, 7), INF, INF],
    }


def orders(dice):
    """Last first and random order within priorities, with patience, batches, blocking and feedback."""
    return {
        "arrival_distributions": {"a": dice.times(2, None, None), "b": dice.times(4, 5, None)},
        "batching_distributions": {"a": batches(1, 1, 1), "b": batches(3, 1, 1)},
        "service_distributions": {name: dice.times(1.3, 1, 0.6) for name in "ab"},
        "reneging_time_distributions": {"a": dice.times(2, 3, None), "b": dice.times(4, 2, None)},
        "routing": {
            "a": routers(dice.mostly(2), dice.mostly(3), routing.Leave()),
            "b": routers(dice.mostly(2), dice.mostly(3), routing.Direct(3)),
        },
        "class_change_matrices": [dice.change("ab"), dice.change("ab"), dice.change("ab", b="a")],
        "priority_classes": {"a": 0, "b": 1},
        "number_of_servers": [2, 1, 1],
        "queue_capacities": [dice.count(3, 6), dice.count(2, 4), INF],
        "service_disciplines": [LIFO, LIFO if dice.fixed else SIRO, LIFO],
    }


def sharing(dice):
    """Sharing with and without a limit, on one server and several, with blocking before it."""
    onward = [routing.Direct(2), dice.mostly(3), dice.mostly(4), routing.Leave()]
    return {
        "arrival_distributions": {"a": dice.times(2, None, None, None), "b": dice.times(4, 6, None, 5)},
        "service_distributions": {name: dice.times(0.6, 2, 0.55, 1) for name in "ab"},
        "routing": {name: routers(*onward) for name in "ab"},
        "class_change_matrices": [dice.change("ab"), dice.change("ab", a="b", b="a"), {}, {}],
        "number_of_servers": [1, dice.count(3, 5), INF, INF],
        "ps_thresholds": [1, 2, 1, dice.count(2, 3)],
        "queue_capacities": [3, dice.count(1, 2), INF, INF],
        "node_class": [ciw.Node, ciw.PSNode, ciw.PSNode, ciw.PSNode],
    }


def balancing(dice):
    """Balanced loads and turns, into lines with patience, batches, pre-emption, shifts and blocking."""
    balance = routing.LoadBalancing([2, 3], "order" if dice.fixed else "random")
    onward = [balance, routing.Cycle([4, -1, 4]), dice.mostly(4), routing.Leave()]
    return {
        "arrival_distributions": {"a": dice.times(1.5, None, None, None), "b": dice.times(3, 6, None, None)},
        "batching_distributions": {"a": batches(1, 1, 1, 1), "b": batches(2, 1, 1, 1)},
        "service_distributions": {name: dice.times(0.4, 1.2, 2.5, 0.8) for name in "ab"},
        "reneging_time_distributions": {name: dice.times(None, 2, 3, None) for name in "ab"},
        "routing": {name: routers(*onward) for name in "ab"},
        "priority_classes": ({"a": 0, "b": 1}, [False, False, False, "resume"]),
        "number_of_servers": [1, 1, dice.count(2, 3), 2],
        "queue_capacities": [5, dice.count(1, 3), dice.count(1, 2), INF],
    }


def dispatching(dice):
    """A router for each class, and baulking that goes by the line, by the class and by the servers in use."""
    limits = [dice.count(2, 4) for _ in range(3)]
    chances = [dice.chance(1), dice.chance(1), dice.chance(1)]

    def baulks(k):
        return lambda n, **_: chances[k] if n == limits[k] else float(n > limits[k])

    shortest = routing.JoinShortestQueue([2, 3], "order" if dice.fixed else "random")
    rest = [routing.Leave()] * 2
    return {
        "arrival_distributions": {"a": dice.times(1.2, 3, None), "b": dice.times(3, 4, None)},
        "batching_distributions": {"a": batches(1, 1, 1), "b": batches(3, 1, 1)},
        "baulking_functions": {"a": [baulks(0), baulks(1), None], "b": [baulks(0), baulks(2), None]},
        "service_distributions": {name: dice.times(0.6, 1.8, 1.2) for name in "ab"},
        "reneging_time_distributions": {name: dice.times(None, None, 3) for name in "ab"},
        "routing": {"a": routers(shortest, *rest), "b": routers(routing.Cycle([2, 3]), *rest)},
        "number_of_servers": [1, 3, 1],
        "service_disciplines": [FIFO, LIFO, FIFO],
    }


FAMILIES = blocking, preemption, shifts, orders, sharing, balancing, dispatching
