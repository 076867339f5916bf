"""Running pairs of copies that fork from a lagged run, differ in one thing, and go on until they meet.

The run itself is the *trunk*, and no pair changes it. A pair's whole difference in the tallies is one more
quantity that accrues along the trunk, so the lagged correction gives it the steady state's mean too.

Every turn of one loop is a block of steps, of the trunk or of either copy. So the engine is compiled once,
and masked lanes do not wait for one another's pairs.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.draws import Draws, Status, make_draws
from jaxsim.core.entries import entry
from jaxsim.core.lanes import Batch, select
from jaxsim.core.streams import Stream
from jaxsim.service.derivatives.book import Book, Rows
from jaxsim.service.derivatives.choosing import Block, Fork, chosen, rules_of
from jaxsim.service.derivatives.nudges import Cause
from jaxsim.service.engine.blocks import STEPS_PER_BLOCK
from jaxsim.service.engine.grid import words_of
from jaxsim.service.engine.lines import NOBODY
from jaxsim.service.engine.plan import ServicePlan, Shape
from jaxsim.service.engine.state import State
from jaxsim.service.engine.step import step
from jaxsim.service.engine.tallies import Sums, Totals, tallied
from jaxsim.service.runs import Origin, whole_runs
from jaxsim.service.steady_state.fingerprint import have_met
from jaxsim.service.steady_state.lagged import lagged_run

_TRUNK, _LEADING, _FOLLOWING = range(3)
# A leader leaves the last steps of its block to its own instant, so that its follower needs no second block.
_LED_STEPS = STEPS_PER_BLOCK - 4
# A leader takes one more block at a turn for each so many that its pair has taken.
_BLOCKS_PER_LONGER_LEAD = 12
# The most blocks that pairs take, on average, for each of the trunk's.
_BLOCKS_PER_TRUNK_BLOCK = 12
# The child of a run's stream that no source or rule has.
_DICE = 1 << 30
_FORKS, _CAUSE, _KEPT = range(16, 19)


class _Pair(NamedTuple):
    """One copy leads, and the other follows to the same time. If they then differ, it leads in its turn.

    Attributes:
        sign: 1 if the second copy is the one at work, and −1 if the first is.
        blocks, left: those that it has taken, and those that its leader has still to take.
    """

    fork: Fork
    difference: Sums
    phase: Array
    sign: Array
    blocks: Array
    left: Array

    @classmethod
    def of(cls, shape: Shape, fork: Fork, phase: int) -> "_Pair":
        return cls(fork, Totals.zero(shape).sums, *map(jnp.int32, (phase, 1, 0, 1)))


class _Loop(NamedTuple):
    """The state that is `active`, the `other` copy, and the waiting `trunk`, which may have `more` to do."""

    active: State
    other: State
    trunk: State
    pair: _Pair
    book: Book
    more: Array


def _block(plan: ServicePlan, stream: Stream, first: State, until: Array, leads: Array) -> tuple[State, Any]:
    def one(state: State, place: Array) -> tuple[State, Any]:
        end = jnp.where(leads & (place >= _LED_STEPS), state.now + 2, until)
        state, move = step(plan._with(window=plan.window._replace(end=end)), stream, state)
        return state, (move, rules_of(plan)[0].own(state).seen)

    return lax.scan(one, first, jnp.arange(STEPS_PER_BLOCK, dtype=np.int32))


def _have_met(plan: ServicePlan, stream: Stream, first: State, second: State) -> Array:
    """Unlike an elder and its younger, these may have had different arrivals so far."""
    changes, additions = rules_of(plan)

    def glance(state: State) -> tuple[Array, ...]:
        timers = sum(words_of(state.timers.times)).sum(dtype=jnp.uint32)  # type: ignore[union-attr]
        return timers, state.clock.tick

    pending = [(changes.own(one).step != NOBODY) | (additions.own(one).left > 0) for one in (first, second)]
    same = [(a == b).all() for a, b in zip(glance(first), glance(second), strict=True)]
    same += [
        (a == b).all() for a, b in zip(*map(jax.tree.leaves, (first.demand, second.demand)), strict=True)
    ]
    return have_met(plan, stream, first, second, jnp.stack(same).all() & ~jnp.stack(pending).any())


def _advance(
    rows: Rows, most_steps: Array, plan: ServicePlan, stream: Stream, state: State, book: Book,
    budget: Array, weight: Array,
) -> tuple[State, Book]:  # fmt: skip
    """As `blocks.advance`. `most_steps` is the budget of the pairs."""
    shape, (changes, additions), floats = plan.shape, rules_of(plan), plan.shape.floats
    rota = np.array(changes.rota, np.int32)
    # Causes take turns, from a random start.
    first_place = stream.child(_DICE).integer(len(rota), _CAUSE)

    def turn(loop: _Loop) -> _Loop:
        pair, book, dice = loop.pair, loop.book, stream.child(_DICE).child(loop.book.turns)
        in_trunk, leads = pair.phase == _TRUNK, pair.phase == _LEADING
        place = (book.turns + first_place) % len(rota)
        cause, repeats = entry((rota, np.bincount(rota).astype(floats)[rota]), place)
        # The chance may depend on earlier pairs, since the weight allows for whatever it is.
        cost = (book.blocks + _BLOCKS_PER_TRUNK_BLOCK).astype(floats) / (book.tries + 1).astype(floats)
        own_chance = jnp.minimum(
            jnp.where(rows.sums(cause), 1, changes.chance), _BLOCKS_PER_TRUNK_BLOCK / cost
        )
        with shape.drawing():
            is_open = in_trunk & (weight != 0) & (dice.uniform(_FORKS) < own_chance)
        watched = changes.own(loop.active)
        first = changes.owning(loop.active, watched._replace(cause=jnp.where(in_trunk, cause, watched.cause)))
        other = lax.cond(is_open, lambda: first, lambda: loop.other)

        until = jnp.where(in_trunk, plan.window.end, jnp.where(leads, shape.never, other.now + 2))
        last, (moves, seen) = _block(plan, stream, first, until, leads & (pair.left == 1))
        steps = last.steps - first.steps
        cut_short = steps == STEPS_PER_BLOCK
        reached, own = jnp.where(cut_short, last.now, until), additions.own(last)
        last = additions.owning(last, own._replace(covered=jnp.maximum(own.covered, reached)))
        book = book._replace(
            turns=book.turns + in_trunk, blocks=book.blocks + ~in_trunk, tries=book.tries + is_open
        )
        more = jnp.where(in_trunk, cut_short & (last.steps <= budget), loop.more)
        loop = loop._replace(active=last, other=other, book=book, more=more)

        scale = (weight * len(rota)).astype(floats) / (own_chance * repeats)
        loop = _forked(
            plan, rows, stream, dice, loop, is_open, Block(other, moves, seen, steps, reached), scale
        )
        return _paired(plan, rows, stream, loop, ~in_trunk, moves, cut_short, most_steps)

    def going(loop: _Loop) -> Array:
        return loop.more | (loop.pair.phase != _TRUNK)

    first = _Loop(
        state, state, state, _Pair.of(shape, Fork.blank(shape), _TRUNK), book, state.steps <= budget
    )
    last = lax.while_loop(going, turn, first)
    return last.active, last.book


def _forked(
    plan: ServicePlan,
    rows: Rows,
    stream: Stream,
    dice: Stream,
    loop: _Loop,
    is_open: Array,
    block: Block,
    scale: Array,
) -> _Loop:
    """After a block of the trunk: with a pair at its start, if it `is_open` and has one to offer."""
    (changes, additions), book = rules_of(plan), loop.book

    def choice() -> Any:
        return chosen(plan, stream, dice, block, book.turns)

    found = lax.cond(is_open, choice, lambda: jax.tree.map(jnp.zeros_like, jax.eval_shape(choice)))
    offered, summed = found.fork.weight > 0, rows.sums(found.fork.cause)
    kept = offered & (summed | (dice.integer(book.dealt // rows.dealt + 1, _KEPT) == 0))
    trunk, active = lax.cond(kept, lambda: (loop.active, loop.other), lambda: (loop.trunk, loop.active))

    def having(rule: Any, state: State, own: Any) -> State:
        return rule.owning(state, select(kept, own, rule.own(state)))

    fork = found.fork._replace(weight=found.fork.weight * scale)
    return loop._replace(
        active=having(additions, having(changes, active, found.changes[1]), found.arrival),
        other=having(changes, loop.other, found.changes[0]),
        trunk=trunk,
        pair=lax.cond(kept, lambda: _Pair.of(plan.shape, fork, _LEADING), lambda: loop.pair),
        book=book._replace(dealt=book.dealt + (offered & ~summed)),
    )


def _paired(
    plan: ServicePlan,
    rows: Rows,
    stream: Stream,
    loop: _Loop,
    in_pair: Array,
    moves: Any,
    cut_short: Array,
    most_steps: Array,
) -> _Loop:
    """After a block of a copy: with its tallies, and then the other copy's turn or the pair's end."""
    pair, book, active, other = loop.pair, loop.book, loop.active, loop.other
    difference = lax.cond(
        in_pair,
        lambda: tallied(plan, Totals(pair.difference, None), moves, active, pair.sign).sums,
        lambda: pair.difference,
    )
    leads, blocks = in_pair & (pair.phase == _LEADING), pair.blocks + in_pair
    caught_up, hands_over = in_pair & ~leads & ~cut_short, leads & (pair.left == 1)
    met = lax.cond(caught_up, lambda: _have_met(plan, stream, active, other), lambda: jnp.bool_(False))
    status = jnp.where(book.blocks > most_steps // STEPS_PER_BLOCK, int(Status.OUT_OF_STEPS), active.status)
    failed = in_pair & (status != 0)

    def recorded() -> Book:
        ours, theirs = (rules_of(plan)[1].own(one) for one in (active, other))
        added = pair.fork._replace(
            detail=ours.rate + theirs.rate, weight=pair.fork.weight * (ours.factor + theirs.factor)
        )
        fork = select(pair.fork.cause == int(Cause.ARRIVAL), added, pair.fork)
        return book.with_pair(plan, rows, fork, difference)

    ends, book = met | failed, lax.cond(met, recorded, lambda: book)
    active, other = lax.cond(hands_over, lambda: (other, active), lambda: (active, other))
    active = lax.cond(ends, lambda: loop.trunk, lambda: active).faulted(failed, status)
    phase = jnp.where(hands_over, _FOLLOWING, jnp.where(caught_up, _LEADING, pair.phase))
    pair = _Pair(
        pair.fork,
        difference,
        phase=jnp.where(ends, _TRUNK, phase),
        sign=jnp.where(hands_over, -pair.sign, pair.sign),
        blocks=blocks,
        left=jnp.where(caught_up, 1 + blocks // _BLOCKS_PER_LONGER_LEAD, pair.left - leads),
    )
    return _Loop(active, other, loop.trunk, pair, book, loop.more & ~failed)


def _run(
    rows: Rows, plan: ServicePlan, stream: Stream, origin: Origin, capacity: int, budget: Array
) -> tuple:
    advance = functools.partial(_advance, rows, budget)
    book, stuck, steps, status, _ = lagged_run(
        plan, stream.child(_DICE), capacity, budget, Book.opened(plan, rows), advance
    )
    status = jnp.where(stuck.any(), int(Status.DEADLOCK), status)
    return book.weighed(rows), stuck, jnp.maximum(steps, book.blocks * STEPS_PER_BLOCK), status


def fork_kernel(
    plan: ServicePlan, batch: Batch, *, rows: Rows, capacity: int, reserves: tuple[int, ...] = ()
) -> Draws:
    """A value is each row's `Fork`, and its difference in the sums."""
    run = functools.partial(_run, rows)
    value, _, steps, status = whole_runs(run, plan, batch.inputs, batch, (capacity, *reserves))
    return make_draws(value, steps, status)
