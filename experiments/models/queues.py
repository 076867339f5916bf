"""The networks that the queueing experiments share."""

import numpy as np

import jaxsim as js

TABLE_1_RATES = (0.225, 0.717), (0.22, 0.767), (0.218, 0.787), (0.216, 0.807), (0.214, 0.827)
TABLE_1 = [
    js.QueueNetwork(
        [js.Exponential(rate=rate) for rate in rates], [js.Exponential(rate=1)] * 2, [[0, 0.11], [0.1, 0]]
    )
    for rates in TABLE_1_RATES
]
"""The five columns of Table 1 in Blanchet and Chen, Perfect Sampling of Generalized Jackson Networks."""

GAMMA = js.QueueNetwork(
    [js.Gamma(mean=1, scv=0.5), js.Gamma(mean=2, scv=2), None],
    [js.Gamma(mean=1.2, scv=2), js.Gamma(mean=0.9, scv=0.25), js.Gamma(mean=0.6, scv=3)],
    [[0, 0.5, 0.2], [0.2, 0, 0.3], [0.3, 0, 0]],
    servers=[3, 2, 1],
)

NINE_IN_LINE = js.QueueNetwork(
    [js.Exponential(rate=1)] + [None] * 8,
    [js.Exponential(mean=load) for load in [0.6] * 8 + [0.9]],
    np.eye(9, k=1),
)


def spread(stations: int, load: float = 0.7) -> js.QueueNetwork:
    """Like stations, each of which spreads half of its outflow evenly over the others."""
    routing = (1 - np.eye(stations)) / (2 * (stations - 1))
    return js.QueueNetwork(
        [js.Exponential(rate=load / 2)] * stations, [js.Exponential(rate=1)] * stations, routing
    )


def one_station(load: float, servers: int = 1) -> js.QueueNetwork:
    return js.QueueNetwork([js.Exponential(rate=load * servers)], [js.Exponential(rate=1)], servers=servers)
