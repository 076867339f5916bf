"""A user's own policy: whom to serve, and where to send.

Scores go stale at every event but an interruption, and a start on a server that can be interrupted. Those
only carry out the scores, so a random policy cannot go round in circles. A *decision* renews them when they
could next matter.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.draws import Status
from jaxsim.core.entries import entry
from jaxsim.core.errors import ModelError
from jaxsim.core.functions import Function, any_key, blaming
from jaxsim.core.lanes import select
from jaxsim.core.numbers import Numbers, float_type, is_traced
from jaxsim.core.record import Record
from jaxsim.core.streams import Stream
from jaxsim.laws import Law
from jaxsim.service.engine.grid import quotient, words_of
from jaxsim.service.rules.environment import Environment
from jaxsim.service.rules.preemption import modes_of
from jaxsim.service.rules.rule import Rule, Support
from jaxsim.service.rules.sending import BY_POLICY, Targets

if TYPE_CHECKING:
    from jaxsim.service.engine.decide import Turn
    from jaxsim.service.engine.events import Openings
    from jaxsim.service.engine.plan import ServicePlan
    from jaxsim.service.engine.state import State
    from jaxsim.service.model.network import ServiceNetwork


class View(NamedTuple):
    """What a policy sees.

    Attributes:
        in_line, in_service: [class, station]. The interrupted are in line, and the blocked in service.
        time: since the period began, or 0 if there is none.
        environment: its state, or 0 if there is none.
    """

    in_line: Array
    in_service: Array
    time: Array
    environment: Array


class Policy(Record):
    """A service network's own way to choose whom to serve, where to send, or both.

    Each is a JAX function, or a callable pytree such as `jax.tree_util.Partial` or an Equinox module, whose
    arrays may be traced. A `view` has `in_line` and `in_service`, each `[class, station]`, the `time` of the
    period and the `environment`'s state. A function must depend on its arguments alone.

    Args:
        serve: `serve(view, key)` gives scores `[class, station]`. A free server takes the head of the best
            line that it may serve, or stays idle if all score −∞. One with `preempt` chooses again at every
            event.
        send: `send(view, customer_class, station, key)` gives an index in that station's `send.to`, where its
            `rule` is "policy".
    """

    serve: Function | None
    send: Function | None

    def __init__(self, serve: Any = None, send: Any = None) -> None:
        for name, given in (("serve", serve), ("send", send)):
            ready = given is None or isinstance(given, Function)
            self._set(**{name: given if ready else Function(f"Policy's {name}", given)})


def _outside(view: View, key: Array) -> Array:
    """Stands for a `serve` whose scores come through `Control.scored`."""
    return view.in_line


def scored_from_outside(net: ServiceNetwork) -> ServiceNetwork:
    """With such scores in place of its own `serve` and its priorities."""
    classes = tuple(kind._with(priority=0, priority_at=None) for kind in net.classes)
    return net._with(classes=classes, policy=Policy(_outside, net.policy and net.policy.send))


def _read(what: str, given: Any) -> Policy | None:
    if not isinstance(given, Policy):
        raise ModelError(f"{what} is {given!r:.60}: give js.Policy(serve=...) or js.Policy(send=...).")
    return None if given.serve is None and given.send is None else given


class Scores(NamedTuple):
    """[cell]; whether they are `stale`; and the time of the last decision, with how many were made then."""

    scores: Array
    stale: Array
    decided: Array
    decisions: Array


class Control(Rule):
    """With `serve`, each class has a line of its own at each station.

    Attributes:
        external: whether the scores come from outside, through `awaits` and `scored`.
        preemptive: [choice, station], whether a service can be interrupted.
    """

    title, keys, sampled_exactly = "a policy", {"policy": _read}, False
    _static = ("external", "classes", "periodic")
    external: bool
    classes: int
    periodic: bool
    policy: Policy
    targets: Targets | None
    preemptive: Numbers

    def __init__(self, net: ServiceNetwork, lagged: bool) -> None:
        self._set(policy=net.policy, targets=Targets.of(net, BY_POLICY), preemptive=modes_of(net) >= 0)
        external = self.policy.serve is not None and self.policy.serve.code.fixed == (_outside,)
        self._set(external=external, classes=len(net.kinds), periodic=net.period is not None)

    @property
    def support(self) -> Support:  # type: ignore[override]
        return Support.COUNTS | (Support.TICKETS | Support.IDLING if self._scores else Support.NONE)

    @property
    def _scores(self) -> bool:
        return self.policy.serve is not None

    @classmethod
    def times(cls, net: ServiceNetwork) -> Iterable[Law]:
        return ()

    @classmethod
    def check(cls, net: ServiceNetwork) -> None:
        assert net.policy is not None
        cells, whole = (len(net.kinds), len(net.stations)), jax.ShapeDtypeStruct((), np.int32)
        counts = jax.ShapeDtypeStruct(cells, np.int32)
        view: Any = View(counts, counts, jax.ShapeDtypeStruct((), float_type()), whole)  # type: ignore[arg-type]
        if net.policy.serve is not None:
            if any(kind.priority_at or kind.priority != net.kinds[0].priority for kind in net.kinds):
                raise ModelError(
                    "The classes have priorities, and the policy's serve chooses who goes first too: keep "
                    "one, and put the priorities in the scores."
                )
            wanted = f"an array of scores [class, station], of shape {cells}"
            _check_function("serve(view, key)", net.policy.serve, [view], cells, "fiub", wanted)
        if net.policy.send is not None:
            if Targets.of(net, BY_POLICY) is None:
                raise ModelError(
                    "The policy has a send function, but no station uses it: give one "
                    f'send={{"to": [...], "rule": "{BY_POLICY}"}}.'
                )
            call, wanted = "send(view, customer_class, station, key)", "one integer, an index in send.to"
            _check_function(call, net.policy.send, [view, whole, whole], (), "iub", wanted)

    def tiers(self) -> tuple[int, Numbers] | None:
        by_class = np.arange(self.classes, dtype=np.int32).repeat(self.preemptive.shape[1])
        return (self.classes, by_class) if self._scores else None

    def initial(self, plan: ServicePlan, stream: Stream, capacity: int) -> Scores | None:
        scores, never = jnp.zeros(plan.shape.cells, plan.shape.floats), jnp.asarray(plan.shape.never)
        return Scores(scores, jnp.bool_(True), never, jnp.int32(0)) if self._scores else None

    def view(self, plan: ServicePlan, state: State) -> View:
        period = plan.ticks.length * plan.shape.parts
        time = state.now - quotient(state.now, period) * period if self.periodic else 0 * state.now
        chain = state.rules.get(Environment.__name__)
        environment = jnp.int32(0) if chain is None else chain.state
        return View(*state.counted, time.astype(plan.shape.floats) * plan.grid.unit, environment)

    def awaits(self, state: State, openings: Openings) -> Array:
        """Whether a decision is due."""
        waiting, served = (counts.any(axis=0) for counts in state.counted)
        return (
            self.own(state).stale & (waiting & openings.staffed | served & self.preemptive.any(axis=0)).any()
        )

    def scored(self, state: State, scores: Array, where: Any = True) -> State:
        """After a decision, `where` one is made."""
        own = self.own(state)
        decisions = jnp.where(own.decided == state.now, own.decisions + 1, 0)
        new = Scores(scores.astype(own.scores.dtype).ravel(), jnp.bool_(False), state.now, decisions)
        state = state.faulted(where & jnp.isnan(new.scores).any(), Status.BAD_POLICY)
        return self.owning(state, select(jnp.asarray(where), new, own))

    def prepare(self, plan: ServicePlan, stream: Stream, state: State, openings: Openings) -> State:
        if self.policy.serve is None or self.external:
            return state
        serve, own, due = self.policy.serve, self.own(state), self.awaits(state, openings)

        def scores() -> Array:
            # Copies that have met decide at the same times, and so get the same keys.
            address = *words_of(state.now), jnp.where(own.decided == state.now, own.decisions + 1, 0)
            view, key = (
                self.view(plan, state),
                functools.reduce(Stream.child, address, self.stream(stream)).as_key(),
            )
            with plan.shape.drawing():
                return jnp.asarray(serve(view, key)).astype(own.scores.dtype).ravel()

        return self.scored(state, lax.cond(due, scores, lambda: own.scores), due)

    def ranks(self, plan: ServicePlan, state: State, ranks: Array) -> Array:
        return -self.own(state).scores if self._scores else ranks

    def route(self, plan: ServicePlan, state: State, turn: Turn) -> Turn:
        if self.targets is None or self.policy.send is None:
            return turn
        send, sends = self.policy.send, self.targets.apply_to(turn)

        def choice() -> Array:
            own = self.stream(turn.stream).child(turn.customer.number).child(turn.customer.visit >> 1)
            view = self.view(plan, state)
            with plan.shape.drawing():
                return jnp.asarray(send(view, turn.becomes, turn.at.station, own.as_key())).astype(jnp.int32)

        chosen = lax.cond(sends, choice, lambda: jnp.int32(0))
        beyond = sends & ((chosen < 0) | (chosen >= entry(self.targets.counts, turn.at.station)))
        to = jnp.where(sends, self.targets.station(turn, chosen), turn.to)
        return turn._replace(to=to, fault=jnp.where(beyond, int(Status.BAD_POLICY), turn.fault))

    def apply(self, plan: ServicePlan, stream: Stream, before: State, turn: Turn, after: State) -> State:
        if not self._scores:
            return after
        event, own = turn.event, self.own(after)
        preemptive = entry(
            self.preemptive.ravel(), plan.choice(turn.to, turn.team) * plan.shape.stations + turn.to
        )
        carries_out = event.interruption | event.start & preemptive
        return self.owning(after, own._replace(stale=own.stale | event.happens & ~carries_out))


def _check_function(
    call: str, function: Function, given: list[Any], shape: tuple, kinds: str, wanted: str
) -> None:
    def called(function: Function, *arguments: Any) -> Any:
        found = function(*arguments, any_key())
        return jnp.asarray(found) if isinstance(found, list | int | float) else found

    with blaming(f"The policy's {call} failed on a view of {given[0].in_line.shape} classes and stations"):
        traced, found = jax.make_jaxpr(called, return_shape=True)(function, *given)
    if getattr(found, "shape", None) != shape or found.dtype.kind not in kinds:
        what = (
            f"{found.dtype} of shape {found.shape}"
            if hasattr(found, "shape")
            else f"a {type(found).__name__}"
        )
        raise ModelError(f"The policy's {call} returns {what}: return {wanted}.")
    if is_traced(traced.consts):
        raise ModelError(
            f"The policy's {call} closes over a traced array: pass it as an argument, with "
            "jax.tree_util.Partial(function, array)."
        )
