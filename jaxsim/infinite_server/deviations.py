"""Large deviations of an infinite-server queue that starts empty, after Chapter 2 of Chen's thesis.

Everything is in the user's units: a probability is about exp(−rate), with no scaling by the arrival rate.
"""

import dataclasses
import functools
from typing import Any

import numpy as np
from scipy import special

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import as_numbers, finite, is_traced, non_negative
from jaxsim.core.precision import standard_arithmetic
from jaxsim.infinite_server.events import Event
from jaxsim.infinite_server.model import InfiniteServer
from jaxsim.infinite_server.tables import ArrivalCumulant, cell_chances, gauss_rule
from jaxsim.infinite_server.tilts import Problem, cheapest, check_queue


@dataclasses.dataclass(frozen=True)
class LikelyPath:
    """The most likely way for an event to happen. `path(t, y)` evaluates its surface.

    Attributes:
        time: when the level is reached. After it the queue behaves as usual.
        tilt: the multiplier θ. A customer with payoff h at that time is favoured by exp(θh).
        decay_rate: the probability of the event is about exp(−decay_rate).
    """

    time: float
    tilt: float
    decay_rate: float
    _problem: Problem = dataclasses.field(repr=False)

    def __call__(self, t: Any, y: Any = 0.0) -> np.ndarray:
        """The number present at time t with more than y of service left: the thesis's q(t, y)."""

        def at(t: float, y: float) -> float:
            if t == 0:
                return 0.0
            arrivals, widths = self._problem.arrival_rule(t, self.time, t + y)
            return widths @ self._intensities(arrivals, t + y - arrivals)[0]

        return np.vectorize(at, [float])(non_negative("t", t, None), non_negative("y", y, None))[()]

    @property
    def times(self) -> np.ndarray:
        """Even steps from 0 to the event's horizon."""
        return np.linspace(0, self._problem.horizon, 101)

    @functools.cached_property
    def values(self) -> np.ndarray:
        """The count at each of `times`."""
        return self(self.times)

    @property
    def typical(self) -> "LikelyPath":
        """The queue's mean path, for comparison."""
        return dataclasses.replace(self, tilt=0.0, decay_rate=0.0)

    def arrival_rate(self, t: Any) -> np.ndarray:
        t = non_negative("t", t, None)
        return self._intensities(t.ravel(), np.full(t.size, -1.0))[0].reshape(t.shape)[()]

    def masses(self, times: Any, services: Any) -> np.ndarray:
        """The number of customers in each cell of arrival time and service, as `surface_rate` takes it."""
        times, services = _read_edges("times", times), _read_edges("services", services, open_ended=True)
        arrivals, widths = gauss_rule(times)
        cuts = np.where(services > 0, services, -1.0)
        beyond = self._intensities(arrivals.ravel(), *(np.full(arrivals.size, cut) for cut in cuts))
        return np.maximum(-np.diff((beyond.reshape(-1, *widths.shape) * widths).sum(axis=2), axis=0), 0).T

    def _intensities(self, arrivals: np.ndarray, *cuts: np.ndarray) -> np.ndarray:
        """For each cut, the rate at which customers whose service exceeds it come at these times."""
        log_mgfs = self._problem.customers(arrivals, self.time).tilted(self.tilt)[0]

        def share(cut: np.ndarray) -> np.ndarray:
            part = self._problem.customers(arrivals, self.time, above=cut)
            exponents = np.where(part.weights > 0, self.tilt * part.payoffs - log_mgfs[:, None], 0)
            return np.where(cut < np.inf, (part.weights * np.exp(exponents)).sum(axis=1), 0)

        return self._problem.cumulant(log_mgfs)[1] * np.array([share(cut) for cut in cuts])


@standard_arithmetic()
def decay_rate(queue: InfiniteServer, event: Event) -> float:
    """The rate I for which the event's probability is about exp(−I), up to a slowly varying factor.

    It is a large-deviations limit. `rare_probability` estimates the probability itself.

    Args:
        queue: an `InfiniteServer` of concrete numbers, which starts empty.
        event: an `Overflow`, a `Ruin` or an `Additive` event.

    Returns:
        The rate. It is 0 if the queue's mean path reaches the level, and infinite if no path does.
    """
    return cheapest(Problem("decay_rate", queue, event).tilts()).rate


@standard_arithmetic()
def most_likely_path(queue: InfiniteServer, event: Event) -> LikelyPath:
    """The path that the queue follows given that the event happens, in the large-deviations limit.

    Args:
        queue: an `InfiniteServer` of concrete numbers, which starts empty.
        event: an `Overflow`, a `Ruin` or an `Additive` event.

    Returns:
        A path that can be called as `path(t, y)`. It is the mean path if the event is not rare.
    """
    problem = Problem("most_likely_path", queue, event)
    best = cheapest(problem.tilts())
    if best.rate == np.inf:
        raise ModelError(f"No path of this queue leads to {event}: lower the level or extend the horizon.")
    return LikelyPath(float(best.time), float(best.theta), best.rate, problem)


@standard_arithmetic()
def surface_rate(queue: InfiniteServer, masses: Any, times: Any, services: Any) -> float:
    """The rate function of a surface: the queue follows it with a probability of about exp(−rate).

    The rate is ∫(ψ*(a) + a·KL(g‖f))dt, for the arrival rate a and service law g at each time (Theorem 2.3.1
    of Chen's thesis). A surface is given by its mixed derivative, since the most likely ones have kinks.

    Args:
        queue: an `InfiniteServer` of concrete numbers, which starts empty.
        masses: `masses[i][j]` customers come between `times[i]` and `times[i + 1]` with a service above
            `services[j]` and up to `services[j + 1]`. Or a density: a function of (arrival time, service) on
            NumPy arrays, which is integrated over those cells.
        times: the edges of the cells in arrival time.
        services: their edges in service time. The last may be infinite, unless `masses` is a density.

    Returns:
        The rate of the cheapest surface with these masses, so it rises as cells are split.
    """
    check_queue("surface_rate", queue)
    times, services = _read_edges("times", times), _read_edges("services", services, not callable(masses))
    if callable(masses):
        (t, t_weights), (v, v_weights) = gauss_rule(times), gauss_rule(services)
        t, v = np.broadcast_arrays(t[:, :, None, None], v[None, None])
        density = np.broadcast_to(finite("The density", masses(t, v), None), t.shape)
        masses = np.einsum("iajb,ia,jb->ij", density, t_weights, v_weights)
    masses, shape = finite("masses", masses, 2), (len(times) - 1, len(services) - 1)
    if masses.shape != shape:
        raise ModelError(f"masses has shape {masses.shape}: give {shape}, one number for each cell.")
    arrivals, widths = masses.sum(axis=1), np.diff(times)
    unusual_services = special.rel_entr(
        masses, np.outer(arrivals, cell_chances(queue.service, services))
    ).sum()
    return max(
        float(widths @ ArrivalCumulant(queue.arrivals).conjugate(arrivals / widths) + unusual_services), 0.0
    )


def _read_edges(name: str, edges: Any, open_ended: bool = False) -> np.ndarray:
    if is_traced(edges):
        raise ModelError(f"{name} cannot be traced: give concrete numbers.")
    edges = as_numbers(name, edges, 1)
    if len(edges) < 2 or not (
        edges[0] >= 0 and (np.diff(edges) > 0).all() and (open_ended or edges[-1] < np.inf)
    ):
        kind = "numbers" if open_ended else "finite numbers"
        raise ModelError(
            f"{name} are the edges of cells: give two or more increasing {kind}, from 0 or above."
        )
    return edges
