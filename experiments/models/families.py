"""One typical piece of work for each family of samplers, shared by the benchmarks that cover them all."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import jaxsim as js
from experiments import ROOT
from experiments.models.fluid import UNIT, ten_stations
from experiments.models.queues import TABLE_1


class Family(NamedTuple):
    """`draw(key, n, **options)`, and a batch size that takes a second or a few."""

    draw: Callable[..., js.Draws]
    n: int


def _family(verb: Callable[..., js.Draws], model: Any, n: int, **fixed: Any) -> Family:
    return Family(lambda key, n, **options: verb(key, model, n, **fixed, **options), n)


PLANAR_RBM = js.ReflectedBrownianMotion([-1, -1], np.eye(2), [[1, -0.2], [-0.2, 1]])
SERVERS = js.InfiniteServer(js.Erlang(k=2, mean=1), js.Pareto(1.5, 1))
SPREAD = js.SpreadDiffusion(1, 1, 2, js.SpreadJump(2, 1, 0.5))

CLINIC = js.load(ROOT / "examples" / "clinic.toml")
MANY_SERVERS = js.QueueNetwork([js.Exponential(rate=475)], [js.Gamma(mean=1, scv=0.5)], servers=500)

FAMILIES = {
    "The clinic": _family(js.sample, CLINIC, 16_384),
    "Queues, two stations": _family(js.sample, TABLE_1[0], 16_384),
    "Fluid, ten stations in line": _family(js.sample, ten_stations(), 65_536),
    "RBM, two dimensions, tolerance 0.05": _family(js.sample, PLANAR_RBM, 4_096, tolerance=0.05),
    "Infinite server, Pareto service": _family(js.sample, SERVERS, 65_536, capacity=32),
    "Maximum of a walk": _family(js.sample_maximum, js.RandomWalk(UNIT, -1.1), 262_144),
    "A walk over n^0.8": _family(js.sample_maximum, js.RandomWalk(UNIT, -1), 262_144, boundary=js.Power(0.8)),
    "Stationary spread": _family(js.sample, SPREAD, 2_097_152),
}
_EMERGENCY = _family(
    js.measure, js.load(ROOT / "examples" / "emergency.toml"), 256, lag=1440.0, length=43_200.0
)
WORKS = FAMILIES | {
    "Emergency department, 30 days": _EMERGENCY,
    "500 servers at load 0.95, gamma service": _family(js.sample, MANY_SERVERS, 32),
}
FIVE = {
    name: WORKS[name]
    for name in WORKS
    if name.startswith(("The clinic", "Emergency", "Fluid", "RBM", "A walk"))
}
"""Five samplers of different shapes, by which a change to the compiler is judged."""
