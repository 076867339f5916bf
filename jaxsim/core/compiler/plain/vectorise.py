"""The steps of one draw, made in many lanes at once.

It gives what `jax.vmap` gives, in the shape that an accelerator rewards:

- The lanes are the last axis of every array.
- A loop runs while any lane needs it. A counter that its lanes share stays one number, so they read and
  write whole rows.
- A branch with no loop in it is taken under a mask, so that the host is not asked which way to go.
- A long buffer is written in place under the lanes' mask, where `vmap` would copy it at every step.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core.compiler.plain import rules
from jaxsim.core.compiler.plain.rules import Lanes, Value
from jaxsim.core.compiler.steps import Operation, Steps, Variable
from jaxsim.core.compiler.varying import Flags, Varying


def vectorise(steps: Steps, mask: Array, inputs: Sequence[Value], kept: Sequence[Value] = ()) -> list[Array]:
    """The results in each lane of `mask`. The other lanes have what is `kept`, or what means nothing."""
    lanes = Lanes(len(mask), mask)
    results = _Interpreter().run(steps, lanes, inputs)
    return list(map(functools.partial(_merge, lanes), results, kept) if kept else map(lanes.spread, results))


def _merge(lanes: Lanes, new: Value, old: Value) -> Array:
    """`new` in the lanes at work, and `old` in the rest."""
    if old.origin is not None and new.origin is old.origin:
        return lanes.spread(new)
    return lanes.where(lanes.mask, new, old)


class _Interpreter:
    def __init__(self) -> None:
        self._varying = Varying()

    def run(self, steps: Steps, lanes: Lanes, inputs: Sequence[Value]) -> list[Value]:
        known = dict(zip(steps.inputs, inputs, strict=True))

        def read(variables: Sequence[Variable]) -> list[Value]:
            return [known[one] if one.constant is None else Value(one.constant, False) for one in variables]

        for operation in steps.operations:
            given = read(operation.inputs)
            if operation.bodies:
                results = getattr(self, f"_{operation.name}")(operation, lanes, given)
            elif any(_flags(given)):
                results = rules.apply(operation.equation, lanes, given)
            else:
                results = [Value(one, False) for one in rules.bind(operation.equation, *_arrays(given))]
            known.update(zip(operation.outputs, results, strict=True))
        return read(steps.outputs)

    def _scan(self, scan: Operation, lanes: Lanes, inputs: list[Value]) -> list[Value]:
        before, first, after = scan.split(inputs)
        flags, count = self._varying.of_operation(scan, _flags(inputs)), len(first)
        carry = _Carry(lanes, first, flags[:count])

        def body(arrays: list[Any], rows: list[Any]) -> tuple[list[Any], list[Any]]:
            scanned = [Value(row, whole.varies) for row, whole in zip(rows, after, strict=True)]
            results = self.run(scan.bodies[0], lanes, [*before, *carry.open(arrays), *scanned])
            return carry.close(results[:count]), _as_flagged(lanes, results[count:], flags[count:])

        options = {name: scan.params[name] for name in ("length", "reverse", "unroll")}
        last, stacked = lax.scan(body, carry.first, _arrays(after), **options)
        return carry.results(last) + [Value(*pair) for pair in zip(stacked, flags[count:], strict=True)]

    def _while(self, loop: Operation, lanes: Lanes, inputs: list[Value]) -> list[Value]:
        (test, body), (tested, constant, first) = loop.bodies, loop.split(inputs)
        flags, diverges = self._varying.in_loop(loop, _flags(inputs))
        carry = _Carry(lanes, first, flags)

        def going(lanes: Lanes, arrays: list[Any]) -> Array:
            return self.run(test, lanes, [*tested, *carry.open(arrays)])[0].array

        if not diverges:

            def in_step(arrays: list[Any]) -> list[Any]:
                return carry.close(self.run(body, lanes, [*constant, *carry.open(arrays)]))

            def any_going(arrays: list[Any]) -> Array:
                return going(lanes, arrays) & lanes.mask.any()

            return carry.results(lax.while_loop(any_going, in_step, carry.first))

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
        _, last, seen = lax.while_loop(lambda state: state[0].any(), advance, start)
        return [
            Value(a if b is None else b, True, old.origin)
            for a, b, old in zip(last, seen, first, strict=True)
        ]

    def _cond(self, cond: Operation, lanes: Lanes, inputs: list[Value]) -> list[Value]:
        (index, *operands), branches = inputs, cond.bodies
        flags = self._varying.of_operation(cond, _flags(inputs))

        def arrays_of(branch: Steps, lanes: Lanes) -> list[Any]:
            return _as_flagged(lanes, self.run(branch, lanes, operands), flags)

        def merged(number: int, working: Lanes, old: list[Array]) -> list[Array]:
            pairs = zip(arrays_of(branches[number], working), old, strict=True)
            return [jnp.where(jnp.broadcast_to(index.array == number, jnp.shape(a)), a, b) for a, b in pairs]

        shapes = zip(cond.outputs, flags, strict=True)
        results = [jnp.zeros(one.shape + (lanes.count,) * flag, one.dtype) for one, flag in shapes]
        for turn, number in enumerate(sorted(range(len(branches)), key=lambda k: branches[k].loops())):
            working = Lanes(lanes.count, lanes.mask & (index.array == number))
            if branches[number].loops():
                taken = functools.partial(merged, number, working)
                results = lax.cond(working.mask.any(), taken, lambda old: old, results)
            else:
                results = merged(number, working, results) if turn else arrays_of(branches[number], working)
        return [Value(*pair) for pair in zip(results, flags, strict=True)]


class _Carry:
    """A loop's carried values. It notes which of them the body leaves alone in the lanes at rest."""

    def __init__(self, lanes: Lanes, first: Sequence[Value], flags: Flags) -> None:
        self._lanes, self._flags, self._origins = lanes, flags, [value.origin for value in first]
        self._tokens = [object() for _ in first]
        self.first = _as_flagged(lanes, first, flags)

    def open(self, arrays: Sequence[Any]) -> list[Value]:
        return list(map(Value, arrays, self._flags, self._tokens))

    def close(self, values: Sequence[Value]) -> list[Any]:
        triples = zip(values, self._tokens, self._origins, strict=True)
        self._origins = [origin if value.origin is token else None for value, token, origin in triples]
        return _as_flagged(self._lanes, values, self._flags)

    def results(self, arrays: Sequence[Any]) -> list[Value]:
        return list(map(Value, arrays, self._flags, self._origins))


def _as_flagged(lanes: Lanes, values: Sequence[Value], flags: Flags) -> list[Any]:
    return [lanes.spread(value) if flag else value.array for value, flag in zip(values, flags, strict=True)]


def _flags(values: Sequence[Value]) -> Flags:
    return tuple(value.varies for value in values)


def _arrays(values: Sequence[Value]) -> list[Any]:
    return [value.array for value in values]
