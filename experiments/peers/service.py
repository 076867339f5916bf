"""A compiled, customer-by-customer simulator of service networks: the long run that `measure` stands beside.

It has classes, priorities without pre-emption, patience, finite rooms with loss or blocking, and periodic
demand and staffing. It keeps means only, for the period as a whole. Needs numba.
"""

import time
from typing import NamedTuple

import numba
import numpy as np

from experiments.models.service import HOURLY

INF = np.inf
NEVER = (0, INF, 0, 0)
FREE, WAITING, SERVING, BLOCKED = range(4)
ARRIVED, LOST, ABANDONED, STARTED, DELAYED, WAIT, IN_LINE, IN_SERVICE = range(8)


def exponential(mean):
    return 1, mean, 0, 0


def gamma(mean, scv):
    return 2, 1 / scv, mean * scv, 0


def lognormal(mean, scv):
    return 3, np.log(mean / np.sqrt(1 + scv)), np.sqrt(np.log1p(scv)), 0


def triangular(low, mode, high):
    return 4, low, mode, high


class Model(NamedTuple):
    entry: np.ndarray  # [class]
    gaps: np.ndarray  # [class, 4]; in a periodic model, on the clock that `pace` speeds up
    pace: np.ndarray  # [class, part of the period]
    services: np.ndarray  # [class, station, 4]
    patience: np.ndarray  # [class, station, 4]
    routes: np.ndarray  # [class, station, station], running sums
    priority: np.ndarray  # [class], 0 first
    servers: np.ndarray  # [station, part of the period]
    room: np.ndarray  # [station], places in line
    part: float  # the length of a part of the period


def model(
    gaps, services, servers, *, entry=0, routes=0, priority=0, patience=NEVER, room=INF, pace=1, part=INF
):
    classes, stations = len(gaps), len(servers)
    servers = np.array(servers, float).reshape(stations, -1)
    parts = max(servers.shape[1], np.shape(np.atleast_1d(pace))[-1])

    def spread(value, *shape, kind=float):
        return np.array(np.broadcast_to(np.array(value, kind), shape), order="C")

    return Model(
        spread(entry, classes, kind=int),
        spread(gaps, classes, 4),
        spread(pace, classes, parts),
        spread(services, classes, stations, 4),
        spread(patience, classes, stations, 4),
        spread(routes, classes, stations, stations).cumsum(axis=2),
        spread(priority, classes, kind=int),
        spread(servers, stations, parts),
        spread(room, stations),
        float(part),
    )


CUSTOMER = np.dtype(
    [(name, "i8") for name in ("kind", "visit", "station", "status", "before", "after", "line", "place")]
    + [("name", "u8"), ("joined", "f8"), ("due", "f8")]
)


class State(NamedTuple):
    """The first slots hold the sources, one for each class, and then the clock of the period."""

    slots: np.ndarray
    heap: np.ndarray
    free: np.ndarray
    ends: (
        np.ndarray
    )  # [line, first or last]; a station has a line for each priority, then one of those it blocks
    counts: np.ndarray  # [station, waiting or holding a server]
    sizes: np.ndarray  # of the heap and of the free list, and the events so far


@numba.njit(inline="always")
def _mix(x):
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@numba.njit(inline="always")
def _child(name, index):
    return _mix(name + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15))


@numba.njit(inline="always")
def _uniform(name, index):
    return (np.int64(_child(name, index) >> np.uint64(11)) + 0.5) * 2.0**-53


@numba.njit(inline="always")
def _normal(name, index):
    return np.sqrt(-2 * np.log(_uniform(name, index))) * np.cos(2 * np.pi * _uniform(name, index + 1))


@numba.njit
def _variate(kind, a, b, c, name):
    if kind == 0:
        return a
    if kind == 3:
        return np.exp(a + b * _normal(name, 0))
    u = _uniform(name, 0)
    if kind == 1:
        return -a * np.log(u)
    if kind == 4:
        if u * (c - a) < b - a:
            return a + np.sqrt(u * (c - a) * (b - a))
        return c - np.sqrt((1 - u) * (c - a) * (c - b))
    centre, trial = (a + 1 if a < 1 else a) - 1 / 3, 1
    while True:
        z = _normal(name, trial)
        v = (1 + z / np.sqrt(9 * centre)) ** 3
        if v > 0 and np.log(_uniform(name, trial + 2)) < z * z / 2 + centre * (1 - v + np.log(v)):
            return b * centre * v * (u ** (1 / a) if a < 1 else 1)
        trial += 3


