"""The steps of one draw, made in many lanes at once.

It gives what `jax.vmap` gives, in the shape that vector units reward:

- The lanes are the last axis of every array.
- A loop runs while any lane needs it. A counter that its lanes share stays one number, so they read and
  write whole rows.
- A costly branch is passed over when no lane takes it.
- A long buffer is written in place under the lanes' mask, where `vmap` would copy it at every step.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend import core

from jaxsim.core.compiler import rules
from jaxsim.core.compiler.fusion import fused
from jaxsim.core.compiler.rules import Lanes, Value
from jaxsim.core.compiler.settings import is_tested
from jaxsim.core.compiler.sharing import CONTROL, cost, equations, names_inside, once, shared_values

_WORTH_SKIPPING = 48
Flags = tuple[bool, ...]


def vectorise(
    function: Callable[..., Any], mask: Array, *arguments: Any, keep: bool = False, fuse: bool = False
) -> Any:
    """`function(*arguments)` in each lane of `mask`. Arguments and results have the lanes as their last axis.

    The other lanes' results mean nothing, unless they `keep` the first argument, which the result is like.
    With `fuse`, each loop becomes one CPU kernel if it can.
    """
    leaves, structure = jax.tree.flatten(arguments)
    one_lane = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(x.shape[:-1], x.dtype) for x in leaves])
    program, shapes = jax.make_jaxpr(function, return_shape=True)(*one_lane)
    lanes, values = Lanes(len(mask), mask), [Value(leaf, True, object()) for leaf in leaves]
    results = _Interpreter(fuse).run(program, lanes, values)
    arrays = map(_merge, [lanes] * len(results), results, values) if keep else map(lanes.spread, results)
    return jax.tree.unflatten(jax.tree.structure(shapes), list(arrays))


def _merge(lanes: Lanes, new: Value, old: Value) -> Array:
    """`new` in the lanes at work, and `old` in the rest."""
    if old.origin is not None and new.origin is old.origin:
        return lanes.spread(new)
    return lanes.where(lanes.mask, new, old)


def _scan_counts(equation: core.JaxprEqn) -> tuple[int, int]:
    """How many inputs are constant and how many are carried. What is scanned over has one more axis."""
    body = equation.params["jaxpr"].jaxpr

    def unscanned(outer: Sequence[Any], inner: Sequence[Any]) -> int:
        return sum(a.aval.ndim == b.aval.ndim for a, b in zip(outer, inner, strict=True))

    carried = unscanned(equation.outvars, body.outvars)
    return unscanned(equation.invars, body.invars) - carried, carried


def _split_while(equation: core.JaxprEqn, inputs: Sequence[Any]) -> tuple[Any, Any, Any]:
    first = equation.params["cond_nconsts"]
    second = first + equation.params["body_nconsts"]
    return inputs[:first], inputs[first:second], inputs[second:]


class _Interpreter:
    def __init__(self, fuse: bool) -> None:
        self._fuse = fuse
        self._known: dict[tuple[int, Flags], Flags] = {}

    def _compiled(self, loop: Callable[[], Any]) -> Any:
        """Only the outermost loop that can be is fused, since a kernel copies the buffers it is given."""

        def whole() -> Any:
            self._fuse = False
            result = loop()
            self._fuse = True
            return result

        return fused(whole, loop) if self._fuse and is_tested() else loop()

    def varying(self, program: Any, inputs: Flags) -> Flags:
        """Which results of a program differ between lanes, given which of its inputs do."""
        if (id(program), inputs) not in self._known:
            varies = {variable for variable, flag in zip(program.jaxpr.invars, inputs, strict=True) if flag}

            def flags(atoms: Sequence[Any]) -> Flags:
                return tuple(isinstance(atom, core.Var) and atom in varies for atom in atoms)

            for equation in program.jaxpr.eqns:
                results = self._varying_results(equation, flags(equation.invars))
                varies.update(
                    variable for variable, flag in zip(equation.outvars, results, strict=True) if flag
                )
            self._known[id(program), inputs] = flags(program.jaxpr.outvars)
        return self._known[id(program), inputs]

    def _varying_results(self, equation: core.JaxprEqn, inputs: Flags) -> Flags:
        name, params = equation.primitive.name, equation.params
        if not any(inputs):
            return (False,) * len(equation.outvars)
        if name == "jit":
            return self.varying(params["jaxpr"], inputs)
        if name == "scan":
            constants, count = _scan_counts(equation)
            before, after = inputs[:constants], inputs[constants + count :]
            carried = self._settled(params["jaxpr"], before, inputs[constants : constants + count], after)
            return carried + self.varying(params["jaxpr"], before + carried + after)[count:]
        if name == "while":
            tested, constant, carried = _split_while(equation, inputs)
            carried = self._settled(params["body_jaxpr"], constant, carried)
            if not self.varying(params["cond_jaxpr"], tested + carried)[0]:
                return carried
        if name == "cond" and not inputs[0]:
            return tuple(
                map(any, zip(*(self.varying(one, inputs[1:]) for one in params["branches"]), strict=True))
            )
        return (True,) * len(equation.outvars)

    def _settled(self, body: Any, before: Flags, carried: Flags, after: Flags = ()) -> Flags:
        """Which of a loop's carried values ever vary."""
        while True:
            results = self.varying(body, before + carried + after)
            grown = tuple(old or new for old, new in zip(carried, results, strict=False))
            if grown == carried:
                return carried
            carried = grown

    def run(self, program: Any, lanes: Lanes, inputs: Sequence[Value], *, share: bool = True) -> list[Value]:
        jaxpr = program.jaxpr
        shared = shared_values(jaxpr) if share else set()
        known = dict(zip(jaxpr.constvars, (Value(x, False) for x in program.consts), strict=True))
        known.update(zip(jaxpr.invars, inputs, strict=True))

        def read(atom: Any) -> Value:
            return known[atom] if isinstance(atom, core.Var) else Value(atom.val, False)

        for equation in jaxpr.eqns:
            results = self._step(equation, lanes, [read(atom) for atom in equation.invars])
            for variable, result in zip(equation.outvars, results, strict=True):
                costly = result.varies and variable in shared
                known[variable] = result._replace(array=once(result.array)) if costly else result
        return [read(atom) for atom in jaxpr.outvars]

    def _step(self, equation: core.JaxprEqn, lanes: Lanes, inputs: list[Value]) -> list[Value]:
        name = equation.primitive.name
        if not any(_flags(inputs)):
            return [Value(result, False) for result in rules.bind(equation, *_arrays(inputs))]
        if name == "jit":
            return self.run(
                equation.params["jaxpr"], lanes, inputs, share=not CONTROL.isdisjoint(names_inside(equation))
            )
        if name in CONTROL:
            return getattr(self, f"_{name}")(equation, lanes, inputs)
        return rules.apply(equation, lanes, inputs)

    def _scan(self, equation: core.JaxprEqn, lanes: Lanes, inputs: list[Value]) -> list[Value]:
        constants, count = _scan_counts(equation)
        before, first, after = (
            inputs[:constants],
            inputs[constants : constants + count],
            inputs[constants + count :],
        )
        flags = self._varying_results(equation, _flags(inputs))
        carry = _Carry(lanes, first, flags[:count])

        def body(arrays: list[Any], rows: list[Any]) -> tuple[list[Any], list[Any]]:
            scanned = [Value(row, whole.varies) for row, whole in zip(rows, after, strict=True)]
            results = self.run(equation.params["jaxpr"], lanes, [*before, *carry.open(arrays), *scanned])
            return carry.close(results[:count]), _arrays(results[count:])

        options = {name: equation.params[name] for name in ("length", "reverse", "unroll")}
        last, stacked = self._compiled(lambda: lax.scan(body, carry.first, _arrays(after), **options))
        return carry.results(last) + [Value(*pair) for pair in zip(stacked, flags[count:], strict=True)]

    def _while(self, equation: core.JaxprEqn, lanes: Lanes, inputs: list[Value]) -> list[Value]:
        test, body = equation.params["cond_jaxpr"], equation.params["body_jaxpr"]
        tested, constant, first = _split_while(equation, inputs)
        flags = self._settled(body, _flags(constant), _flags(first))
        carry = _Carry(lanes, first, flags)

        def going(lanes: Lanes, arrays: list[Any]) -> Array:
            return self.run(test, lanes, [*tested, *carry.open(arrays)])[0].array

        if not self.varying(test, _flags(tested) + flags)[0]:

            def in_step(arrays: list[Any]) -> list[Any]:
                return carry.close(self.run(body, lanes, [*constant, *carry.open(arrays)]))

            loop = functools.partial(lax.while_loop, functools.partial(going, lanes), in_step, carry.first)
            return carry.results(self._compiled(loop))

        # What the lanes at work share is carried twice: as one number, and as each lane last saw it.
        def advance(state: tuple) -> tuple:
            mask, arrays, seen = state
            working, old = Lanes(lanes.count, mask), carry.open(arrays)
            new = self.run(body, working, [*constant, *old])
            arrays = [_merge(working, a, b) if b.varies else a.array for a, b in zip(new, old, strict=True)]
            seen = [
                None if b is None else _merge(working, a, Value(b, True))
                for a, b in zip(new, seen, strict=True)
            ]
            return mask & going(working, arrays), arrays, seen

        seen = [None if flag else lanes.spread(value) for value, flag in zip(first, flags, strict=True)]
        start: tuple = lanes.mask & going(lanes, carry.first), carry.first, seen
        _, last, seen = self._compiled(lambda: lax.while_loop(lambda s: any_lane(s[0]), advance, start))
        return [
            Value(a if b is None else b, True, old.origin)
            for a, b, old in zip(last, seen, first, strict=True)
        ]

    def _cond(self, equation: core.JaxprEqn, lanes: Lanes, inputs: list[Value]) -> list[Value]:
        (index, *operands), branches = inputs, equation.params["branches"]
        flags = self._varying_results(equation, _flags(inputs))

        def arrays_of(branch: Any, lanes: Lanes) -> list[Any]:
            pairs = zip(self.run(branch, lanes, operands), flags, strict=True)
            return [lanes.spread(value) if flag else value.array for value, flag in pairs]

        if not index.varies:
            taken = lax.switch(
                index.array, [lambda branch=branch: arrays_of(branch, lanes) for branch in branches]
            )
            return [Value(*pair) for pair in zip(taken, flags, strict=True)]

        def merged(number: int, working: Lanes, old: list[Array]) -> list[Array]:
            pairs = zip(arrays_of(branches[number], working), old, strict=True)
            return [working.where(index.array == number, Value(a, True), Value(b, True)) for a, b in pairs]

        shapes = (variable.aval for variable in equation.outvars)
        results = [jnp.zeros((*one.shape, lanes.count), one.dtype) for one in shapes]  # type: ignore[attr-defined]
        costly = [_is_costly(branch) for branch in branches]
        for turn, number in enumerate(sorted(range(len(branches)), key=costly.__getitem__)):
            working = Lanes(lanes.count, lanes.mask & (index.array == number))
            if costly[number]:
                taken = lambda old, number=number, working=working: merged(number, working, old)  # noqa: E731
                results = lax.cond(any_lane(working.mask), taken, lambda old: old, results)
            else:
                results = merged(number, working, results) if turn else arrays_of(branches[number], working)
        return [Value(result, True) for result in results]


