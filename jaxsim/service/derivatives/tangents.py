"""`measure` as JAX differentiates it. The tangent is linear in the parameters', so reverse mode works too."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxsim.core.batch import run
from jaxsim.core.derivatives import held_still, refuse_derivative
from jaxsim.core.draws import Draws, spoilt_unless
from jaxsim.core.errors import ModelError, UnfinishedError
from jaxsim.core.numbers import Numbers, is_traced, namespace, part_of, traced_part
from jaxsim.core.options import Options
from jaxsim.core.precision import standard_arithmetic
from jaxsim.core.task import specialise
from jaxsim.laws import Poisson
from jaxsim.service.derivatives.book import Rows, numbers_in_a_row
from jaxsim.service.derivatives.choosing import Fork
from jaxsim.service.derivatives.forks import fork_kernel
from jaxsim.service.derivatives.nudges import Additions, Cause, Changes
from jaxsim.service.derivatives.parameters import Parameters, guarded, refusal, still_with_its_routes
from jaxsim.service.engine.blocks import STEPS_PER_BLOCK
from jaxsim.service.engine.plan import ServicePlan
from jaxsim.service.engine.tallies import Sums, rates_of
from jaxsim.service.forward import Forward
from jaxsim.service.measuring import Study, lagged_study, prepare
from jaxsim.service.model.network import ServiceNetwork
from jaxsim.service.results import EXACT_START, LAGGED
from jaxsim.service.steady_state.pilot import LEAST_EVENTS

_LEAST_EVENTS_IN_A_LAG, _LAGS_IN_A_LENGTH = 256, 16
_NOT_INTERIOR = refusal("a law that has a weight of 0, or its mode at an end")


def differentiable_runs(
    key: Array, model: Any, n: int | None, options: Options, times: dict[str, Any], **choices: Any
) -> Draws:
    """The runs of `measure`, whose keywords are the `times` and the `choices`."""
    times = {name: held_still(refuse_derivative(time, refusal(name))) for name, time in times.items()}
    if not is_traced(model):
        return prepare(model, options, **times, **choices).runs(key, n)
    net = ServiceNetwork.of(model := guarded(model))
    still = held_still(model)
    if not is_traced(still) and not still.is_valid:
        raise ModelError("The model is invalid: build it outside jax.grad to see why.")
    study = prepare(still, options, **times, **choices)
    runs, parameters = study.runs(key, n), Parameters(net)
    if not is_traced(parameters):
        return runs
    given = None
    if study.method in (EXACT_START, LAGGED):
        window, snap = study.forward.plan.window, choices["snap"]
        given = _Given(
            key, still_with_its_routes(net), window.end - window.start, _lag(study), times["answer_within"],
            options.max_steps, jnp.any(runs.ok),
        )  # fmt: skip
        snap = bool(study.snapped) if study.method == LAGGED and not is_traced(study.snapped) else snap
    arrays, rebuilt = traced_part(given)
    method, slots, options = study.method, study.slots, dataclasses.replace(options, max_steps=None)

    @jax.custom_jvp
    def moving(rates: Any, ok: Array, parameters: Parameters, arrays: list[Any]) -> Any:
        return rates

    @functools.partial(moving.defjvp, symbolic_zeros=True)
    @standard_arithmetic()
    def with_tangents(primals: Any, tangents: Any) -> tuple[Any, Any]:
        rates, ok, parameters, arrays = primals
        if method not in (EXACT_START, LAGGED):
            raise ModelError(refusal(f'anything in "{method}" runs, which are not of the exact steady state'))
        parameters = refuse_derivative(
            parameters, "measure has no second derivative: take differences of its gradient."
        )
        return rates, _tangents(rebuilt(arrays), n, options, snap, slots, ok, parameters, tangents[2])

    rates, by_part = moving((runs.value.rates, runs.value.by_part), runs.ok, parameters, arrays)
    return runs._replace(value=runs.value._with(**rates._asdict(), by_part=by_part))


class _Given(NamedTuple):
    """What the pairs' own lagged runs are made from. None are made unless they are `wanted`."""

    key: Array
    net: ServiceNetwork
    length: Numbers
    lag: Numbers
    answer_within: Numbers | None
    max_steps: Any
    wanted: Array


def _lag(study: Study) -> Numbers:
    """The runs' own, but never tiny, as a correction by pairs is noisy. An exact start's work gives one."""
    window, xp = study.forward.plan.window, namespace(study.forward.plan, study.events)
    if study.start is None:
        return xp.maximum(study.lag, _LEAST_EVENTS_IN_A_LAG * (window.end + study.lag) / study.events)
    settled = xp.maximum(study.start.steps, LEAST_EVENTS) * window.end / study.events + study.start.lead
    return xp.maximum(settled, (window.end - window.start) / _LAGS_IN_A_LENGTH)


