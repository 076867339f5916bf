"""The cheapest way for an event's sum to reach its level, from Section 2.4 of Chen's thesis.

To reach it at the time u, a customer who comes at t with service v is favoured by exp(θh), where h is its
payoff at u. With M(t) = E exp(θh), arrivals then come at the rate ψ′(log M(t)), and the cost is
θ·level − ∫ψ(log M(t))dt at the θ that puts the mean of the sum on the level.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
import scipy  # Its `optimize` then loads on first use.

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import is_traced
from jaxsim.infinite_server.events import Event
from jaxsim.infinite_server.model import InfiniteServer
from jaxsim.infinite_server.tables import ArrivalCumulant, ServiceTable, gauss_rule

_DOUBLINGS = 16
_ROWS = 256


class Tilt(NamedTuple):
    """The best way to reach the level at `time`: its multiplier θ, and its cost."""

    time: float
    theta: float
    rate: float


class Customers(NamedTuple):
    """A quadrature rule for the service, with a row for each arrival time, and the payoff at each node."""

    payoffs: np.ndarray
    weights: np.ndarray

    def tilted(self, theta: float) -> tuple[np.ndarray, np.ndarray]:
        """log M for each arrival time, and the weights of the tilted service law."""
        exponents = np.where(self.weights > 0, theta * self.payoffs, -np.inf)
        top = exponents.max(axis=1, keepdims=True)
        weights = self.weights * np.exp(exponents - top)
        total = weights.sum(axis=1, keepdims=True)
        return (top + np.log(total))[:, 0], weights / total


def check_queue(verb: str, queue: Any) -> None:
    if not isinstance(queue, InfiniteServer):
        raise ModelError(f"{verb} cannot take a {type(queue).__name__}: it takes an InfiniteServer.")
    if is_traced(queue):
        raise ModelError(f"{verb} needs concrete numbers: build the queue outside jit, vmap and grad.")
    if not queue.arrival_rate > 0:
        raise ModelError(f"arrivals is {queue.arrivals}, so nobody comes: give a rate above 0.")


class Problem:
    """One event of one queue."""

    def __init__(self, verb: str, queue: InfiniteServer, event: Event) -> None:
        check_queue(verb, queue)
        if not isinstance(event, Event):
            raise ModelError(f"The event is {event!r:.60}: give an Overflow, a Ruin or an Additive.")
        if is_traced(event):
            raise ModelError(f"{verb} needs concrete numbers: build the event outside jit, vmap and grad.")
        self.queue, self.event, self.horizon = queue, event, float(event.horizon)
        with jax.ensure_compile_time_eval():
            self.service, self.cumulant = ServiceTable(queue.service), ArrivalCumulant(queue.arrivals)

    def payoffs(self, arrivals: np.ndarray, services: np.ndarray, time: Any) -> np.ndarray:
        # Padding to a few shapes saves JAX from compiling a user's payoff for each new one.
        padding = ((0, -len(services) % _ROWS), (0, 0))
        padded = (np.pad(x, padding, "edge") for x in np.broadcast_arrays(arrivals, services, time))
        with jax.ensure_compile_time_eval():
            payoffs = np.asarray(self.event.payoff(*padded), float)[: len(services)]
        if not np.isfinite(payoffs).all():
            raise ModelError("The event's payoff is NaN or infinite for some customers: give finite numbers.")
        return payoffs

    def arrival_rule(self, end: float, *times: float) -> tuple[np.ndarray, np.ndarray]:
        """Nodes and weights on (0, end), split wherever the chance of staying until one of `times` bends."""
        bends = np.subtract.outer(times, np.append(self.service.landmarks, 0)).ravel()
        nodes, weights = gauss_rule(np.unique(np.clip(np.append(bends, np.linspace(0, end, 9)), 0, end)))
        return nodes.ravel(), weights.ravel()

    def customers(self, arrivals: np.ndarray, time: float, above: np.ndarray | None = None) -> Customers:
        """The rule for the whole service law, or for the values `above` a cut for each arrival."""
        staying = self.service.survival(time - arrivals)
        whole = np.ones_like(staying) if above is None else self.service.survival(above)
        split = np.minimum(staying, whole)
        values, weights = self.service.rule(np.stack([0 * split, split], 1), np.stack([split, whole], 1))
        payoffs = self.payoffs(np.minimum(arrivals, time)[:, None], values.reshape(len(split), -1), time)
        return Customers(np.where(arrivals[:, None] <= time, payoffs, 0), weights.reshape(len(split), -1))

    def tilt_for(self, time: float) -> Tilt:
        """The best way to be at the level at `time`. Its rate is infinite if there is none."""
        arrivals, widths = self.arrival_rule(time, time)
        customers, level = self.customers(arrivals, time), float(self.event.level)

        def excess(theta: float) -> float:
            log_mgfs, weights = customers.tilted(theta)
            mean = widths @ (self.cumulant(log_mgfs)[1] * (weights * customers.payoffs).sum(axis=1))
            return np.arcsinh(mean / level - 1)

        if excess(0) >= -1e-9:
            return Tilt(time, 0.0, 0.0)
        largest = customers.payoffs[customers.weights > 0].max()
        low = 0.0
        for high in 2.0 ** np.arange(_DOUBLINGS) / largest if largest > 0 else ():
            if excess(high) > 0:
                theta = scipy.optimize.brentq(excess, low, high, xtol=1e-11 * high)
                cost = theta * level - widths @ self.cumulant(customers.tilted(theta)[0])[0]
                return Tilt(time, theta, max(float(cost), 0.0))
            low = high
        return Tilt(time, np.nan, np.inf)

    def tilts(self) -> list[Tilt]:
        """Tilts for a spread of times, in order, the best time among them."""
        if self.event.at_horizon:
            return [self.tilt_for(self.horizon)]
        shares = np.append(2.0 ** np.arange(-14, -3), np.arange(1, 9) / 8)
        tilts = [self.tilt_for(self.horizon * share) for share in shares]
        best = cheapest(tilts)
        if 0 < best.rate < np.inf:
            place = tilts.index(best)
            ends = tilts[max(place - 1, 0)].time, tilts[min(place + 1, len(tilts) - 1)].time
            found = scipy.optimize.minimize_scalar(
                lambda time: min(self.tilt_for(time).rate, 1e100),
                bounds=ends,
                options={"xatol": 1e-4 * ends[1]},
            )
            if found.fun < best.rate:
                tilts.append(self.tilt_for(float(found.x)))
        return sorted(tilts)


def cheapest(tilts: list[Tilt]) -> Tilt:
    """The latest of the tilts whose rate is least, up to the error of the quadrature."""
    least = min(tilt.rate for tilt in tilts)
    return max(tilt for tilt in tilts if tilt.rate <= least * (1 + 1e-6))
