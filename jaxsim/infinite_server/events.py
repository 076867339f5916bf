"""Events of an infinite-server queue that starts empty: a sum over its customers reaches a level."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import Numbers, epsilon, float_type, namespace, non_negative, positive
from jaxsim.core.record import Record
from jaxsim.infinite_server.model import InfiniteServer
from jaxsim.laws import Law


def _makes_ties(law: Law) -> bool:
    """Whether one value has a chance of 1%. Allowing for rarer ties would move a figure more than they do."""
    parts = law._parts()
    _, same = np.unique(parts.atoms, return_inverse=True)
    return bool((np.bincount(same, np.exp(parts.log_chances)) >= 0.01).any())


class Event(Record):
    """The sum of `payoff` over the customers who have arrived reaches `level` by the time `horizon`.

    With `at_horizon` it must be at or above the level at the horizon itself.
    """

    _static: ClassVar[tuple[str, ...]] = ("at_horizon",)
    level: Numbers
    horizon: Numbers
    at_horizon: bool
    _slack: Numbers = np.float64(0)

    def __init__(self, level: Any, horizon: Any, *, at_horizon: bool = False) -> None:
        name = type(self).__name__
        level, horizon = positive(f"{name}'s level", level), positive(f"{name}'s horizon", horizon)
        self._set(level=level, horizon=horizon, at_horizon=bool(at_horizon))

    def payoff(self, arrival: Numbers, service: Numbers, time: Numbers) -> Numbers:
        """What a customer who came at `arrival` adds to the sum at a later `time`, elementwise."""
        raise NotImplementedError

    def up_to_rounding(self, queue: InfiniteServer, customers: float) -> Self:
        """The event as it is tested on about so many customers, so that what ties exactly still ties.

        Fixed gaps put arrivals on the horizon and on departures, so the sum is read just after those times.
        """
        with np.errstate(divide="ignore"), jax.ensure_compile_time_eval():
            fixed_gaps, fixed_services = map(_makes_ties, (queue.arrivals, queue.service))
        slack = np.float64(8 * epsilon() * fixed_gaps)
        shortfall = fixed_services * (slack + 2 * epsilon()) * self.horizon * customers * self._fastest_fall
        level = self.level * (1 - 8 * epsilon()) - shortfall
        return self._with(level=level, horizon=self.horizon * (1 + slack), _slack=slack)

    @property
    def _fastest_fall(self) -> Numbers:
        """The most that a payoff falls per unit time, between its jumps."""
        return np.float64(0)

    def happened(self, arrivals: Array, services: Array) -> Array:
        """Whether the event happens to these customers. `arrivals` is in order, and padded with infinity."""
        reached = self._sum_at(self.horizon, arrivals, services) >= self.level
        return reached if self.at_horizon else reached | (self._peak(arrivals, services) >= self.level)

    def _sum_at(self, time: Array, arrivals: Array, services: Array) -> Array:
        payoffs = self.payoff(*jnp.broadcast_arrays(jnp.minimum(arrivals, time), services, time))
        return jnp.sum(jnp.where(arrivals <= time, payoffs, 0), dtype=float)

    def _peak(self, arrivals: Array, services: Array) -> Array:
        """The largest sum at an arrival or a departure up to the horizon."""
        raise NotImplementedError


class Overflow(Event):
    """From an empty start, the count reaches `level` at some time up to `horizon`.

    Someone who leaves at the instant of an arrival, or at the horizon, is not counted then.
    """

    def payoff(self, arrival: Numbers, service: Numbers, time: Numbers) -> Numbers:
        return (arrival + service > time).astype(float)

    def _peak(self, arrivals: Array, services: Array) -> Array:
        left = jnp.searchsorted(jnp.sort(arrivals + services), arrivals * (1 + self._slack), side="right")
        counts = jnp.arange(1, len(arrivals) + 1) - left
        return jnp.max(jnp.where(arrivals <= self.horizon, counts, 0))


class Ruin(Event):
    """From an empty start, an insurer's loss reaches `level` at some time up to `horizon`.

    Customers are policyholders, and a service time is the life that one has left. Each pays `premium` per
    unit time until death, when the insurer pays `benefit`. The loss is benefits less premiums, both
    discounted to time 0 at the continuous rate `interest`.
    """

    benefit: Numbers
    premium: Numbers
    interest: Numbers

    def __init__(
        self, level: Any, horizon: Any, benefit: Any, premium: Any, interest: Any = 0, *,
        at_horizon: bool = False,
    ) -> None:  # fmt: skip
        super().__init__(level, horizon, at_horizon=at_horizon)
        self._set(
            benefit=positive("Ruin's benefit", benefit),
            premium=non_negative("Ruin's premium", premium),
            interest=non_negative("Ruin's interest", interest),
        )

    def payoff(self, arrival: Numbers, service: Numbers, time: Numbers) -> Numbers:
        xp = namespace(self, arrival)
        end = xp.minimum(arrival + service, time)
        paid = xp.where(arrival + service <= time, self.benefit * xp.exp(-self.interest * end), 0)
        return paid - self.premium * (self._annuity(end) - self._annuity(arrival))

    @property
    def _fastest_fall(self) -> Numbers:
        return self.premium

    def _annuity(self, time: Numbers) -> Numbers:
        """The value at time 0 of one unit per unit time until `time`."""
        xp = namespace(self, time)
        safe = xp.where(self.interest > 0, self.interest, 1)
        return xp.where(self.interest > 0, -xp.expm1(-safe * time) / safe, time)

    def _peak(self, arrivals: Array, services: Array) -> Array:
        # The loss rises only at a death.
        deaths = jnp.sort(arrivals + services)
        joined = jnp.searchsorted(arrivals, deaths, side="right")
        alive = joined - jnp.arange(1, len(deaths) + 1)
        until_deaths = self._annuity(deaths)
        covered = (
            jnp.cumsum(until_deaths) + alive * until_deaths - jnp.cumsum(self._annuity(arrivals))[joined - 1]
        )
        losses = self.benefit * jnp.cumsum(jnp.exp(-self.interest * deaths)) - self.premium * covered
        return jnp.max(jnp.where(deaths <= self.horizon, losses, 0))


class Additive(Event):
    """From an empty start, a sum over the customers reaches `level` at some time up to `horizon`.

    `payoff(arrival, service, time)` is what one customer adds to the sum at a time after its arrival. It
    takes arrays of one shape and uses `jax.numpy`. It must have an exponential moment in the service.

    The sum is tested at the horizon and on both sides of every arrival and departure, which finds its
    peak if it is monotone or convex between them. That costs the square of the number of arrivals.
    """

    _static = ("at_horizon", "function")
    function: Callable[[Array, Array, Array], Array]

    def __init__(self, payoff: Any, level: Any, horizon: Any, *, at_horizon: bool = False) -> None:
        super().__init__(level, horizon, at_horizon=at_horizon)
        wanted = "give a function of (arrival, service, time) that works elementwise with jax.numpy"
        try:
            result = jax.eval_shape(payoff, *[jax.ShapeDtypeStruct((2, 3), float_type())] * 3)
        except (TypeError, ValueError) as error:
            reason = str(error).splitlines()[0]
            raise ModelError(f"Additive's payoff cannot be called on arrays ({reason}): {wanted}.") from error
        if getattr(result, "shape", None) not in ((2, 3), ()):
            raise ModelError(f"Additive's payoff does not return one number for each customer: {wanted}.")
        self._set(function=payoff)

    def payoff(self, arrival: Numbers, service: Numbers, time: Numbers) -> Numbers:
        payoffs = self.function(jnp.asarray(arrival), jnp.asarray(service), jnp.asarray(time))
        return jnp.broadcast_to(payoffs, arrival.shape).astype(float)

    def _peak(self, arrivals: Array, services: Array) -> Array:
        sides = 1 + jnp.maximum(4 * epsilon(), self._slack) * jnp.array([-1.0, 1.0])

        def around(customer: Array, peak: Array) -> Array:
            events = arrivals[customer] + jnp.stack([0, services[customer]])
            times = jnp.minimum(jnp.outer(events, sides).ravel(), self.horizon)
            return jnp.maximum(peak, jax.vmap(self._sum_at, (0, None, None))(times, arrivals, services).max())

        return lax.fori_loop(0, jnp.sum(arrivals <= self.horizon), around, jnp.zeros(()))