class _Carry:
    """A loop's carried values. It notes which of them the body leaves alone in the lanes at rest."""

    def __init__(self, lanes: Lanes, first: Sequence[Value], flags: Flags) -> None:
        self._lanes, self._flags, self._origins = lanes, flags, [value.origin for value in first]
        self._tokens = [object() for _ in first]
        self.first = self._arrays(first)

    def _arrays(self, values: Sequence[Value]) -> list[Any]:
        pairs = zip(values, self._flags, strict=True)
        return [self._lanes.spread(value) if flag else value.array for value, flag in pairs]

    def open(self, arrays: Sequence[Any]) -> list[Value]:
        return list(map(Value, arrays, self._flags, self._tokens))

    def close(self, values: Sequence[Value]) -> list[Any]:
        triples = zip(values, self._tokens, self._origins, strict=True)
        self._origins = [origin if value.origin is token else None for value, token, origin in triples]
        return self._arrays(values)

    def results(self, arrays: Sequence[Any]) -> list[Value]:
        return list(map(Value, arrays, self._flags, self._origins))


def any_lane(mask: Array) -> Array:
    return mask.any()


def _is_costly(branch: Any) -> bool:
    names = [equation.primitive.name for equation in equations(branch.jaxpr)]
    return "while" in names or cost([name for name in names if name != "jit"]) >= _WORTH_SKIPPING


def _flags(values: Sequence[Value]) -> Flags:
    return tuple(value.varies for value in values)


def _arrays(values: Sequence[Value]) -> list[Any]:
    return [value.array for value in values]
