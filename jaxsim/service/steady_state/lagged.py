"""The lagged correction: tallies whose mean is the steady state's, from two copies that start empty.

It is the estimator of Glynn and Rhee ("Exact estimation for Markov chain equilibrium expectations"), averaged
over time as in Jacob, O'Leary and Atchadé ("Unbiased Markov chain Monte Carlo methods with couplings").

The *elder* copy starts a lag before the *younger*, and both get the same customers. At any time the younger
has the law that the elder had a lag before. So the elder's tallies at t, plus the differences between the
copies at t + lag, t + 2·lag, …, have a mean that telescopes to the steady state's. Summed over the measured
times t, that gives each difference a whole weight. The differences end when the copies meet.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.draws import Status, status_if
from jaxsim.core.entries import add_at
from jaxsim.core.lanes import select
from jaxsim.core.packing import unpack
from jaxsim.core.streams import Stream
from jaxsim.service.engine.blocks import STEPS_PER_BLOCK
from jaxsim.service.engine.deadlock import deadlocked
from jaxsim.service.engine.grid import quotient
from jaxsim.service.engine.plan import COUNTLESS, STRIDES, Lags, ServicePlan
from jaxsim.service.engine.state import Place, State
from jaxsim.service.rules.rule import Support
from jaxsim.service.steady_state.fingerprint import have_met

_HEAD_START, _SIDE_BY_SIDE, _ALONE = _STAGES = range(3)
# After fewer steps, a wait that spans the run shows only that the run is short.
_STEPS_OF_A_STALL = 2**10
_MOST_IN_A_BIN = float(np.iinfo(np.int32).max)


class Meeting(NamedTuple):
    """What became of a pair.

    Attributes:
        time: from the younger's start to the first comparison at which they had met; infinite if none.
        status: why it could go no further, or 0.
        waiting, serving: [elder or younger, station], those in line and on servers at the end.
        overdue: [station], the elder's customers who have been in one line since the first half of the lag.
        slots: about the most that either copy had taken at once.
    """

    time: Array
    status: Array
    waiting: Array
    serving: Array
    overdue: Array
    slots: Array


class _Pair(NamedTuple):
    """The copies take legs in turn. A *piece* is a stride, or either side of a cut at `Lags.rest` into one.

    Attributes:
        next, last: the copy whose leg comes next, and the other.
        piece: twice the whole strides since the younger's start, plus 1 past the cut. The `Lags.halvings`
            of the first piece count up to 0.
        elders_turn: whether the younger has run this piece.
        checks: the work of the legs apart from their steps, so that a budget bounds their number too.
        weighed: the sum of the steps' weights, which bounds every count.
    """

    next: State
    last: State
    ledger: Any
    piece: Array
    elders_turn: Array
    met: Array
    stuck: Array
    checks: Array
    weighed: Array

    @property
    def steps(self) -> Array:
        return self.next.steps + self.last.steps + self.checks

    @property
    def status(self) -> Array:
        return jnp.maximum(self.next.status, self.last.status)


def _piece(lags: Lags, piece: Array) -> tuple[Array, Array, Array]:
    """When it ends after the younger's start, whether it is measured, and the weight of its difference."""
    uncut, halvings = (lags.rest == 0).astype(jnp.int32), jnp.maximum(-piece, 0)
    stride, past_cut = jnp.maximum(piece, 0) >> 1, jnp.maximum(piece, 0) & 1 | uncut
    since_end = stride + past_cut - 1 - lags.strides
    weight = stride // STRIDES - jnp.maximum(since_end, 0) // STRIDES
    end = (stride + past_cut).astype(lags.stride.dtype) * lags.stride + jnp.where(past_cut, 0, lags.rest)
    return quotient(end, 1 << halvings), since_end < 0, weight


def _next_piece(lags: Lags, piece: Array) -> Array:
    """Without a cut, only the even numbers are used."""
    return piece + 1 + ((lags.rest == 0) & (piece >= 0))


