"""Running a network from one decision to the next, for scores that come from outside."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core.draws import Status, status_if
from jaxsim.core.lanes import select
from jaxsim.core.streams import Stream
from jaxsim.service.engine.deadlock import deadlocked
from jaxsim.service.engine.events import Openings
from jaxsim.service.engine.plan import ServicePlan
from jaxsim.service.engine.state import State
from jaxsim.service.engine.step import step
from jaxsim.service.rules.policy import Control, View

_MOST_STEPS_BETWEEN = 2**20


class Episode(NamedTuple):
    """A run from empty, with how many came before it and the stream that it began with."""

    state: State
    number: Array
    stream: Stream


class Stretch(NamedTuple):
    """From one decision to the next: its time, the time that customers spent in each cell, and its status."""

    elapsed: Array
    presence: Array
    status: Array


class Episodes(NamedTuple):
    """What one call needs, with 64 bits enabled.

    Attributes:
        plan: on the grid, with a `Control` that is external.
        valid: whether the model is.
        stream: that of the call's key. It may be the same at each call, since no address is used twice.
    """

    plan: ServicePlan
    valid: Array
    stream: Stream
    capacity: int
    max_steps: int

    def empty(self, number: Any = 0) -> Episode:
        own = self.stream.child(number)
        state = State.opened(self.plan, own, None, self.capacity).faulted(~self.valid, Status.INVALID_MODEL)
        return Episode(state, jnp.int32(number), own)

    def first(self) -> tuple[View, Episode]:
        episode, _ = self._until_a_decision(self.empty())
        return self._control.view(self.plan, episode.state), episode

    def after(self, scores: Array, episode: Episode) -> tuple[tuple[View, Stretch], Episode]:
        """The next decision. If the episode ends first, it is the first of a new one."""

        # A loop of one or two turns, so that the engine is compiled once.
        def turn(carry: tuple[Array, Episode, Stretch]) -> tuple[Array, Episode, Stretch]:
            number, episode, found = carry
            episode = lax.cond(number == 1, lambda old: self.empty(old.number + 1), lambda old: old, episode)
            episode, stretch = self._until_a_decision(episode)
            return number + 2 - (stretch.status != 0), episode, select(number == 0, stretch, found)

        state = self._control.scored(episode.state.faulted(~self.valid, Status.INVALID_MODEL), scores)
        nothing = Stretch(jnp.zeros((), scores.dtype), jnp.zeros_like(scores), jnp.int32(0))
        first = jnp.int32(0), episode._replace(state=state), nothing
        _, episode, stretch = lax.while_loop(lambda carry: carry[0] < 2, turn, first)
        return (self._control.view(self.plan, episode.state), stretch), episode

    @property
    def _control(self) -> Control:
        return next(rule for rule in self.plan.rules if isinstance(rule, Control))

    def _until_a_decision(self, episode: Episode) -> tuple[Episode, Stretch]:
        plan, first = self.plan, episode.state
        stream = _mixed(episode.stream, self.stream.child(episode.number))

        def going(carry: tuple[State, Array]) -> Array:
            return ~carry[0].stopped & ~self._control.awaits(carry[0], Openings.of(plan, carry[0]))

        def one_step(carry: tuple[State, Array]) -> tuple[State, Array]:
            (before, presence), after = carry, step(plan, stream, carry[0])[0]
            presence += jnp.add(*before.counted).astype(presence.dtype) * (after.now - before.now)
            still = after.steps == before.steps
            stalled = still & (after.early > 0) | (after.steps - first.steps >= _MOST_STEPS_BETWEEN)
            after = after.faulted(stalled, Status.STALLED)
            after = after.faulted(still | (after.now >= plan.window.end), Status.OUT_OF_PRECISION)
            return after.faulted(after.steps >= self.max_steps, Status.OUT_OF_STEPS), presence

        nobody = jnp.zeros(first.counted.in_line.shape, first.now.dtype)
        state, presence = lax.while_loop(going, one_step, (first, nobody))
        status = state.status
        if plan.shape.may_deadlock:
            suspect = state.full | (status == Status.STALLED)
            stuck = lax.cond(suspect, lambda: deadlocked(plan, state).any(), lambda: jnp.bool_(False))
            status = status_if(stuck, Status.DEADLOCK, status)
        times = (x.astype(plan.shape.floats) * plan.grid.unit for x in (state.now - first.now, presence))
        return episode._replace(state=state), Stretch(*times, status)  # type: ignore[call-arg]


def _mixed(lasting: Stream, present: Stream) -> Stream:
    """The children of `present`, with the numbers of `lasting`: a run reads a part's factor again."""

    class Mixed(Stream):
        def child(self, index: Any) -> Stream:
            return present.child(index)

    return Mixed(*lasting)
