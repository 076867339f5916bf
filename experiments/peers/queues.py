"""A compiled long run of a network with gamma laws: the cheapest way to a plain mean."""

import time
from typing import NamedTuple

import numba
import numpy as np

import jaxsim as js


class LongRun(NamedTuple):
    """Per station: the count's mean and variance, and the time units that are worth one independent draw."""

    means: np.ndarray
    variances: np.ndarray
    time_per_draw: np.ndarray
    seconds_per_time: float


@numba.njit
def _simulate(shapes, scales, stations_of, routes, batch_time, batches, rng):
    """Each batch's mean count and mean squared count. Streams below `stations` are the outside inputs."""
    stations = len(routes)
    clocks, counts = np.full(len(shapes), np.inf), np.zeros(stations, np.int64)
    waiting, moments, now = counts.copy(), np.zeros((batches, 2, stations)), 0.0
    for stream in range(stations):
        if scales[stream] > 0:
            clocks[stream] = scales[stream] * rng.standard_gamma(shapes[stream])
    while True:
        stream = clocks.argmin()
        batch = int(now / batch_time)
        if batch >= batches:
            return moments / batch_time
        for station in range(stations):
            area = counts[station] * (clocks[stream] - now)
            moments[batch, 0, station] += area
            moments[batch, 1, station] += area * counts[station]
        now, here, there = clocks[stream], stations_of[stream], stream
        if stream >= stations:
            counts[here] -= 1
            there, point = 0, rng.random()
            while there < stations and routes[here, there] < point:
                there += 1
        if stream < stations or waiting[here] > 0:
            waiting[here] -= stream >= stations
            clocks[stream] = now + scales[stream] * rng.standard_gamma(shapes[stream])
        else:
            clocks[stream] = np.inf
        if there < stations:
            counts[there] += 1
            waiting[there] += 1
            for server in range(stations, len(clocks)):
                if stations_of[server] == there and clocks[server] == np.inf:
                    waiting[there] -= 1
                    clocks[server] = now + scales[server] * rng.standard_gamma(shapes[server])
                    break


def long_run(net: js.QueueNetwork, batch_time: float, batches: int) -> LongRun:
    """Batch means, less a first batch that is the warm-up."""
    stations = np.arange(len(net.servers))
    stations_of = np.concatenate([stations, np.repeat(stations, net.servers)])
    laws = [*net.arrivals, *(net.services[station] for station in stations_of[len(stations) :])]
    shapes, scales = np.array([(law.shape, 1 / law.rate) if law else (1, 0) for law in laws], float).T.copy()
    arguments = shapes, scales, stations_of, np.cumsum(net.routing, axis=1), float(batch_time)
    _simulate(*arguments, 1, np.random.default_rng(0))
    start = time.process_time()
    firsts, seconds = _simulate(*arguments, batches + 1, np.random.default_rng(0))[1:].swapaxes(0, 1)
    cost = (time.process_time() - start) / (batch_time * (batches + 1))
    variances = seconds.mean(axis=0) - firsts.mean(axis=0) ** 2
    return LongRun(firsts.mean(axis=0), variances, batch_time * firsts.var(axis=0, ddof=1) / variances, cost)
