"""Stable and CGMY paths within a tolerance: every jump above a cut, and the mean of those below it.

Jumps are listed from the largest down, as in section 5.2.3 of Chen's thesis, so a smaller tolerance only
adds jumps. The centred jumps below the cut form a martingale, which Bernstein's inequality bounds.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import jax.scipy.special
import numpy as np
import scipy.special
from jax import Array, lax

from jaxsim.core.draws import Draws, Status, make_draws, status_if
from jaxsim.core.lanes import Batch
from jaxsim.core.numbers import Numbers, epsilon, is_traced, namespace
from jaxsim.core.options import Options
from jaxsim.core.streams import Stream
from jaxsim.core.task import Buffer, Cost, Task, output_capacity
from jaxsim.paths.brownian import read_free_start
from jaxsim.paths.limits import refuse_exact, require_precision, require_room
from jaxsim.paths.model import CGMY, StableProcess
from jaxsim.paths.path import JumpPath, read_horizon

DEFAULT_TOLERANCE = 0.01
"""As a share of the process's scale at the horizon, unless that takes more than DEFAULT_JUMPS."""
DEFAULT_JUMPS = 3000

# The small jumps pass the bound with a chance of 2·exp(−_LOG_ODDS), which is 2⁻⁵³.
_LOG_ODDS = 54 * math.log(2)


class Jumps(NamedTuple):
    """Jumps over a horizon, with density `mass`·|x|^(−1−`alpha`) shared between the two sides.

    A share (1 + `skew`)/2 of them go up, and each is kept with chance exp(−|x|·its side's decay).
    """

    alpha: Numbers
    mass: Numbers
    skew: Numbers
    up_decay: Numbers
    down_decay: Numbers

    @classmethod
    def of(cls, model: StableProcess | CGMY, horizon: float) -> "Jumps":
        zero = np.float64(0)
        if isinstance(model, CGMY):
            return cls(model.y, 2 * model.c * horizon, zero, model.m, model.g)
        gamma = (jax.scipy.special if is_traced(model) else scipy.special).gamma(1 + model.alpha)
        mass = 2 * gamma * namespace(model).sin(np.pi * model.alpha / 2) / np.pi * horizon
        return cls(model.alpha, mass, model.beta, zero, zero)

    def above(self, cut: Numbers) -> Numbers:
        """The mean number of jumps above `cut`, before any is dropped."""
        return self.mass / self.alpha * cut**-self.alpha

    def size(self, rank: Numbers) -> Numbers:
        """The inverse of `above`."""
        return (self.mass / (self.alpha * rank)) ** (1 / self.alpha)

    def error_bound(self, cut: Numbers) -> Numbers:
        variance, linear = self.mass * cut ** (2 - self.alpha) / (2 - self.alpha), _LOG_ODDS * cut / 3
        return linear + (linear**2 + 2 * _LOG_ODDS * variance) ** 0.5

    def cut_for(self, tolerance: Numbers) -> Numbers:
        """The largest cut, up to `largest_cut`, whose `error_bound` is within `tolerance`."""
        xp, power = namespace(self, tolerance), 2 - self.alpha
        # Bernstein's condition is a·cut^power + b·cut ≤ 1. Its logarithm is convex in the cut's.
        log_tolerance = xp.log(tolerance)
        log_a = xp.log(2 * _LOG_ODDS * self.mass / power) - 2 * log_tolerance
        log_b = math.log(2 * _LOG_ODDS / 3) - log_tolerance
        log_cut = xp.minimum(-log_a / power, -log_b)
        for _ in range(8):
            excess = xp.logaddexp(log_a + power * log_cut, log_b + log_cut)
            log_cut = log_cut - excess / (power + (1 - power) * xp.exp(log_b + log_cut - excess))
        return xp.minimum(xp.exp(log_cut), self.largest_cut)

    @property
    def largest_cut(self) -> Numbers:
        """Up to here the series in `drift` converges to rounding."""
        xp = namespace(self)
        return 1 / xp.maximum(xp.maximum(self.up_decay, self.down_decay), 1e-30)

    @property
    def scale(self) -> Numbers:
        """The size of the largest jumps, or the standard deviation if tempering makes that less."""
        xp = namespace(self)
        decay = xp.maximum(xp.minimum(self.up_decay, self.down_decay), 1e-15)
        return xp.minimum(self.size(1.0), xp.sqrt(self.mass * decay ** (self.alpha - 2)))

    def drift(self, cut: Numbers) -> Numbers:
        """What the jumps below `cut` add over the horizon, with the centring of the form S1."""
        xp, power = namespace(self, cut), 1 - self.alpha
        skewed = xp.where(
            power == 0, xp.log(cut) + np.euler_gamma - 1, cut**power / xp.where(power == 0, 1, power)
        )
        orders = np.arange(1, 21)
        terms = (-self.up_decay * cut) ** orders - (-self.down_decay * cut) ** orders
        tempered = (terms / scipy.special.factorial(orders) / (orders + power)).sum() * cut**power / 2
        return self.mass * (self.skew * skewed + tempered)