def _tangents(
    given: _Given, n: int | None, options: Options, snap: bool | None, slots: int, ok: Array,
    parameters: Parameters, tangents: Parameters,
) -> Any:  # fmt: skip
    """Those of the `Rates`, over the whole window and by part."""
    flags = jax.tree.map(lambda tangent: not isinstance(tangent, SymbolicZero), tangents)
    parameters, tangents, flags = (one.only(flags) for one in (parameters, tangents, flags))
    interior = parameters.are_interior
    if not is_traced(interior) and not interior:
        raise ModelError(_NOT_INTERIOR)
    plan, pairs = _pairs(
        given, n, dataclasses.replace(options, max_steps=given.max_steps), snap, slots, parameters
    )
    leaves, rebuilt = part_of(parameters, jax.tree.leaves(flags))
    moves, _ = part_of(tangents, jax.tree.leaves(flags))

    def rates(moved: list[Array]) -> Any:
        return _first_order(plan, pairs, ok & interior, rebuilt(moved))

    return jax.jvp(rates, (leaves,), (moves,))[1]


def _chance(rows: Rows, rota: tuple[int, ...], steps: Numbers) -> Numbers:
    """That of a pair at each block, for which a run of so many steps about fills its dealt rows."""
    dealt = max(sum(not rows.sums(cause) for cause in rota), 1) / len(rota)
    return namespace(steps).minimum(rows.dealt * STEPS_PER_BLOCK / (steps * dealt), 1.0)


def _pairs(
    given: _Given, n: int | None, options: Options, snap: bool | None, slots: int, moving: Parameters
) -> tuple[ServicePlan, Draws]:
    changes = Changes(given.net, moving)
    forward = Forward.of(given.net, given.answer_within, False)._replace(
        rules=(changes, Additions(given.net, moving))
    )
    study = lagged_study(forward, options, given.length, given.lag, snap).with_slots(slots)
    task, plan = study.forward, study.forward.plan
    rows = Rows.of(plan, options.draws)
    changes = changes._with(
        chance=_chance(rows, changes.rota, task.cost.steps * given.length / (given.length + 2 * given.lag))
    )
    task = task._replace(
        kernel=specialise(fork_kernel, rows=rows),
        plan=plan._with(rules=(*plan.rules[:-2], changes, plan.rules[-1])),
        valid=task.valid & given.wanted,
        cost=task.cost._replace(width=sum(rows) * numbers_in_a_row(plan)),
    )
    try:
        return plan, run(given.key, n, task, study.options)
    except UnfinishedError as error:
        raise UnfinishedError(
            f"The derivative is unfinished: {error} It runs pairs of copies until they meet, which they may "
            "not if a station is never idle, unless snap=True.",
            error.draws,
        ) from None


@jax.jit
def _first_order(plan: ServicePlan, pairs: Draws, ok: Array, parameters: Parameters) -> Any:
    """A function of the parameters whose derivative, though not its value, is that of the rates."""

    def of_a_run(value: tuple[Fork, Sums], ok: Array) -> Any:
        forks, differences = jax.tree.map(lambda x: jnp.where(ok, x, 0), value)
        weights = forks.weight * _levers(plan, forks, parameters)
        whole, by_part = rates_of(plan, jax.tree.map(lambda rows: weights @ rows, differences))
        rates = whole, by_part if plan.shape.parts > 1 else None
        return jax.tree.map(lambda x: spoilt_unless(ok, x, parameters), rates)

    return (jax.vmap(of_a_run) if ok.ndim else of_a_run)(pairs.value, ok & pairs.ok)


def _levers(plan: ServicePlan, forks: Fork, parameters: Parameters) -> Array:
    """For each pair, the number whose derivative multiplies its difference."""
    shape, levers = plan.shape, jnp.zeros_like(forks.weight)

    def are(*causes: Cause) -> Array:
        return jnp.isin(forks.cause, np.array(causes, np.int32)) & (forks.weight != 0)

    for source, arrivals in enumerate(parameters.arrivals):
        if arrivals is not None:
            rates = jnp.reshape(arrivals.rates if isinstance(arrivals, Poisson) else arrivals.rate, -1)
            state, part = jnp.divmod(forks.detail, shape.parts)
            by_state = getattr(arrivals, "by_state", None)
            rate = (
                rates[part // (shape.parts // len(rates))] if by_state is None else rates[0] * by_state[state]
            )
            levers += jnp.where(are(Cause.ARRIVAL) & (forks.which == source), rate, 0)
    for law, numbers in zip(parameters.laws, parameters.numbers, strict=True):
        if law is not None:
            own = are(Cause.SERVICE, Cause.PATIENCE) & jnp.isin(forks.which, np.array(numbers, np.int32))
            logs = law.log_prob(jnp.where(own[:, None], forks.variates, -np.inf))
            levers += jnp.where(own, logs[:, 1] - logs[:, 0], 0)
    pairs = zip(parameters.links, parameters.shares, strict=True)
    if moving := {link: share for link, share in pairs if share is not None}:
        shares = (
            jnp.zeros((shape.cells, shape.stations))
            .at[tuple(np.transpose([*moving]))]
            .set(jnp.stack([*moving.values()]))
        )
        levers += jnp.where(are(Cause.ROUTE), shares[forks.which, forks.detail], 0)
    return levers
