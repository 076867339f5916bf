"""A pass, traced once for one job. Either path is made from this."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxsim.core.compiler.steps import Steps, Variable, constant, read_steps

# A larger array that is known while tracing is passed to a kernel, rather than written into it.
_MOST_WRITTEN_IN = 1024


class Stages(NamedTuple):
    """The *operands* are a job's arrays, and then those that the stages close over.

    Attributes:
        begin: from the operands to the first state, and whether it is running.
        step: from the operands, a state and the scratch to the next of both, and whether it is running.
        result: from the operands and the last state to what the pass keeps.
    """

    begin: Steps
    step: Steps
    result: Steps

    @property
    def operands(self) -> list[Variable]:
        return self.begin.inputs

    @property
    def state(self) -> list[Variable]:
        return self.begin.outputs[:-1]

    @property
    def scratch(self) -> list[Variable]:
        return self.step.outputs[len(self.state) : -1]


def trace_stages(
    begin: Callable[..., Any], step: Callable[..., Any], result: Callable[..., Any], job: Any, scratch: Any
) -> tuple[Stages, list[Array], Any]:
    """The stages, the arrays that they close over, and the shapes of the result.

    `job` and `scratch` are shapes. The functions are `begin(job)`, `step(job, state, scratch)` and
    `result(job, state)`, and return what `Stages` says.
    """
    closed_over: dict[int, tuple[Variable, Array]] = {}

    def operand(aval: Any, value: Any) -> Variable:
        if isinstance(value, jax.core.Tracer) or np.prod(aval.shape) > _MOST_WRITTEN_IN:
            return closed_over.setdefault(id(value), (Variable(aval), value))[0]
        return constant(aval, value)

    def traced(function: Callable[..., Any], *shapes: Any) -> tuple[Steps, Any]:
        jaxpr, results = jax.make_jaxpr(function, return_shape=True)(*shapes)
        return read_steps(jaxpr, operand), results

    first, (state, _) = traced(begin, job)
    state = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), state)
    following, (last, shapes) = traced(step, job, state, scratch)[0], traced(result, job, state)
    stages, own = Stages(first, following, last), len(jax.tree.leaves(job))
    for steps in stages:
        steps.inputs[own:own] = [variable for variable, _ in closed_over.values()]
    before, after = following.inputs[len(first.inputs) :], following.outputs[:-1]
    if [(one.shape, one.dtype) for one in before] != [(one.shape, one.dtype) for one in after]:
        raise TypeError(
            "A step must return a state and a scratch with the shapes and types that it was given."
        )
    return stages, [value for _, value in closed_over.values()], shapes
