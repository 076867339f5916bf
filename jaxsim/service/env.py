"""A service network as an environment for reinforcement learning."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.derivatives import refuse_derivative
from jaxsim.core.draws import Status
from jaxsim.core.errors import ModelError
from jaxsim.core.lanes import blank_words, in_place
from jaxsim.core.numbers import Numbers, afresh, finite, float_type, is_traced, namespace, whole_number
from jaxsim.core.options import Options
from jaxsim.core.precision import standard_arithmetic
from jaxsim.core.program import choose_program
from jaxsim.core.streams import Stream, read_key
from jaxsim.core.task import Task
from jaxsim.core.trial import after_probe
from jaxsim.service.engine.decisions import Episode, Episodes
from jaxsim.service.engine.plan import ServicePlan, Window
from jaxsim.service.forward import Forward
from jaxsim.service.model.network import ServiceNetwork
from jaxsim.service.rules import check_rules
from jaxsim.service.rules.policy import View, scored_from_outside

# The address of a visit's random numbers then fits in 31 bits.
_MOST_STEPS = 2**28
# The clock lasts for this multiple of the time that the steps are predicted to take, or that so many do.
_SPARE_TIME, _FEWEST_STEPS_TIMED = 4, 2**20
# A policy that is still learning has longer lines than the loads predict.
_EVENTS_SIZED_FOR, _FEWEST_SLOTS = 2**14, 512
_ENV = 131
_CHANGED = "params is not the model that this state was reset with: give that one, or call reset with this."
_NO_DERIVATIVE = "QueueEnv has no derivative by the model's numbers: put jax.lax.stop_gradient round params."


class Planned(NamedTuple):
    """A model's plan, whether it is valid, and a digest of its numbers by which a step knows it again."""

    plan: ServicePlan
    valid: Numbers
    digest: Numbers


class EnvState(NamedTuple):
    """An `Episode` as words, and the plan of any model but the environment's own."""

    words: Array
    planned: Planned | None


