"""Running a network on until it stops: blocks of steps, tallied as they go."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.streams import Stream
from jaxsim.service.engine.plan import ServicePlan, Shape
from jaxsim.service.engine.state import State
from jaxsim.service.engine.step import step
from jaxsim.service.engine.tallies import Sums, Totals, tallied

STEPS_PER_BLOCK, _BLOCKS_PER_FLUSH = 32, 8


class Ledger(NamedTuple):
    """In float32 the sums move on to `flushed` every few hundred steps, so that no amount is too small."""

    totals: Totals
    flushed: Sums | None

    @classmethod
    def opened(cls, shape: Shape) -> "Ledger":
        totals = Totals.zero(shape)
        return cls(totals, totals.sums if shape.floats == np.float32 else None)

    def flush(self) -> "Ledger":
        flushed = jax.tree.map(jnp.add, self.flushed, self.totals.sums)
        # What the addition rounded away stays behind, as in Kahan's summation.
        rest = jax.tree.map(lambda x, old, new: x - (new - old), self.totals.sums, self.flushed, flushed)
        return Ledger(self.totals._replace(sums=rest), flushed)

    def closed(self) -> Totals:
        if self.flushed is None:
            return self.totals
        return self.totals._replace(sums=jax.tree.map(jnp.add, self.flushed, self.totals.sums))


_Run = tuple[State, Ledger, Array]


def advance(
    plan: ServicePlan,
    stream: Stream,
    state: State,
    ledger: Ledger,
    budget: Array,
    weight: Array | None = None,
) -> tuple[State, Ledger]:
    """Step until the plan's window is over, the slots are full, or the steps pass the `budget`."""

    def block(run: _Run) -> _Run:
        first, ledger, _ = run
        state, moves = lax.scan(lambda state, _: step(plan, stream, state), first, length=STEPS_PER_BLOCK)
        ledger = ledger._replace(totals=tallied(plan, ledger.totals, moves, state, weight))
        return state, ledger, (state.steps - first.steps == STEPS_PER_BLOCK) & (state.steps <= budget)

    def flushed_blocks(run: _Run) -> _Run:
        state, ledger, going = lax.fori_loop(0, _BLOCKS_PER_FLUSH, lambda _, run: block(run), run)
        return state, ledger.flush(), going

    body = block if ledger.flushed is None else flushed_blocks
    return lax.while_loop(lambda run: run[2], body, (state, ledger, state.steps <= budget))[:2]