def lagged_run(
    plan: ServicePlan, stream: Stream, capacity: int, budget: Array, ledger: Any, advance: Callable[..., Any]
) -> tuple[Any, Array, Array, Array, Meeting]:
    """The corrected ledger, the stations of any deadlock, the steps, the status and the meeting.

    `advance` and its `ledger` are those of `blocks`, or others that keep any sum over a leg with its weight.
    """
    shape, lags, window = plan.shape, plan.lags, plan.window
    assert lags is not None
    is_pilot = (lags.most > 0) & (lags.most < COUNTLESS)

    def leg(stage: Array, pair: _Pair) -> _Pair:
        together = stage == _SIDE_BY_SIDE
        end, measured, weight = _piece(lags, pair.piece)
        weight = jnp.where(is_pilot, pair.piece >> 1 >= lags.most - lags.strides, weight)
        alone, measured = (stage == _ALONE) & ~is_pilot, measured & ~is_pilot
        weight = jnp.where(together, jnp.where(pair.elders_turn, weight + measured, -weight), alone)
        until = jnp.where(together, window.start + end, jnp.where(alone, window.end, window.start))
        apart = pair.met == shape.never
        until = jnp.where(together & ~pair.elders_turn & ~apart, -1, until)
        left = budget - (pair.steps - pair.next.steps)
        state, ledger = advance(
            plan._with(window=window._replace(end=until)), stream, pair.next, pair.ledger, left, weight
        )
        compared = together & pair.elders_turn
        return _Pair(
            next=pair.last,
            last=state,
            ledger=ledger,
            piece=jnp.where(compared, _next_piece(lags, pair.piece), pair.piece),
            elders_turn=together & ~pair.elders_turn,
            met=jnp.where(have_met(plan, stream, state, pair.last, compared & apart), end, pair.met),
            stuck=deadlocked(plan, state) if shape.may_deadlock else pair.stuck,
            checks=pair.checks + STEPS_PER_BLOCK,
            weighed=pair.weighed + jnp.abs(weight).astype(shape.floats) * (state.steps - pair.next.steps),
        )

    def take_stage(stage: Array, pair: _Pair) -> _Pair:
        # Masked lanes wait for one another after each stage, so they take the long last leg together. The
        # slowest pair takes about a lag to meet, and meanwhile the others' elders get on with their lengths.
        def due(now: _Pair) -> Array:
            meanwhile = jnp.where(is_pilot, 0, jnp.minimum(lags.strides, STRIDES))
            strides = jnp.where(now.met == shape.never, lags.most, meanwhile)
            wanted = jnp.where(stage == _SIDE_BY_SIDE, now.piece >> 1 < strides, now.checks == pair.checks)
            return wanted & (now.steps <= budget) & (now.status == 0) & ~now.stuck.any()

        after = lax.while_loop(due, lambda pair: leg(stage, pair), pair)
        elder, other = after.last, after.next
        younger = empty.beside(plan, elder, window.start)
        copies = select(stage == _HEAD_START, (younger, elder), (elder, other))
        return after._replace(next=copies[0], last=copies[1])

    empty = State.opened(plan, stream, None, capacity)
    first = _Pair(
        empty, empty, ledger, -lags.halvings, jnp.bool_(False), jnp.asarray(shape.never),
        jnp.zeros(shape.stations, bool), jnp.int32(0), jnp.zeros((), shape.floats),
    )  # fmt: skip
    pair = lax.fori_loop(0, len(_STAGES), take_stage, first)
    overflows = (pair.weighed > _MOST_IN_A_BIN) & shape.quantiles
    status = status_if(overflows & (pair.status == 0), Status.OUT_OF_PRECISION, pair.status)
    crowds = zip(_crowd(plan, pair.next), _crowd(plan, pair.last), strict=True)
    waiting, serving, taken, overdue = map(jnp.stack, crowds)
    if Support.IDLING in shape.support:
        # A visit is tallied when it ends, so one that never does would be missing from the figures.
        left = ((overdue > 0) & (serving == 0)).any() & (pair.steps > _STEPS_OF_A_STALL)
        status = status_if(left & (pair.met == shape.never) & (status == 0), Status.STALLED, status)
    met = jnp.where(
        pair.met < shape.never, pair.met.astype(shape.floats) * plan.grid.unit, np.float32(np.inf)
    )
    ended = status_if((pair.steps > budget) & (pair.status == 0), Status.OUT_OF_STEPS, pair.status)
    meeting = Meeting(
        met, ended, waiting, serving, overdue.max(axis=0), taken.sum(axis=1, dtype=jnp.int32).max()
    )
    # A pilot is asked what went wrong, so its record must not be blanked. A larger budget mends no stall.
    steps = jnp.where(is_pilot | (status == Status.STALLED), jnp.minimum(pair.steps, budget), pair.steps)
    return pair.ledger, pair.stuck, steps, jnp.where(is_pilot, 0, status), meeting


def _crowd(plan: ServicePlan, state: State) -> tuple[Array, ...]:
    """By station: those in line, those on servers, the slots that were ever taken, and those overdue.

    Free slots are a stack, so a new one is taken only when all those before it are: they sum to the peak.
    """
    source, station, _, waiting = unpack(state.customers.place, Place.sizes(plan.shape))
    nobody, inside = jnp.zeros(plan.shape.stations, jnp.int32), state.inside
    in_line, early = inside & (waiting == 1), 2 * state.customers.since < plan.window.start
    counted = in_line, inside & (waiting == 0), source < plan.shape.sources, in_line & early
    return add_at((nobody,) * len(counted), jnp.where(inside, station, 0), counted)
