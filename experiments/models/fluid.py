"""The fluid networks that experiments share."""

import numpy as np

import jaxsim as js
from experiments.models.queues import spread

UNIT = js.Exponential(mean=1.0)
TEN_STATIONS = 1.55 - 0.05 * np.arange(10)


def ten_stations() -> js.FluidNetwork:
    return js.FluidNetwork([js.Input(1.0, {0: UNIT})], TEN_STATIONS, np.eye(10, k=1))


def even_fluid(stations: int) -> js.FluidNetwork:
    """The fluid form of `queues.spread`."""
    inputs = [js.Input(0.35, {station: UNIT}) for station in range(stations)]
    return js.FluidNetwork(inputs, np.ones(stations), spread(stations).routing)
