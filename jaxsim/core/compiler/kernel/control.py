"""Writing a draw's steps, with their loops and branches, for a lone lane or for masked lanes.

Each holder of an array has one of its buffer's `uses`. Whoever has the only one changes it in place.
"""

import collections
import functools
from collections.abc import Sequence
from typing import Any

from jaxsim.core.compiler.kernel.arrays import View
from jaxsim.core.compiler.kernel.expansions import EXPANSIONS
from jaxsim.core.compiler.kernel.frame import Frame
from jaxsim.core.compiler.kernel.ir import BOOL, NoRule, Value, checked_type
from jaxsim.core.compiler.kernel.memory import below
from jaxsim.core.compiler.kernel.rules import RULES
from jaxsim.core.compiler.steps import Operation, Steps, Variable, read_steps, trace_like
from jaxsim.core.compiler.varying import Flags, Varying

# Masked lanes run a branch with fewer operations sooner than they find that none of them takes it.
_WORTH_SKIPPING = 24


def hold(views: Sequence[View], uses: int = 1) -> list[View]:
    for view in views:
        if view.buffer:
            view.buffer.uses += uses
    return list(views)


def release(views: Sequence[View]) -> list[View]:
    return hold(views, -1)


def _flags(views: Sequence[View]) -> Flags:
    return tuple(view.varies for view in views)


