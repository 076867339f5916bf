"""A jaxpr as both paths read it: calls are inlined, and what no result needs is left out."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core

_CALLS = {"jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "remat2"}
_BODIES = {"while": ("cond_jaxpr", "body_jaxpr"), "scan": ("jaxpr",)}


class Variable:
    """An array of one draw. It has a `constant` if no operation makes it and it is no input."""

    __slots__ = ("constant", "dtype", "shape")

    def __init__(self, aval: Any, constant: Any = None) -> None:
        self.shape: tuple[int, ...] = tuple(aval.shape)
        self.dtype, self.constant = aval.dtype, constant


class Operation(NamedTuple):
    """An equation. `bodies` has a loop's test and body, a scan's body, or the branches."""

    name: str
    equation: core.JaxprEqn
    inputs: list[Variable]
    outputs: list[Variable]
    bodies: list["Steps"]

    @property
    def params(self) -> dict[str, Any]:
        return self.equation.params

    def split(self, inputs: Sequence[Any]) -> tuple[Any, Any, Any]:
        """A loop's inputs as (the test's, the body's, carried); a scan's as (constant, carried, scanned)."""
        if self.name == "while":
            first = self.params["cond_nconsts"]
            second = first + self.params["body_nconsts"]
        else:
            # Versions of JAX record the counts differently. What is scanned over has one more axis.
            second = _unscanned(self.inputs, self.bodies[0].inputs)
            first = second - _unscanned(self.outputs, self.bodies[0].outputs)
        return inputs[:first], inputs[first:second], inputs[second:]


def _unscanned(outer: Sequence[Variable], inner: Sequence[Variable]) -> int:
    return sum(len(a.shape) == len(b.shape) for a, b in zip(outer, inner, strict=True))


class Steps:
    """Operations in order, from `inputs` to `outputs`."""

    def __init__(self, inputs: list[Variable], operations: list[Operation], outputs: list[Variable]) -> None:
        needed, kept = set(outputs), []
        for operation in reversed(operations):
            if operation.equation.effects or not needed.isdisjoint(operation.outputs):
                needed.update(operation.inputs)
                kept.append(operation)
        self.inputs, self.operations, self.outputs = inputs, kept[::-1], outputs

    def everything(self) -> Iterator[Operation]:
        """The operations, each followed by those inside it."""
        for operation in self.operations:
            yield operation
            for body in operation.bodies:
                yield from body.everything()

    def loops(self) -> bool:
        return any(operation.name in _BODIES for operation in self.everything())


def constant(aval: Any, value: Any) -> Variable:
    return Variable(aval, value if _is_key(aval) else np.asarray(value, aval.dtype))


def _is_key(aval: Any) -> bool:
    return jax.dtypes.issubdtype(aval.dtype, jax.dtypes.extended)


def trace_like(function: Callable[..., Any], arrays: Sequence[Any]) -> Any:
    """The jaxpr of a function, for arguments with the shapes and types of these."""
    return jax.make_jaxpr(function)(*(jax.ShapeDtypeStruct(one.shape, one.dtype) for one in arrays))


def read_steps(jaxpr: Any, closed_over: Callable[[Any, Any], Variable] = constant) -> Steps:
    """`closed_over(aval, value)` gives the variable for each array that the jaxpr itself closes over."""
    inputs = [Variable(one.aval) for one in jaxpr.jaxpr.invars]
    operations: list[Operation] = []
    outputs = _inline(jaxpr, inputs, operations, closed_over)
    return Steps(inputs, operations, outputs)


def _inline(
    closed: Any, inputs: list[Variable], operations: list[Operation], closed_over: Callable[..., Variable]
) -> list[Variable]:
    jaxpr, values = getattr(closed, "jaxpr", closed), getattr(closed, "consts", ())
    known = dict(zip(jaxpr.invars, inputs, strict=True))
    known.update((one, closed_over(one.aval, x)) for one, x in zip(jaxpr.constvars, values, strict=True))

    def read(atoms: Sequence[Any]) -> list[Variable]:
        return [
            known[atom] if isinstance(atom, core.Var) else constant(atom.aval, atom.val) for atom in atoms
        ]

    for equation in jaxpr.eqns:
        name, params, given = equation.primitive.name, equation.params, read(equation.invars)
        if name in _CALLS:
            called = params["call_jaxpr" if "call_jaxpr" in params else "jaxpr"]
            results = _inline(called, given, operations, constant)
        elif name == "call_hi_primitive":
            # Newer versions of JAX keep some functions of jax.numpy whole until they are lowered.
            whole: Any = equation.primitive
            expanded = trace_like(functools.partial(whole.to_lojax, **params), given)
            results = _inline(expanded, given, operations, constant)
        elif name == "cond" and None in (platforms := params.get("branches_platforms") or ()):
            # Of the forms that JAX has for different platforms, the default suits them all.
            results = _inline(params["branches"][platforms.index(None)], given[1:], operations, constant)
        else:
            inner = params["branches"] if name == "cond" else [params[key] for key in _BODIES.get(name, ())]
            results = [Variable(one.aval) for one in equation.outvars]
            operations.append(Operation(name, equation, given, results, list(map(read_steps, inner))))
        known.update(zip(equation.outvars, results, strict=True))
    return read(jaxpr.outvars)
