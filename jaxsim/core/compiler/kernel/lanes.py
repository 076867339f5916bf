"""A whole pass as one function of LLVM IR, in which a lane that finishes a job takes the next."""

import math
from typing import NamedTuple

import numpy as np

from jaxsim.core.compiler import words
from jaxsim.core.compiler.kernel.arrays import Shape, View
from jaxsim.core.compiler.kernel.control import Writer, hold, release
from jaxsim.core.compiler.kernel.frame import SMALL, Frame, Layout
from jaxsim.core.compiler.kernel.ir import BOOL, INT32, NoRule, Value, checked_type, where
from jaxsim.core.compiler.kernel.memory import Buffer, Index, clipped
from jaxsim.core.compiler.kernel.scalars import convert
from jaxsim.core.compiler.stages import Stages

# Slots are counted in 32 bits, and each thread counts past the last.
_MOST_SLOTS = 2**30


class Source(NamedTuple):
    """A module with the function `@lane(i32 thread, i32 threads, ptr buffer, ...)`.

    Its `buffers` are the flags of the wanted slots, the operands, the results and the arena. That has
    `arena_bytes` for each thread, in whole warps. `aliases` has the operands whose memory is a result's.
    """

    text: str
    buffers: int
    arena_bytes: int
    aliases: dict[int, int]


def parameters(buffers: int) -> str:
    return ", ".join(f"ptr noalias %buffer{number}" for number in range(buffers))


def write_pass(stages: Stages, shapes: list[Shape], layout: Layout, in_place: bool = False) -> Source:
    """`shapes` are those of the flags and the operands, which begin with the axes of the slots, or with 1.

    `in_place` is as in `Lanes`, for a layout that is not masked.
    """
    lanes = _Lanes(stages, shapes, Frame(layout), in_place)
    lanes.write()
    code, count, warp = lanes.frame.code, len(lanes.arguments) + 1, layout.warp
    arena_bytes, buffers = lanes.frame.arena_bytes, parameters(count)
    lines = [
        *code.definitions.values(),
        f"define internal void @lane(i32 %thread, i32 %threads, {buffers}) nounwind {{",
        "%nowhere = alloca i64",
        "%number = zext i32 %thread to i64",
        f"%column = urem i64 %number, {warp}",
        f"%warp = udiv i64 %number, {warp}",
        f"%arena = getelementptr [{warp * arena_bytes} x i8], ptr %buffer{count - 1}, i64 %warp",
        *code.prologue,
        *code.lines,
        "ret void\n}\n",
    ]
    return Source("\n".join(lines), count, arena_bytes, {1: len(stages.result.outputs)} if in_place else {})