@numba.njit
def _advance(m, s, now, until):
    """Run to `until`, and return the tallies: [tally, class, station]."""
    slots, heap, free, ends, counts, sizes = s
    entry, gaps, pace, services, patience, routes, priority, servers, room, length = m
    classes, stations, parts, levels = len(entry), len(room), pace.shape[1], priority.max() + 2
    tally = np.zeros((8, classes, stations))
    opened, reopened = now, np.zeros(4 * stations + 64, np.int64)

    def settle(place):
        who = heap[place]
        due = slots[who].due
        while place > 0 and slots[heap[(place - 1) >> 1]].due > due:
            heap[place] = heap[(place - 1) >> 1]
            slots[heap[place]].place, place = place, (place - 1) >> 1
        while 2 * place + 1 < sizes[0]:
            below = 2 * place + 1
            below += below + 1 < sizes[0] and slots[heap[below + 1]].due < slots[heap[below]].due
            if slots[heap[below]].due >= due:
                break
            heap[place] = heap[below]
            slots[heap[place]].place, place = place, below
        heap[place], slots[who].place = who, place

    def link(who, line):
        c = slots[who]
        c.line, c.before, c.after = line, ends[line, 1], -1
        if c.before < 0:
            ends[line, 0] = who
        else:
            slots[c.before].after = who
        ends[line, 1] = who

    def unlink(who):
        c = slots[who]
        if c.before < 0:
            ends[c.line, 0] = c.after
        else:
            slots[c.before].after = c.after
        if c.after < 0:
            ends[c.line, 1] = c.before
        else:
            slots[c.after].before = c.before

    def release(who, now):
        c = slots[who]
        held = c.status != WAITING
        counts[c.station, 1 if held else 0] -= 1
        tally[IN_SERVICE if held else IN_LINE, c.kind, c.station] += now - max(c.joined, opened)

    def leave(who):
        slots[who].status, free[sizes[1]], place = FREE, who, slots[who].place
        sizes[1] += 1
        sizes[0] -= 1
        if place < sizes[0]:
            heap[place] = heap[sizes[0]]
            settle(place)

    def draw(laws, c, slot):
        k, j = c.kind, c.station
        return _variate(
            laws[k, j, 0], laws[k, j, 1], laws[k, j, 2], laws[k, j, 3], _child(c.name, 3 * c.visit + slot)
        )

    def serve(who, now):
        c = slots[who]
        tally[STARTED, c.kind, c.station] += 1
        tally[DELAYED, c.kind, c.station] += now > c.joined
        tally[WAIT, c.kind, c.station] += now - c.joined
        c.status, c.joined, c.due = SERVING, now, now + draw(services, c, 0)
        counts[c.station, 1] += 1
        settle(c.place)

    def has_server(station):
        return counts[station, 1] < servers[station, slots[classes].visit % parts]

    def admits(station):
        return counts[station, 0] < room[station] or has_server(station)

    def join(who, station, now):
        c = slots[who]
        c.station, c.joined = station, now
        c.visit += 1
        tally[ARRIVED, c.kind, station] += 1
        if has_server(station) and counts[station, 0] == 0:
            serve(who, now)
        else:
            c.status, c.due = WAITING, now + draw(patience, c, 1)
            counts[station, 0] += 1
            link(who, station * levels + priority[c.kind])
            settle(c.place)

    while slots[heap[0]].due < until:
        who, pending = heap[0], 0
        c = slots[who]
        now = c.due
        sizes[2] += 1
        if who < classes:
            c.visit += 1
            name = _child(c.name, c.visit)
            left, part = (
                _variate(gaps[who, 0], gaps[who, 1], gaps[who, 2], gaps[who, 3], ~name),
                slots[classes].visit,
            )
            while parts > 1 and left >= ((part + 1) * length - c.due) * pace[who, part % parts]:
                left -= ((part + 1) * length - c.due) * pace[who, part % parts]
                c.due, part = (part + 1) * length, part + 1
            c.due += left / pace[who, part % parts]
            settle(0)
            if not admits(entry[who]):
                tally[ARRIVED, who, entry[who]] += 1
                tally[LOST, who, entry[who]] += 1
                continue
            if sizes[1] == 0:
                raise MemoryError("too many customers")
            sizes[1] -= 1
            new = free[sizes[1]]
            slots[new].kind, slots[new].name, slots[new].visit, slots[new].place = who, name, 0, sizes[0]
            heap[sizes[0]] = new
            sizes[0] += 1
            join(new, entry[who], now)
        elif who == classes:
            c.visit += 1
            c.due = (c.visit + 1) * length
            settle(0)
            reopened[:stations], pending = np.arange(stations), stations
        elif c.status == WAITING:
            tally[ABANDONED, c.kind, c.station] += 1
            reopened[0], pending = c.station, 1
            release(who, now)
            unlink(who)
            leave(who)
        else:
            point, to = _uniform(c.name, 3 * c.visit + 2), 0
            while to < stations and routes[c.kind, c.station, to] < point:
                to += 1
            if to < stations and to != c.station and not admits(to):
                c.status, c.due = BLOCKED, INF
                link(who, to * levels + levels - 1)
                settle(0)
                continue
            reopened[0], pending = c.station, 1
            release(who, now)
            if to < stations:
                join(who, to, now)
            else:
                leave(who)
        while pending:
            pending -= 1
            station = reopened[pending]
            for line in range(station * levels, (station + 1) * levels - 1):
                while ends[line, 0] >= 0 and has_server(station):
                    first = ends[line, 0]
                    release(first, now)
                    unlink(first)
                    serve(first, now)
            while ends[(station + 1) * levels - 1, 0] >= 0 and admits(station):
                first = ends[(station + 1) * levels - 1, 0]
                reopened[pending], pending = slots[first].station, pending + 1
                release(first, now)
                unlink(first)
                join(first, station, now)
    for who in heap[: sizes[0]]:
        if who > classes:
            c = slots[who]
            tally[IN_LINE if c.status == WAITING else IN_SERVICE, c.kind, c.station] += until - max(
                c.joined, opened
            )
    return tally


