"""How work flows through the stations between events."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.numbers import epsilon, is_traced, namespace
from jaxsim.core.reflection import reflect, without_rounding
from jaxsim.core.routing import reachable
from jaxsim.fluid.events import Event
from jaxsim.fluid.model import FluidNetwork

# Up to here a sweep is written out on scalars, which is three times as fast; its code grows as the square.
_UNROLLED_STATIONS = 12
_MOST_MASKED_WITH_FEEDBACK = 16


class Stepper(NamedTuple):
    """One way to hold the workloads in a loop.

    Attributes:
        start: the first workloads, in that form.
        step: `step(held, event)`, after the event's work has come and its gap has then passed.
        read: the workloads as a vector.
    """

    start: Any
    step: Callable[[Any, Event], Any]
    read: Callable[[Any], Array]


class Drain(NamedTuple):
    """A network's stations, with self-loops folded into their rates.

    Attributes:
        pushes: the columns of R = I − Qᵀ, as rows, which is how a product reads them fastest.
        falls: R·r, [state, station].
        order: the stations, each after all that feed it, unless there is `feedback`.
        places: where each station stands in that order.
        rates, routing: [state, station] and [from, to], with the stations in that order.
    """

    pushes: Array
    falls: Array
    feedback: Array
    order: Array
    places: Array
    rates: Array
    routing: Array

    @classmethod
    def of(cls, net: FluidNetwork) -> "Drain":
        xp = namespace(net)
        others = ~xp.eye(net.stations, dtype=bool)
        leaving = 1 - xp.diagonal(net.routing)
        routing = xp.where(others, net.routing, 0) / leaving[:, None]
        rates, reflection = net.rates_by_state * leaving[None, :], xp.eye(net.stations) - routing.T
        reach = reachable(routing)
        order = xp.argsort(reach.sum(axis=0), stable=True).astype(np.int32)
        feedback = (reach & reach.T & others).any()
        ordered = order, xp.argsort(order), rates[:, order], routing[order][:, order]
        falls = without_rounding(rates @ reflection.T, rates)
        return cls(reflection.T, falls, feedback, *ordered)

    @property
    def suits_masked_lanes(self) -> bool:
        """A large network with feedback does not: a lone lane's products are vectors already."""
        return len(self.order) <= _MOST_MASKED_WITH_FEEDBACK or not (is_traced(self) or self.feedback)

    def run(self, workload: Array, loop: Callable[[Stepper], Any]) -> Any:
        """`loop` over events, with the fastest stepper for this network. The choice is made outside it."""
        if len(workload) == 1:
            return loop(self._sweeping(workload))
        return lax.cond(
            self.feedback, lambda: loop(self._reflecting(workload)), lambda: loop(self._sweeping(workload))
        )

    def _reflecting(self, workload: Array) -> Stepper:
        def step(workload: Array, event: Event) -> Array:
            work = event.work(jnp.arange(len(workload)))
            return drained(workload + work, event.row(self.falls) * event.gap, self.pushes.T)

        return Stepper(workload, step, lambda workload: workload)

    def _sweeping(self, workload: Array) -> Stepper:
        # Within a gap a station's inflow only slows, as those upstream empty. So it empties at most once,
        # and the gap's total inflow decides its outflow.
        def unrolled(workloads: tuple[Array, ...], event: Event) -> tuple[Array, ...]:
            left: list[Array] = []
            outflows: list[Array] = []
            for place, content in enumerate(workloads):
                content += event.work(self.order[place])
                for earlier, outflow in enumerate(outflows):
                    content += self.routing[earlier, place] * outflow
                capacity = event.row(self.rates)[place] * event.gap
                outflows.append(_outflow(content, capacity))
                left.append(content - outflows[-1])
            return tuple(left)

        def rolled(workloads: Array, event: Event) -> Array:
            def drain(place: Array, contents: Array) -> Array:
                outflow = _outflow(contents[place], event.row(self.rates)[place] * event.gap)
                return contents + outflow * jnp.where(places == place, -1, self.routing[place])

            places = jnp.arange(len(workloads))
            return lax.fori_loop(0, len(workloads), drain, workloads + event.work(self.order))

        def read(workloads: Any) -> Array:
            return jnp.asarray(workloads)[self.places]

        if len(workload) <= _UNROLLED_STATIONS:
            return Stepper(tuple(workload[self.order]), unrolled, read)
        return Stepper(workload[self.order], rolled, read)


def drained(workload: Array, fall: Array, reflection: Array) -> Array:
    """The workloads after a gap in which they would `fall` so far if no station emptied."""
    return reflect(without_rounding(workload - fall, workload), reflection)


def _outflow(content: Array, capacity: Array) -> Array:
    """A station that just keeps up is empty, and rounding must not hide that."""
    return jnp.where(content < capacity * (1 + 8 * epsilon()), content, capacity)
