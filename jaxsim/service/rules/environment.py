"""`environment`: a Markov chain, whose state sets the rates of `Poisson(by_state=...)`.

It starts in its steady state. At each switch those sources draw their gaps afresh, which a Poisson stream
cannot tell from going on.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.entries import entry
from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import (
    Numbers,
    namespace,
)
from jaxsim.core.streams import Stream
from jaxsim.fluid.environment import generator_is_valid, read_generator, stationary_law, switching
from jaxsim.laws import Law
from jaxsim.service.engine.choices import Choices
from jaxsim.service.rules.rule import Proposal, Rule

if TYPE_CHECKING:
    from jaxsim.service.engine.decide import Turn
    from jaxsim.service.engine.events import Openings
    from jaxsim.service.engine.plan import ServicePlan
    from jaxsim.service.engine.state import State
    from jaxsim.service.model.network import ServiceNetwork

_STATE, _STAY, _GAPS = range(3)


class Chain(NamedTuple):
    """Its state, when it leaves that, and how many switches it has made."""

    state: Array
    until: Array
    switches: Array


def _by_state(net: ServiceNetwork) -> list[Numbers | None]:
    return [getattr(source.arrivals, "by_state", None) for source in (*net.sources, *net.closed_sources)]


def check_rates_by_state(net: ServiceNetwork) -> None:
    """It is needed where there is no environment too."""
    states = None if net.environment is None else len(net.environment)
    for source, rates in zip(net.sources, _by_state(net), strict=False):
        if rates is not None and len(rates) != states:
            has = "no environment: give one" if states is None else f"{states} states: give one for each"
            raise ModelError(
                f'{net.who(source.kind)}station "{net.names[source.station]}": by_state has {len(rates)} '
                f"rates, but the network has {has}."
            )


class Environment(Rule):
    """Its tables.

    Attributes:
        jumps: the next state from each, and in a last row the first state.
        leaving: [state], the rate at which it is left.
        rates, modulated: [state, source], its rate or 1; and [source], whether it has rates by state.
    """

    title, sampled_exactly = "an environment", False
    keys = {"environment": lambda what, given: read_generator(given)}
    jumps: Choices
    leaving: Numbers
    rates: Numbers
    modulated: Numbers

    def __init__(self, net: ServiceNetwork, lagged: bool) -> None:
        generator: Numbers = net.environment
        xp, rates, by_state = namespace(net), switching(generator), _by_state(net)
        leaving = rates.sum(axis=1)
        jumps = xp.vstack([rates / xp.where(leaving > 0, leaving, 1)[:, None], stationary_law(generator)])
        self._set(
            jumps=Choices(jumps), leaving=leaving, modulated=np.array([x is not None for x in by_state])
        )
        self._set(rates=xp.stack([np.ones(len(rates)) if x is None else x for x in by_state], axis=1))

    @classmethod
    def times(cls, net: ServiceNetwork) -> Iterable[Law]:
        return ()

    @classmethod
    def conditions(cls, net: ServiceNetwork) -> Iterable[Numbers]:
        return [generator_is_valid(net.environment)]

    def initial(self, plan: ServicePlan, stream: Stream, capacity: int) -> Chain:
        return Chain(jnp.int32(len(self.leaving)), jnp.zeros((), plan.shape.never.dtype), jnp.int32(0))

    def opened(self, plan: ServicePlan, stream: Stream, state: State) -> State:
        chain, demand = self._switched(plan, stream, state)
        return self.owning(state._replace(demand=demand), chain)

    def inherited(self, own: Chain, elders: Chain) -> Chain:
        return elders

    def propose(self, plan: ServicePlan, state: State, openings: Openings, ranks: Array) -> Proposal:
        return Proposal(self.own(state).until)

    def apply(self, plan: ServicePlan, stream: Stream, before: State, turn: Turn, after: State) -> State:
        chain, demand = lax.cond(
            turn.event.by[self.name],
            lambda: self._switched(plan, stream, after),
            lambda: (self.own(after), after.demand),
        )
        return self.owning(after._replace(demand=demand), chain)

    def _switched(self, plan: ServicePlan, stream: Stream, state: State) -> tuple[Chain, Any]:
        (old, _, count), own = self.own(state), self.stream(stream)
        with plan.shape.drawing():
            new = self.jumps.pick(old, own.uniform(count, _STATE))
            stay = own.exponential(count, _STAY) / entry(self.leaving, new)
            gaps = own.exponential(count, _GAPS + np.arange(plan.shape.sources))
        demand = state.demand.modulated(  # type: ignore[union-attr]
            plan, stream, state.clock, state.now, entry(self.rates, new), self.modulated, gaps
        )
        return Chain(new, state.now + plan.grid.reading(stay, False), count + 1), demand
