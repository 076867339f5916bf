"""Values that XLA must compute only once.

On a CPU, XLA makes one kernel for each result and repeats cheap operations inside each of them. A repeated
generator costs more than all that is done with its numbers, and a repeated read keeps the old buffer alive,
so that a write must copy it.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend import core
from jax.interpreters import ad, batching, mlir

CONTROL = {"while", "scan", "cond"}
_OWN_KERNEL = CONTROL | {"once", "dynamic_update_slice", "scatter", "scatter-add", "write_places", "cumsum"}
_FREE = {"broadcast_in_dim", "reshape", "squeeze", "slice", "convert_element_type", "unstack", "transpose"}
_READS = {"gather", "dynamic_slice"}
_WORTH_SHARING = 4


def never(x: Array) -> Array:
    """False, which XLA does not see and its code generator does."""
    return x < x if jnp.issubdtype(x.dtype, jnp.floating) else x == x + 1


def _divided_by_one(x: Array) -> Array:
    """XLA never repeats a division, and does not see that this one is by 1. Its code generator does."""
    if x.dtype == bool:
        return _divided_by_one(x.astype(jnp.int8)).astype(bool)
    return lax.div(x, lax.select(never(x), jnp.full_like(x, 2), jnp.ones_like(x)))


_once = core.Primitive("once")
_once.def_impl(lambda x: x)
_once.def_abstract_eval(lambda x: x)
mlir.register_lowering(_once, lambda context, x: [x])
mlir.register_lowering(_once, mlir.lower_fun(_divided_by_one, multiple_results=False), platform="cpu")
batching.defvectorized(_once)
ad.deflinear2(_once, lambda cotangent, _: [cotangent])


def once(x: Array) -> Array:
    """`x`, computed once for all its users."""
    return _once.bind(x)


def apart(compute: Callable[[Array], Any], count: Array) -> Any:
    """`compute(count)` for a count of 0 or more, in kernels that take in none of what uses the result.

    It is a loop that runs once. In masked lanes neither a barrier nor a branch keeps the two apart.
    """
    blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(compute, count))
    first = jnp.maximum(count, 0), blank
    return lax.while_loop(lambda run: run[0] == count, lambda run: (run[0] + 1, compute(run[0])), first)[1]


def equations(jaxpr: core.Jaxpr) -> Iterator[core.JaxprEqn]:
    """The equations of `jaxpr`, each followed by those inside it."""
    for equation in jaxpr.eqns:
        yield equation
        for inner in core.jaxprs_in_params(equation.params):
            yield from equations(inner)


def names_inside(equation: core.JaxprEqn) -> list[str]:
    """The operations that `equation` stands for."""
    inner = [one for jaxpr in core.jaxprs_in_params(equation.params) for one in equations(jaxpr)]
    return [one.primitive.name for one in (equation, *inner) if one.primitive.name != "jit"]


def cost(names: list[str]) -> int:
    return sum(0 if name in _FREE else _WORTH_SHARING if name in _READS else 1 for name in names)


def shared_values(jaxpr: core.Jaxpr) -> set[core.Var]:
    """The values of `jaxpr` that are costly, and that several kernels or several entries of one would use."""
    steps = [(equation, names_inside(equation)) for equation in jaxpr.eqns]
    users: dict[core.Var, int] = {}
    for equation, _ in steps:
        for variable in _inputs(equation):
            users[variable] = users.get(variable, 0) + 1
    costs: dict[core.Var, int] = {}
    for equation, names in steps:
        # A costly input with several users is taken to be shared already.
        before = [(costs.get(variable, 0), users[variable]) for variable in _inputs(equation)]
        total = cost(names) + sum(own for own, count in before if count == 1 or own < _WORTH_SHARING)
        costs.update(dict.fromkeys(equation.outvars, total if _OWN_KERNEL.isdisjoint(names) else 0))

    kernels: dict[core.Var, set] = {
        result: {result} for result in jaxpr.outvars if isinstance(result, core.Var)
    }
    shared = set()
    for number, (equation, names) in reversed(list(enumerate(steps))):
        reached: set = set()
        for variable in equation.outvars:
            own = kernels.get(variable, set())
            if len(own) > 1 and costs[variable] >= _WORTH_SHARING:
                shared.add(variable)
                own = {variable}
            reached |= own
        if reached and not _OWN_KERNEL.isdisjoint(names):
            reached = {number}
        for variable in _inputs(equation):
            spread = reached and any(_size(result) > _size(variable) for result in equation.outvars)
            kernels.setdefault(variable, set()).update(reached | ({None} if spread else set()))
    return shared


def _inputs(equation: core.JaxprEqn) -> set[core.Var]:
    return {variable for variable in equation.invars if isinstance(variable, core.Var)}


def _size(variable: core.Var) -> int:
    return math.prod(getattr(variable.aval, "shape", ()))