class _Plan(NamedTuple):
    jumps: Jumps
    expected: Array
    drift: Array
    start: Array
    horizon: Array
    error_bound: Array
    honoured: Array


def path_task(model: StableProcess | CGMY, options: Options, *, horizon: Any, start: Any) -> Task:
    refuse_exact(options.tolerance)
    horizon, start = read_horizon(horizon), read_free_start(start, 1)
    jumps, xp = Jumps.of(model, horizon), namespace(model, start)
    # A hopeless tolerance overflows here, and is refused below.
    with np.errstate(all="ignore"):
        least = 64 * epsilon() * (jumps.scale + abs(start[0]))
        affordable = jumps.error_bound(jumps.size(DEFAULT_JUMPS))
        tolerance = options.tolerance or xp.maximum(
            xp.maximum(DEFAULT_TOLERANCE * jumps.scale, affordable), least
        )
        cut = jumps.cut_for(tolerance)
        expected, bound = jumps.above(cut), xp.minimum(jumps.error_bound(cut), tolerance)
        drift = jumps.drift(cut) / horizon
    points = output_capacity(options, lambda: min(_room_for(expected), 1e300), expected, traced=4096)

    def tolerance_for(room: float) -> float:
        cut = jumps.size(room / 4)
        return max(jumps.error_bound(cut), least) if cut <= jumps.largest_cut else np.inf

    def admit(count: int) -> None:
        if not is_traced(least):
            require_room(float(tolerance), count, points, 2, tolerance_for, "")
        require_precision(tolerance, least)

    plan = _Plan(jumps, expected, drift, start, np.float64(horizon), bound, tolerance >= least)  # type: ignore[arg-type]
    cost = Cost(expected, "Use a larger tolerance", admit=admit)
    return Task(_paths, plan, model.is_valid & xp.isfinite(start[0]), cost, Buffer(max(points, 2), 8))


def _room_for(expected: float) -> float:
    """A Poisson count passes this with a chance under 1e-17, with two rows for the ends."""
    return expected + 9 * expected**0.5 + 27


def _paths(plan: _Plan, batch: Batch, capacity: int) -> Draws:
    jumps, rows = plan.jumps, jnp.arange(max(capacity, 2) - 1)

    def make(stream: Stream) -> tuple[JumpPath, Array, Array]:
        ranks = jnp.cumsum(stream.exponential(rows, 0))
        listed, sizes = ranks <= plan.expected, jumps.size(ranks)
        upward = stream.uniform(rows, 1) < (1 + jumps.skew) / 2
        decay = jnp.where(upward, jumps.up_decay, jumps.down_decay)
        kept = listed & ((decay == 0) | (stream.exponential(rows, 2) > sizes * decay))
        # Jumps that are not kept sort to the end, where the first of them marks the horizon.
        shares = jnp.where(kept, stream.uniform(rows, 3), 1)
        shares, moves = lax.sort((shares, jnp.where(kept, jnp.where(upward, sizes, -sizes), 0)), num_keys=1)
        times, totals = jnp.pad(shares * plan.horizon, (1, 0)), jnp.pad(jnp.cumsum(moves), (1, 0))
        values = (plan.start[0] + plan.drift * times + totals)[:, None]
        status = status_if(~(plan.honoured & jnp.isfinite(values).all()), Status.OUT_OF_PRECISION)
        path = JumpPath(times, values, kept.sum() + 2, drift=plan.drift)
        return path, listed.sum(), status_if(listed[-1], Status.BUFFER_FULL, status)

    paths, steps, status = batch.each(make, batch.streams)
    return make_draws(paths, steps, status, plan.error_bound)