def _empty(m, own, size):
    """A state with nobody in it, whose sources and period's clock are `own`."""
    slots, heap, order = np.zeros(size, CUSTOMER), np.zeros(size, int), np.argsort(own["due"], kind="stable")
    slots[: len(own)], heap[: len(own)] = own, order
    slots["place"][order] = np.arange(len(own))
    lines = len(m.room) * (m.priority.max() + 2)
    sizes = np.array([len(own), size - len(own), 0])
    return State(
        slots,
        heap,
        np.arange(size)[::-1].copy(),
        np.full((lines, 2), -1),
        np.zeros((len(m.room), 2), int),
        sizes,
    )


def start(m, seed, size=4096):
    """Empty at time 0. Exponential and fixed gaps start stationary."""
    rng, own = np.random.default_rng(seed), np.zeros(len(m.entry) + 1, CUSTOMER)
    own["name"], own["due"] = rng.integers(2**63, size=len(own)), m.part
    for kind, (law, mean, *_) in enumerate(m.gaps):
        left, part = mean * (rng.random() if law == 0 else rng.exponential()), 0
        while left >= m.part * m.pace[kind, part % m.pace.shape[1]]:
            left, part = left - m.part * m.pace[kind, part % m.pace.shape[1]], part + 1
        own["due"][kind] = (part and part * m.part) + left / m.pace[kind, part % m.pace.shape[1]]
    return _empty(m, own, size)


def long_run(m, seed, length, batches):
    """Tallies per unit time for each batch but the first; and seconds for a unit of time and for an event."""
    _advance(m, start(m, seed), 0.0, 0.0)
    x, began = start(m, seed), time.process_time()
    tallies = np.array([_advance(m, x, k * length, (k + 1) * length) for k in range(batches + 1)])
    seconds = time.process_time() - began
    return tallies[1:] / length, seconds / ((batches + 1) * length), seconds / x.sizes[2]


CLINIC = model(
    [exponential(8)],
    [gamma(4, 0.5), gamma(16, 0.5), gamma(15, 0.25)],
    [1, 3, 1],
    routes=[[0, 0.9, 0], [0, 0, 0.2], [0, 0.5, 0]],
)
CALL_CENTRE = model([exponential(1 / 102)], lognormal(1, 1), [100], patience=lognormal(1, 1), room=200)
EMERGENCY = model(
    [exponential(30), exponential(8)],
    [
        [lognormal(4, 0.5), lognormal(45, 1), triangular(10, 20, 45)],
        [lognormal(5, 0.5), lognormal(20, 1), triangular(10, 20, 45)],
    ],
    [[2] * 24, [4] * 8 + [8] * 14 + [4] * 2, [2] * 24],
    routes=[[[0, 1, 0], [0, 0, 0.4], [0, 1, 0]], [[0, 1, 0], [0, 0, 0.15], [0, 1, 0]]],
    priority=[0, 1],
    patience=[[NEVER] * 3, [NEVER, gamma(180, 0.5), NEVER]],
    pace=HOURLY,
    part=60,
)
