"""Ends of service snapped to a lattice, so that two copies meet at a station that is never idle.

Copies that start a customer's service at slightly different times end it at different times, and so on until
a server is idle in both. Here the customer's numbers give a slice of the service's law and a lattice as wide
as the slice, and the service ends at the one point of the lattice that the slice reaches from its start. From
any start that is uniform on the slice, so the service has its law. Nearby starts mostly get the same end.
"""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.entries import entry
from jaxsim.core.numbers import Numbers, namespace, ratio_or_zero
from jaxsim.core.streams import Stream
from jaxsim.laws import Law
from jaxsim.laws.base import table_of
from jaxsim.laws.slices import SlicedTable
from jaxsim.service import rules
from jaxsim.service.engine.decide import Turn
from jaxsim.service.engine.demand import PER_VISIT, SERVICE
from jaxsim.service.engine.grid import COUNTLESS, quotient
from jaxsim.service.engine.plan import ServicePlan, numbered_laws
from jaxsim.service.engine.state import State
from jaxsim.service.model.loads import Loads
from jaxsim.service.model.network import ServiceNetwork
from jaxsim.service.model.schedules import each_law
from jaxsim.service.rules.rule import Rule

_HARMLESS = (
    rules.Baulking, rules.ClassChanges, rules.Control, rules.Diversions, rules.Environment, rules.Needs,
    rules.Populations, rules.Priorities, rules.Sending,
)  # fmt: skip
# In standard deviations of the number present. Under it, servers are idle often enough for plain copies.
_OVERLOAD = 0.85
_MOVING_ENDS = rules.Breakdowns, rules.Groups, rules.Preemption, rules.Sharing


class Snapping(Rule):
    """No key states it, since it changes no law. `slices` has the laws of the plan's `times`.

    Whether it is `wanted` may be traced, and its `stations` are then none if it is not.
    """

    title, keys, sampled_exactly = "snapped ends of service", {}, True
    slices: SlicedTable
    stations: Numbers

    def __init__(self, net: ServiceNetwork, wanted: Numbers) -> None:
        laws, _ = numbered_laws(net)
        self._set(slices=table_of(laws, shortcut=False, kind=SlicedTable), stations=can_snap(net) & wanted)

    @classmethod
    def times(cls, net: ServiceNetwork) -> Iterable[Law]:
        return ()

    def initial(self, plan: ServicePlan, stream: Stream, capacity: int) -> None:
        return None

    def serve(self, plan: ServicePlan, state: State, turn: Turn) -> Turn:
        timer = lax.cond(self.stations.any(), lambda: self._timer(plan, turn), lambda: turn.timer)
        return turn._replace(timer=timer)

    def _timer(self, plan: ServicePlan, turn: Turn) -> Array:
        shape, own, number = plan.shape, self.stream(turn.stream), turn.customer.number
        law, slot = jnp.where(turn.starts, turn.service_law(plan), 0), turn.visits * PER_VISIT + SERVICE
        with shape.drawing():
            ends = self.slices.slice(turn.stream, number, law, slot, own.uniform(number, slot))
        low, high = (plan.through("variate", turn, False, plan.duration(one)) for one in ends)
        end = snapped(turn.event.now, low, high, own.bits(number, slot + 1), shape.floats)
        return jnp.where(turn.starts & entry(self.stations, turn.to), end, turn.timer)


def snapped(start: Array, low: Array, high: Array, bits: tuple[Array, Array], floats: Any) -> Array:
    """The end of a service that is uniform on the even readings from `low` to `high`, from any `start`."""
    grains = quotient(high - low, 2) + 1
    # The second word fills the gaps that rounding leaves between the first one's offsets.
    coarse = jnp.floor(bits[0].astype(floats) * floats.type(2.0**-32) * grains.astype(floats))
    offset = 2 * (coarse.astype(start.dtype) + bits[1].astype(start.dtype))
    return 2 * grains * quotient(start + high + offset, 2 * grains) - offset


def can_snap(net: ServiceNetwork) -> np.ndarray:
    """[station], where some service has a density and no say in its start, and nothing moves its end."""
    with np.errstate(all="ignore"):
        by_station = zip(*net.laws("service"), strict=True)
        able = np.array([any(map(_has_density, each_law(laws))) for laws in by_station])
    for rule in net.rules:
        able &= ~_barred_by(rule, net)
    return able


def may_stay_busy(net: ServiceNetwork) -> bool:
    """Whether some can leave unserved, which lets a stable station be never idle. No number has a say."""
    impatient = any(law is not None for row in net.laws("patience") for law in row)
    return bool(impatient or net.uses("room").any() or net.uses("joins").any())


def is_overloaded(net: ServiceNetwork, loads: Loads) -> Numbers:
    """Whether some servers are offered well over what they can do. Stations use their pools in proportion."""
    by_station = ratio_or_zero(loads.work.sum(axis=1).mean(axis=0), loads.servers.mean(axis=0))
    excess = (by_station[:, None] * net.serving).sum(axis=0) - 1
    servers = namespace(net).minimum(net.by_part(net.teams).mean(axis=0), COUNTLESS)
    return (excess * servers**0.5).max() > _OVERLOAD


def _has_density(law: Law) -> bool:
    parts = law._parts()
    return len(parts.smooth) + len(parts.bins) > 0


def _barred_by(rule: type[Rule], net: ServiceNetwork) -> np.ndarray:
    """A rule that is not known here bars every station."""
    if rule in _MOVING_ENDS:
        return rule.claims(net)
    if rule is rules.Speeds:
        return net.uses("speeds")
    if rule is rules.Ordering:
        return np.array([station.order == "shortest" for station in net.stations])
    return np.full(len(net.stations), rule not in _HARMLESS)