class _Lanes:
    def __init__(self, stages: Stages, shapes: list[Shape], frame: Frame, in_place: bool) -> None:
        self.stages, self.frame, self.writer = stages, frame, Writer(frame)
        self.grid, self.slots = shapes[0], math.prod(shapes[0])
        if self.slots > _MOST_SLOTS:
            raise NoRule(f"it has over {_MOST_SLOTS:,} slots")
        results = stages.result.outputs + stages.operands[:in_place]
        types = [BOOL, *(one.dtype for one in stages.operands + results)]
        shapes = shapes + [self.grid + one.shape for one in results]
        self.arguments = [self._argument(*row) for row in zip(range(len(types)), types, shapes, strict=True)]
        self.masked, self.in_place = frame.layout.lanes > 1, in_place

    def _argument(self, number: int, dtype: np.dtype, shape: Shape) -> View:
        buffer = Buffer(self.frame.code, checked_type(dtype), math.prod(shape), private=False)
        buffer.pointer = f"%buffer{number}"
        return View.of(buffer, shape)

    def _variable(self, first: Value, varies: bool = True) -> View:
        return self.frame.copy(View.of(first, ()), varies and self.masked)

    def _row(self, whole: View, slot: Value) -> View:
        """A slot's part of an argument."""
        for axis, length in enumerate(self.grid):
            index: Index = 0
            if whole.shape[0] > 1:
                along = slot / math.prod(self.grid[axis + 1 :])
                index = clipped(along % length if axis else along, length - 1)
            whole = whole.row(index)
        return whole

    def _own_scratch(self, slot: Value) -> list[View]:
        """The arrays in a slot's row of words."""
        code, (starts, length), views = self.frame.code, words.layout(self.stages.scratch), []
        rows = self.arguments[-1].source.pointer  # type: ignore[union-attr]
        for start, one in zip(starts, self.stages.scratch, strict=True):
            buffer = Buffer(code, checked_type(one.dtype), math.prod(one.shape))
            buffer.pointer = code.emit(f"getelementptr [{length} x i32], ptr {rows}, {slot}, i32 {start}")
            views.append(View.of(buffer, one.shape))
        return views

    def write(self) -> None:
        frame, code, stages, writer = self.frame, self.frame.code, self.stages, self.writer
        wanted, *operands = self.arguments[: 1 + len(stages.operands)]
        results = self.arguments[1 + len(operands) :][: len(stages.result.outputs)]
        # A lane keeps its own copy of a small operand that differs between slots.
        copies = {
            number: hold([frame.blank(like, self.masked)])[0]
            for number, (like, whole) in enumerate(zip(stages.operands, operands, strict=True))
            if self.masked and math.prod(like.shape) < whole.size and math.prod(like.shape) <= 4 * SMALL
        }
        state = [frame.blank(one, self.masked) for one in stages.state]
        scratch = [] if self.in_place else [frame.blank(one, self.masked) for one in stages.scratch]
        running, slot = self._variable(code.constant(False, BOOL)), self._variable(code.constant(-1, INT32))
        dealt = self._variable(Value(code, "%thread", INT32), varies=False)

        def given() -> list[View]:
            return hold([copies.get(number) or self._row(x, slot.at()) for number, x in enumerate(operands)])

        with code.loop() as go_on_if:
            with frame.where(~running.at() & (slot.at() < self.slots)):
                with frame.where(slot.at() >= 0):
                    found = release(writer.run(stages.result, given() + hold(state)))
                    for whole, result in zip(results, found, strict=True):
                        frame.assign(self._row(whole, slot.at()), result)
                self._take_slots(wanted, slot, dealt)
                with frame.where(slot.at() < self.slots):
                    for number, copy in copies.items():
                        frame.assign(copy, self._row(operands[number], slot.at()))
                    writer.move([*state, running], writer.run(stages.begin, given()))
            go_on_if((slot.at() < self.slots).any())
            with frame.where(running.at()):
                scratch = self._own_scratch(slot.at()) if self.in_place else scratch
                # An idle lane's scratch means nothing, so a write need not spare it.
                for view in scratch:
                    view.source.mask = frame.mask  # type: ignore[union-attr]
                writer.move(
                    [*state, *scratch, running], writer.run(stages.step, given() + hold(state + scratch))
                )

    def _take_slots(self, wanted: View, slot: View, dealt: View) -> None:
        """Give each lane at work its next wanted slot, or one past the last. Threads take them in turn."""
        frame, code = self.frame, self.frame.code
        seeking = self._variable(frame.mask or code.constant(True, BOOL))
        with code.loop() as go_on_if:
            asks = seeking.at()
            ahead, count = code.constant(0, INT32), Value(code, "%threads", INT32)
            if self.masked:
                bits = convert(asks.packed(), INT32)
                ahead = (bits & code.vector([(1 << lane) - 1 for lane in range(asks.width)])).call("ctpop")
                count = bits.call("ctpop")
            frame.store(slot, (), taken := where(asks, dealt.at() + ahead, slot.at()))
            frame.store(dealt, (), dealt.at() + count)
            asks &= (taken < self.slots) & ~self._row(wanted, taken).at()
            frame.store(seeking, (), asks)
            go_on_if(asks.any())
