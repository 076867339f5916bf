"""Acceptance-rejection, and any other loop that runs until it says that it is done."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxsim.core.draws import Draws, make_draws
from jaxsim.core.functions import Function, any_key
from jaxsim.core.lanes import Batch, Machine
from jaxsim.core.options import Options
from jaxsim.core.record import Record
from jaxsim.core.streams import Stream
from jaxsim.core.task import Task
from jaxsim.custom.driver import cost_of
from jaxsim.custom.states import Start, as_state, conforming, markable, with_flag

_STEP, _PROPOSE = "Loop's step(state, key)", "Rejection's propose(key)"


class Loop(Record):
    """A loop of your own. `sample` gives its last state, and `steps` counts its steps.

    The draws are independent and have the law of that state, however long each takes.

    Args:
        init: the first state, an array or a pytree of them; or `init(key)`, which draws one.
        step: `step(state, key)` returns the next state, and whether it is the last. Each call has a new key.
    """

    init: Start
    step: Function
    _remedy = "Check that step ever returns True"

    def __init__(self, init: Any, step: Any) -> None:
        self._set(step=Function("Loop's step", step))
        self._set(init=Start("Loop's init", init, lambda state: self._called(state, any_key())[0], _STEP))
        self._set(step=self.step.closed(_STEP, self.init.like, any_key()))
        jax.eval_shape(self._stepped, self.init.like, any_key())

    def _first(self, key: Array) -> Any:
        return self.init(key)

    def _called(self, state: Any, key: Array) -> tuple[Any, Array]:
        return with_flag(_STEP, self.step(state, key), "the next state", "whether it is the last")

    def _stepped(self, state: Any, key: Array) -> tuple[Any, Array]:
        following, last = self._called(state, key)
        return conforming(f"The state from {_STEP}", following, state), last


class Rejection(Record):
    """Acceptance-rejection. `sample` gives the first value accepted, and `steps` counts the proposals.

    The draws are independent, and have exactly the law of a proposal given that it is accepted.

    Args:
        propose: `propose(key)` returns a value, which is an array or a pytree of them, and whether to accept
            it. Each call has a new key.
    """

    propose: Function
    _remedy = "Check that propose ever accepts"

    def __init__(self, propose: Any) -> None:
        self._set(propose=Function("Rejection's propose", propose).closed(_PROPOSE, any_key()))
        jax.eval_shape(self._stepped, None, any_key())

    def _first(self, key: Array) -> Any:
        return jax.tree.map(jnp.zeros_like, jax.eval_shape(self._stepped, None, key)[0])

    def _stepped(self, state: Any, key: Array) -> tuple[Any, Array]:
        value, accepted = with_flag(_PROPOSE, self.propose(key), "a value", "whether to accept it")
        return as_state(f"The value from {_PROPOSE}", value), accepted


class _Turn(NamedTuple):
    state: Any
    last: Array
    steps: Array


def _kernel(model: Loop | Rejection, batch: Batch) -> Draws:
    def step(stream: Stream, turn: _Turn) -> _Turn:
        return _Turn(*model._stepped(turn.state, stream.child(turn.steps + 1).as_key()), turn.steps + 1)

    machine = Machine(
        init=lambda stream: _Turn(model._first(stream.child(0).as_key()), jnp.bool_(False), jnp.int32(0)),
        step=step,
        done=lambda stream, turn: turn.last | (turn.steps > batch.max_steps),
    )
    found = batch.run(machine, batch.streams)
    return make_draws(markable(found.state), found.steps)


def loop_task(model: Loop | Rejection, options: Options) -> Task:
    return Task(_kernel, model, cost=cost_of(_first.eval_shape(model), model._remedy))


@jax.jit
def _first(model: Loop | Rejection) -> Any:
    return model._first(any_key())