class Writer:
    """A method that takes arrays takes one use of each from its caller, and gives one with each result."""

    def __init__(self, frame: Frame) -> None:
        self.frame, self._varying = frame, Varying()

    def run(self, steps: Steps, inputs: Sequence[View]) -> list[View]:
        reads = collections.Counter(one for operation in steps.operations for one in operation.inputs)
        reads.update(steps.outputs)
        known: dict[Variable, View] = {}

        def bind(variables: Sequence[Variable], views: Sequence[View]) -> None:
            for variable, view in zip(variables, views, strict=True):
                if reads[variable]:
                    known[variable] = self._in_hand(view)
                    hold([known[variable]], reads[variable])
            release(views)

        def read(variables: Sequence[Variable]) -> list[View]:
            return [
                known[one] if one.constant is None else self.frame.constant(one.constant) for one in variables
            ]

        bind(steps.inputs, inputs)
        for operation in steps.operations:
            bind(operation.outputs, self._write(operation, read(operation.inputs)))
        self.frame.flush()
        return read(steps.outputs)

    def _in_hand(self, view: View) -> View:
        """A single element is read at once, and needs its buffer no more."""
        if view.size != 1 or isinstance(view.source, Value):
            return view
        self.frame.ready(view)
        return View.of(view.at(), view.shape)

    def _write(self, operation: Operation, operands: list[View]) -> list[View]:
        name, types = operation.name, [checked_type(one.dtype) for one in operation.outputs]
        if not operation.equation.effects and all(0 in one.shape for one in operation.outputs):
            release(operands)
            zeros = (self.frame.code.constant(0, dtype) for dtype in types)
            return [View.of(zero, one.shape) for zero, one in zip(zeros, operation.outputs, strict=True)]
        if operation.bodies:
            self.frame.flush()
            return getattr(self, f"_{name}")(operation, operands)
        if name in EXPANSIONS:
            expanded = trace_like(functools.partial(EXPANSIONS[name], operation.params), operands)
            return self.run(read_steps(expanded), operands)
        if name not in RULES:
            raise NoRule(f"there is no rule for the operation {name}")
        found = RULES[name](self.frame, operation, *operands)
        results = hold(found if isinstance(found, list) else [found])
        release(operands)
        return results

    def move(self, targets: Sequence[View], results: Sequence[View]) -> None:
        """Write `results` over `targets`, as if all at once."""
        frame, taken = self.frame, {target.source for target in targets}
        pairs = [
            (target, frame.copy(result, result.varies) if result.source in taken else result)
            for target, result in zip(targets, results, strict=True)
            if not (result.source is target.source and result.is_whole)
        ]
        for target, result in pairs:
            frame.assign(target, result)
        release(results)

    def _carry(self, first: Sequence[View], flags: Flags) -> list[View]:
        """Buffers for a loop to change. Nobody holds them between its turns."""
        carried = []
        for view, varies in zip(first, flags, strict=False):
            carried.append(self.frame.own(view, varies))
            release([view])
        return carried

    def _while(self, loop: Operation, operands: list[View]) -> list[View]:
        frame, (test, body), (tested, constant, first) = self.frame, loop.bodies, loop.split(operands)
        flags, diverges = self._varying.in_loop(loop, _flags(operands))
        carried = self._carry(first, flags)
        # What the lanes in the loop share is kept twice: as one array, and as each lane last saw it.
        last = [frame.copy(one, True) if diverges and not one.varies else one for one in carried]
        everyone = frame.code.constant(True, BOOL) if frame.mask is None else frame.mask
        inside = frame.copy(View.of(everyone, ()), True) if diverges else None
        with frame.code.loop() as go_on_if:
            with frame.block(inside.at() if inside else frame.mask):
                (going,) = release(self.run(test, hold(tested + hold(carried))))
                release(carried)
                staying = going.at() & frame.mask if inside else going.at()
            go_on_if(staying.any())
            if inside:
                frame.store(inside, (), staying)
            with frame.block(staying if inside else frame.mask):
                self.move(carried, self.run(body, hold(constant + carried)))
                for seen, shared in zip(last, carried, strict=True):
                    if seen is not shared:
                        frame.assign(seen, shared)
        release(tested + constant)
        return hold(last)

    def _scan(self, scan: Operation, operands: list[View]) -> list[View]:
        frame, length, (constant, first, scanned) = self.frame, scan.params["length"], scan.split(operands)
        flags, count = self._varying.of_operation(scan, _flags(operands)), len(first)
        carried = self._carry(first, flags)
        stacked = list(map(frame.new, scan.outputs[count:], flags[count:]))
        if length:
            with frame.code.repeat(length) as turn, frame.block(frame.mask):
                row = below(length - 1 - turn if scan.params["reverse"] else turn, length)
                results = self.run(scan.bodies[0], hold(constant + carried + [x.row(row) for x in scanned]))
                self.move([x.row(row) for x in stacked], results[count:])
                self.move(carried, results[:count])
        release(constant + scanned)
        return hold(carried + stacked)

    def _cond(self, cond: Operation, operands: list[View]) -> list[View]:
        frame, index, given, last = self.frame, operands[0].at(), operands[1:], len(cond.bodies) - 1
        targets = self._targets(cond, given, self._varying.of_operation(cond, _flags(operands)))
        for number, branch in enumerate(cond.bodies):
            taken = index <= 0 if number == 0 else index >= last if number == last else index.equals(number)
            skippable = branch.loops() or len(list(branch.everything())) >= _WORTH_SKIPPING
            with frame.where(taken if last else frame.code.constant(True, BOOL), skippable):
                self.move(targets, self.run(branch, given))
            hold(given)
        release(given)
        return hold(targets)

    def _targets(self, cond: Operation, given: list[View], flags: Flags) -> list[View]:
        """Where the branches leave results: in an operand that one of them returns, if it may change."""
        uses, targets = collections.Counter(view.source for view in given), []
        for number, (result, varies) in enumerate(zip(cond.outputs, flags, strict=True)):
            returned = (
                given[branch.inputs.index(branch.outputs[number])]
                for branch in cond.bodies
                if branch.outputs[number] in branch.inputs
            )
            kept: Any = next((x for x in returned if self.frame.may_change(x, varies, uses[x.source])), None)
            targets.append(kept or self.frame.blank(result, varies))
            uses[targets[-1].source] = -1
        return targets