class QueueEnv:
    """The engine of `measure` as a gymnax environment, with a policy's scores as its action.

    An observation is the `view` of a `Policy` and an action is its scores, so one function serves both. They
    take the place of the model's own `serve` and priorities. The reward is minus the holding cost up to the
    next decision, and `info["elapsed"]` is that time. An episode starts empty, and ends only with a `Status`
    in `info["status"]`. The step that is `done` returns the start of the next.

    Args:
        model: a `ServiceNetwork`.
        holding: the cost of one customer for a unit of time, in line or in service: a number, or
            `[class, station]`. It is 1 by default.
        capacity: an episode ends if this many are inside, rounded up to a power of two. The default
            follows from the loads, and is at least 512.
        max_steps: an episode ends after so many steps of the engine, at most 2²⁸. A visit takes two or three.

    Attributes:
        default_params: the model.
        action_shape: (classes, stations).
    """

    def __init__(
        self, model: Any, holding: Any = None, *, capacity: int | None = None, max_steps: int = _MOST_STEPS
    ) -> None:
        net = scored_from_outside(ServiceNetwork.of(model))
        check_rules(net)
        self.default_params, self.action_shape = model, (len(net.kinds), len(net.stations))
        self.holding = finite("holding", 1.0 if holding is None else holding, None)
        if self.holding.shape not in ((), self.action_shape):
            raise ModelError(
                f"holding has shape {self.holding.shape}: give one number, or costs [class, station] of "
                f"shape {self.action_shape}."
            )
        self.max_steps = min(whole_number("max_steps", max_steps), _MOST_STEPS)
        forward = Forward.of(net, None, False)
        if capacity is None:
            capacity = max(forward.slots(Options(), _EVENTS_SIZED_FOR / forward.rate), _FEWEST_SLOTS)
        self.capacity = 1 << (whole_number("capacity", capacity, least=8) - 1).bit_length()
        self._lanes = after_probe(choose_program(self._task(model), Options(), None)).lanes
        self._reset, self._step = jax.jit(self._traced_reset), jax.jit(self._traced_step)

    def reset(self, key: Array, params: Any = None) -> tuple[View, EnvState]:
        """The observation and the state at the first decision of an empty network.

        `params` is a model with the same classes and stations, concrete or traced. It is planned here, once.
        """
        if params is not None and not self._is_own(params):
            net = ServiceNetwork.of(params)
            if (cells := (len(net.kinds), len(net.stations))) != self.action_shape:
                raise ModelError(
                    f"params has {cells} classes and stations, and the environment has {self.action_shape}: "
                    "make a QueueEnv of its own for that model."
                )
            return self._reset(read_key(key), afresh(refuse_derivative(params, _NO_DERIVATIVE)))
        return self._reset(
            read_key(key), afresh(self.default_params) if is_traced(self.default_params) else None
        )

    def step(
        self, key: Array, state: EnvState, action: Any, params: Any = None
    ) -> tuple[View, EnvState, Array, Array, dict[str, Array]]:
        """The observation, the state, the reward, `done` and `info`, after the scores `action`.

        `params` must be the model that `reset` had. What is drawn in this step comes from `key`.
        """
        if not isinstance(state, EnvState) or state.words.ndim != 1:
            raise ModelError(
                "state is not that of one environment: give what reset returned, or use jax.vmap."
            )
        digest = None if params is None else _digest(refuse_derivative(params, _NO_DERIVATIVE))
        if digest is not None:
            known = _digest(self.default_params) if state.planned is None else state.planned.digest
            if digest.shape != known.shape or not is_traced(digest, known) and not _agree(digest, known):
                raise ModelError(_CHANGED)
        return self._step(read_key(key), state, self._scores(action), digest)

    def _is_own(self, params: Any) -> bool:
        (ours, structure), (theirs, other) = map(jax.tree.flatten, (self.default_params, params))
        pairs = zip(ours, theirs, strict=False)
        same = (a is b or not is_traced(a, b) and np.array_equal(a, b) for a, b in pairs)
        return structure == other and all(same)  # type: ignore[operator]

    def _scores(self, action: Any) -> Array:
        try:
            scores = jnp.asarray(action)
        except (TypeError, ValueError):
            raise ModelError(f"action is {action!r:.60}: give scores of shape {self.action_shape}.") from None
        if scores.shape != self.action_shape or jnp.iscomplexobj(scores):
            raise ModelError(
                f"action is {scores.dtype} of shape {scores.shape}: give scores [class, station], of shape "
                f"{self.action_shape}. For many environments use jax.vmap."
            )
        return scores

    def _task(self, model: Any) -> Task:
        forward = Forward.of(scored_from_outside(ServiceNetwork.of(model)), None, False)
        end = _SPARE_TIME * max(self.max_steps, _FEWEST_STEPS_TIMED) / forward.rate
        return forward.task(Window(0.0, end, np.inf), self.capacity, "Give a smaller max_steps")

    def _planned(self, model: Any) -> Planned:
        task = self._task(model)
        planned = Planned(task.plan, task.valid, _digest(model))
        return jax.tree.map(_in_this_precision, planned)

    def _moved(
        self, move: Callable[[Episodes, Episode], Any], planned: Planned, key: Array, words: Array | None
    ) -> tuple[Any, Array]:
        stream = Stream.from_key(key).child(_ENV)

        def episodes() -> Episodes:
            plan, valid = jax.tree.map(jnp.asarray, planned[:2])
            return Episodes(plan.on_the_grid(), valid, stream, self.capacity, self.max_steps)

        with jax.enable_x64(True):
            like = jax.eval_shape(lambda: episodes().empty())
        blank = blank_words(like)
        if words is not None and words.shape != blank.shape:
            raise ModelError("state comes from another environment, or another precision: call reset again.")
        words = blank if words is None else words
        return in_place(lambda episode: move(episodes(), episode), words, like, self._lanes)

    @standard_arithmetic()
    def _traced_reset(self, key: Array, params: Any) -> tuple[View, EnvState]:
        planned = self._planned(self.default_params if params is None else params)
        view, words = self._moved(lambda episodes, _: episodes.first(), planned, key, None)
        return view, EnvState(words, None if params is None else planned)

    @standard_arithmetic()
    def _traced_step(self, key: Array, state: EnvState, action: Array, digest: Array | None) -> tuple:
        planned, scores = state.planned or self._planned(self.default_params), lax.stop_gradient(action)
        if digest is not None:
            planned = planned._replace(valid=planned.valid & _agree(digest, planned.digest))
        scores = scores.astype(float)
        (view, (elapsed, presence, status)), words = self._moved(
            lambda episodes, episode: episodes.after(scores, episode), planned, key, state.words
        )
        cost = (presence * _in_this_precision(self.holding)).sum()
        reward = jnp.where(status == Status.INVALID_MODEL, jnp.nan, -cost)
        return view, state._replace(words=words), reward, status != 0, {"elapsed": elapsed, "status": status}


def _in_this_precision(leaf: Any) -> Numbers:
    array = namespace(leaf).asarray(leaf)
    return array.astype(jax.dtypes.canonicalize_dtype(array.dtype))


def _digest(model: Any) -> Numbers:
    """A weighted sum of each of its arrays."""
    leaves = jax.tree.leaves(scored_from_outside(ServiceNetwork.of(model)))
    xp = namespace(leaves)
    sizes = (xp.minimum(abs(xp.asarray(leaf, float)).ravel(), 1e30) for leaf in leaves)
    return xp.asarray([(size * np.linspace(1, 2, len(size))).sum() for size in sizes], float_type())


def _agree(first: Numbers, second: Numbers) -> Numbers:
    """A model may be rounded differently where it is traced."""
    return (abs(first - second) <= 1e-5 * second).all()
