"""A stationary mean of any Markov chain with no bias, from two copies a lag apart.

It is the estimator of Jacob, O'Leary and Atchadé ("Unbiased Markov chain Monte Carlo methods with
couplings"). The *younger* copy starts a lag after the *elder*, so it has the law that the elder had a lag
before. The elder's average after that lag, plus the copies' differences with whole weights, has a mean that
telescopes to the stationary one. The differences end when the copies meet.
"""

import dataclasses
import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.draws import Draws, make_draws
from jaxsim.core.errors import ModelError
from jaxsim.core.functions import Function, any_key
from jaxsim.core.lanes import Batch, Machine
from jaxsim.core.numbers import Numbers, is_traced, namespace
from jaxsim.core.options import MOST_STEPS, Options
from jaxsim.core.planning import while_loop
from jaxsim.core.record import Record
from jaxsim.core.streams import Stream
from jaxsim.core.task import Task
from jaxsim.custom.driver import DEFAULT_STEPS, cost_of, run_own
from jaxsim.custom.states import Start, conforming, everywhere

_UPDATE, _COUPLE = "Chain's update(state, key)", "Chain's couple(x, y, key)"
_REMEDY = "Check that the two copies can become exactly equal, and give the Chain a couple that makes them"
_ELDER, _YOUNGER, _STEPS = range(3)
_PILOT_SEED, _PILOT_PAIRS, _FIRST_LAG, _LAGS_IN_A_LENGTH = 0x1A66ED, 128, 16, 8


class Chain(Record):
    """A Markov chain of your own, whose stationary means `unbiased` gives.

    Args:
        init: the first state, an array or a pytree of them; or `init(key)`, which draws one.
        update: `update(state, key)` returns the next state.
        couple: `couple(x, y, key)` returns the next states of two copies. Each must have the law that
            `update` gives it, and sooner or later they must be exactly equal. By default both are updated
            with the one key.
    """

    init: Start
    update: Function
    couple: Function | None

    def __init__(self, init: Any, update: Any, couple: Any = None) -> None:
        function = Function("Chain's update", update)
        self._set(init=Start("Chain's init", init, lambda state: function(state, any_key()), _UPDATE))
        like = self.init.like
        if couple is not None:
            couple = Function("Chain's couple", couple).closed(_COUPLE, like, like, any_key())
        self._set(update=function.closed(_UPDATE, like, any_key()), couple=couple)
        jax.eval_shape(lambda x, key: self._coupled(self._updated(x, key), x, key), like, any_key())

    def _updated(self, state: Any, key: Array) -> Any:
        return conforming(f"The state from {_UPDATE}", self.update(state, key), state)

    def _coupled(self, x: Any, y: Any, key: Array) -> tuple[Any, ...]:
        if self.couple is None:
            return self._updated(x, key), self._updated(y, key)
        if not isinstance(pair := self.couple(x, y, key), tuple | list) or len(pair) != 2:
            raise ModelError(f"{_COUPLE} returns a {type(pair).__name__}: return a pair of states.")
        return tuple(conforming(f"A state from {_COUPLE}", one, x) for one in pair)


class _Plan(NamedTuple):
    chain: Chain
    f: Function
    lag: Numbers
    length: Numbers


class _Pair(NamedTuple):
    """After `time` steps of the elder. `rounding` is what the sum in `total` has lost, as in Kahan's."""

    elder: Any
    younger: Any
    time: Array
    met: Array
    total: Array
    rounding: Array


_APART = -1


