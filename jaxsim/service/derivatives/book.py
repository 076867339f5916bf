"""What a run keeps of its pairs until JAX says which derivative it wants, in a fixed number of rows."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core.entries import entry, put
from jaxsim.core.lanes import zeros_like
from jaxsim.service.derivatives.choosing import Fork, rules_of
from jaxsim.service.derivatives.nudges import Cause
from jaxsim.service.engine.plan import ServicePlan
from jaxsim.service.engine.tallies import Sums, Totals, numbers_held

# A batch's dealt rows hold about so many numbers together, and its summed rows at most so many.
_NUMBERS_DEALT, _NUMBERS_SUMMED = 2**24, 2**26
_FEWEST_DEALT, _MOST_DEALT = 32, 1024
_OF_LAWS = Cause.SERVICE, Cause.PATIENCE


class Rows(NamedTuple):
    """How many there are of each kind.

    Attributes:
        dealt: those to which pairs are dealt in turn, since each pair of variates has a score of its own.
            A row that is dealt several keeps one at random.
        rates, shares: those that each sum all the pairs of one parameter. If they would be too many there are
            none, and those pairs are dealt too.
    """

    dealt: int
    rates: int
    shares: int

    @classmethod
    def of(cls, plan: ServicePlan, runs: int) -> "Rows":
        (changes, additions), numbers = rules_of(plan), max(runs, 1) * numbers_in_a_row(plan)
        summed = len(additions.sources) * additions.rates, changes.shares
        summed = summed if sum(summed) * numbers <= _NUMBERS_SUMMED else (0, 0)
        wanted = not any(summed) or any(cause in _OF_LAWS for cause in changes.causes)
        # A power of two lets similar batches share a program.
        most = min(max(_NUMBERS_DEALT // numbers, _FEWEST_DEALT), _MOST_DEALT)
        return cls(1 << most.bit_length() - 1 if wanted else 1, *summed)

    def sums(self, cause: Array | int) -> Array | bool:
        """Whether the pairs of this cause are summed."""
        return ((cause == int(Cause.ARRIVAL)) | (cause == int(Cause.ROUTE))) & (self.rates + self.shares > 0)


def numbers_in_a_row(plan: ServicePlan) -> int:
    return numbers_held(plan.shape) + len(Fork._fields) + 1


class Book(NamedTuple):
    """The rows, and some counts.

    Attributes:
        differences: the second copy's sums less the first's.
        dealt: the pairs that were, whether or not they were kept.
        turns, blocks: the blocks that the trunk has taken, and those that pairs have.
        tries: the trunk's blocks that were open to a pair.
    """

    forks: Fork
    differences: Sums
    dealt: Array
    turns: Array
    blocks: Array
    tries: Array

    @classmethod
    def opened(cls, plan: ServicePlan, rows: Rows) -> "Book":
        blank = Fork.blank(plan.shape), Totals.zero(plan.shape).sums
        return cls(*zeros_like(blank, sum(rows)), *[jnp.int32(0)] * 4)

    def with_pair(self, plan: ServicePlan, rows: Rows, fork: Fork, difference: Sums) -> "Book":
        """In its parameter's row, or in the one that was dealt last."""
        (changes, additions), summed = rules_of(plan), rows.sums(fork.cause)
        rate = (additions.sources < fork.which).sum(dtype=jnp.int32) * additions.rates + fork.detail
        earlier = np.arange(changes.links.size) < fork.which * plan.shape.stations + fork.detail
        share = rows.rates + (changes.links.ravel() & earlier).sum(dtype=jnp.int32)
        own = rows.dealt + jnp.where(fork.cause == int(Cause.ARRIVAL), rate, share)
        row = jnp.where(summed, own, (self.dealt - 1) % rows.dealt)
        total = jax.tree.map(
            lambda old, new: jnp.where(summed, old, 0) + fork.weight * new,
            entry(self.differences, row),
            difference,
        )
        forks, differences = put(self[:2], row, (fork._replace(weight=1), total))  # type: ignore[arg-type]
        return self._replace(forks=forks, differences=differences)

    def weighed(self, rows: Rows) -> tuple[Fork, Sums]:
        """A pair that was kept stands for all those that were dealt to its row."""
        each = (self.dealt + (rows.dealt - 1) - np.arange(rows.dealt, dtype=np.int32)) // rows.dealt
        each = jnp.pad(each, (0, rows.rates + rows.shares), constant_values=1)
        return self.forks._replace(
            weight=self.forks.weight * each.astype(self.forks.weight.dtype)
        ), self.differences