def _kernel(plan: _Plan, batch: Batch) -> Draws:
    chain, _, lag, length = plan

    def f(state: Any) -> Array:
        return jnp.asarray(plan.f(state), float)

    def init(stream: Stream) -> _Pair:
        elder, younger = (chain.init(stream.child(copy).as_key()) for copy in (_ELDER, _YOUNGER))
        zeros = jnp.zeros(jax.eval_shape(f, elder).shape)
        return _Pair(elder, younger, jnp.int32(0), jnp.int32(_APART), zeros, zeros)

    def step(stream: Stream, pair: _Pair) -> _Pair:
        key, age = stream.child(_STEPS).child(pair.time).as_key(), pair.time + 1 - lag
        elder, younger = lax.cond(
            (age > 0) & (pair.met == _APART),
            lambda: chain._coupled(pair.elder, pair.younger, key),
            lambda: (chain._updated(pair.elder, key), pair.younger),
        )
        meets = (age >= 0) & (pair.met == _APART) & everywhere(operator.eq, elder, younger)
        met, value = jnp.where(meets, age, pair.met), f(elder)

        def correction() -> Array:
            weight = age // lag - jnp.maximum(age - length, 0) // lag
            return weight.astype(float) * (value - f(younger))

        term = jnp.where((age >= 0) & (age < length), value, 0) + pair.rounding
        term += lax.cond((age >= lag) & (met == _APART), correction, lambda: jnp.zeros_like(value))
        total = pair.total + term
        return _Pair(elder, younger, pair.time + 1, met, total, term - (total - pair.total))

    def done(stream: Stream, pair: _Pair) -> Array:
        return (pair.met != _APART) & (pair.time + 1 - lag >= length) | (pair.time > batch.max_steps)

    machine = Machine(init, step, done, lambda stream, pair: (pair.total, pair.met, pair.time))
    total, met, steps = batch.run(machine, batch.streams)
    return make_draws((total / jnp.maximum(length, 1).astype(float), met), steps)


def _task(chain: Chain, f: Function, lag: Numbers, length: Numbers) -> Task:
    xp = namespace(lag, length)
    plan = _Plan(chain, f, *(xp.minimum(one, MOST_STEPS).astype(np.int32) for one in (lag, length)))
    return Task(_kernel, plan, (lag >= 1) & (length >= 0), cost_of(chain.init.like, _REMEDY))


def _pilot(chain: Chain, f: Function, options: Options) -> Numbers:
    """A lag within which all of some pairs meet. They have a key of their own, so it biases nothing.

    If they do not meet, it is one that puts every run out of steps.
    """
    xp, budget = namespace(chain, f, options.max_steps), options.max_steps
    budget = DEFAULT_STEPS if budget is None else budget
    quiet = dataclasses.replace(options, progress=False)

    def tried(lags: tuple[Numbers, Numbers]) -> tuple[Numbers, Numbers]:
        key = jax.random.key(_PILOT_SEED, impl="threefry2x32")
        draws = run_own(key, _PILOT_PAIRS, _task(chain, f, lags[1], 0), quiet)
        slowest = xp.where(draws.ok.all(), draws.value[1].max(), budget + 1)
        return lags[1], xp.asarray(xp.maximum(slowest, _FIRST_LAG), np.int32)

    # With a short lag a copy has hardly left the start, and so meets too soon.
    def too_short(lags: tuple[Numbers, Numbers]) -> Numbers:
        return (lags[1] // 2 > lags[0]) & (lags[1] <= budget)

    return while_loop(xp, too_short, tried, (xp.int32(0), xp.int32(_FIRST_LAG)))[1]


def lagged_values(
    key: Array,
    chain: Chain,
    f: Function,
    n: int,
    lag: Numbers | None,
    length: Numbers | None,
    options: Options,
) -> tuple[Draws, Numbers]:
    """Draws of a value with the stationary mean of f and of its copies' meeting time; and the lag."""
    if lag is None and is_traced(chain, f, options.max_steps):
        lag = _pilot(chain, f, options)
    elif lag is None:
        with jax.core.eval_context():
            lag = _pilot(chain, f, options)
    length = _LAGS_IN_A_LENGTH * (lag * 1.0) if length is None else length
    task = _task(chain, f, lag, length)
    return run_own(key, n, task._replace(valid=task.valid & (length >= 1)), options), lag
