"""The working memory of a kernel, and the loops that fill it.

Small arrays lie on the stack, where LLVM moves them into registers. The rest lie in an *arena* that XLA owns.
Elementwise operations on arrays of one shape wait, and then share a loop. Only what is read after that loop
gets memory.
"""

import contextlib
import hashlib
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxsim.core.compiler.kernel.arrays import Shape, View, squeezed
from jaxsim.core.compiler.kernel.ir import Code, Value, checked_type, type_of
from jaxsim.core.compiler.kernel.memory import Buffer, Index, below, vector_of
from jaxsim.core.compiler.steps import Variable

SMALL = 16
"""The most elements of an array on the stack."""
_MOST_STACK_BYTES = 2**17
# A loop is written out if its turns times its operations are no more than this.
_MOST_UNROLLED = 96

Formula = Callable[[Sequence[Index]], Value]


class Layout(NamedTuple):
    """How a processor runs lanes.

    Attributes:
        lanes: the draws in one vector.
        vector: the elements of an array that a lone lane takes at once.
        warp: the threads whose arenas are interleaved, so that they read neighbouring addresses.
    """

    lanes: int = 1
    vector: int = 1
    warp: int = 1


class _Waiting(NamedTuple):
    result: View
    formula: Formula


class Frame:
    """The arrays of the function that is being written.

    Attributes:
        mask: the lanes at work; None if they all are.
        arena_bytes: the size of one thread's arena.
    """

    def __init__(self, layout: Layout) -> None:
        self.code, self.layout = Code(), layout
        self.mask: Value | None = None
        self.arena_bytes = self._arena_top = self._stack_bytes = 0
        self._waiting: dict[Shape, list[_Waiting]] = {}
        self._shapes: dict[object, Shape] = {}

    def constant(self, array: np.ndarray) -> View:
        dtype = checked_type(array.dtype)
        if dtype != array.dtype:
            with jax.core.eval_context():
                array = np.array(jax.random.key_data(array)).view(dtype)[..., 0]
        if array.size <= 1:
            return View.of(self.code.constant(array.item() if array.size else 0, dtype), array.shape)
        buffer = Buffer(self.code, dtype, array.size, private=False)
        buffer.pointer = name = f"@table_{hashlib.sha256(data := array.tobytes()).hexdigest()[:32]}"
        text = "\\" + data.hex("\\")
        self.code.definitions[name] = f'{name} = private constant [{len(data)} x i8] c"{text}", align 8'
        return View.of(buffer, array.shape)

    def new(self, like: Variable | View, varies: bool) -> View:
        """An array that has yet to be written."""
        view = self._unplaced(like, varies)
        self._place(view.buffer)  # type: ignore[arg-type]
        return view

    def _unplaced(self, like: Variable | View, varies: bool) -> View:
        lanes = self.layout.lanes if varies else 1
        buffer = Buffer(self.code, checked_type(like.dtype), math.prod(like.shape), lanes)
        buffer.mask = self.mask
        return View.of(buffer, like.shape)

    def _place(self, buffer: Buffer) -> None:
        code, itemsize = self.code, buffer.stored.itemsize
        size, buffer.pointer = (buffer.size + 1) * buffer.lanes * itemsize, code.name()
        if buffer.size <= 1 or buffer.size <= SMALL and self._stack_bytes < _MOST_STACK_BYTES:
            kind = f"[{buffer.size + 1} x {type_of(buffer.stored, buffer.lanes)}]"
            code.prologue.append(f"{buffer.pointer} = alloca {kind}")
            self._stack_bytes += size
            return
        start, buffer.pitch = code.name(), buffer.lanes * self.layout.warp
        code.prologue.append(
            f"{start} = getelementptr i8, ptr %arena, i64 {self._arena_top * self.layout.warp}"
        )
        code.prologue.append(f"{buffer.pointer} = getelementptr [{itemsize} x i8], ptr {start}, i64 %column")
        self._arena_top += -(-size // 64) * 64
        self.arena_bytes = max(self.arena_bytes, self._arena_top)

    def blank(self, like: Variable | View, varies: bool) -> View:
        """`new` for an array that some lanes may never write. LLVM could assume anything of their stack."""
        view = self.new(like, varies)
        if view.size <= SMALL:
            self.assign(view, View.of(self.code.constant(0, view.dtype), view.shape))
        return view

    @contextlib.contextmanager
    def block(self, mask: Value | None) -> Iterator[None]:
        """The body of a loop or a branch, for the lanes of `mask`. Nothing that is made in it outlives it."""
        outer = self.mask, self._arena_top
        self.mask = mask
        yield
        self._waiting.clear()
        self._shapes.clear()
        self.mask, self._arena_top = outer

    @contextlib.contextmanager
    def where(self, flag: Value, skippable: bool = True) -> Iterator[None]:
        """A block for the lanes at work that have `flag`. If it is `skippable`, it needs one to run."""
        if flag.width == 1:
            with self.code.when(flag), self.block(self.mask):
                yield
            return
        mask = flag if self.mask is None else flag & self.mask
        with self.code.when(mask.any()) if skippable else contextlib.nullcontext(), self.block(mask):
            yield

    def indices(self, shape: Shape, work: int = 1, vectors: bool = False) -> Iterator[list[Index]]:
        """Loops over a shape, for a body of so much `work`. With `vectors` it takes several at once."""
        if not shape or 0 in shape:
            yield from [[]] * (not shape)
            return
        (length, *inner), width = shape, self.layout.vector
        step = width if vectors and not inner and length > width else 1
        elements = math.prod(shape)
        unrolled = elements <= SMALL and elements // step * work <= _MOST_UNROLLED
        for first, count in self.stretches(length, step, unrolled):
            for rest in self.indices(tuple(inner), work, vectors):
                yield [first + vector_of(count), *rest]

    def stretches(self, length: int, step: int, unrolled: bool = False) -> Iterator[tuple[Index, int]]:
        """Loops over the start and the length of each stretch of `step`, and then of what is left.

        They do not overlap, since a processor stalls on reading what two recent writes each gave a part of.
        """
        turns, left = divmod(length, step)
        if turns <= 1 or unrolled:
            yield from ((turn * step, step) for turn in range(turns))
        else:
            with self.code.repeat(turns) as counter:
                yield below(counter, turns) * step, step
        if left:
            yield turns * step, left

    def store(self, to: View, index: Sequence[Index], value: Value, only: Value | None = None) -> None:
        """Write an element in the lanes at work, or in those of them that have the flag `only`."""
        buffer = to.buffer
        assert buffer is not None
        if self.mask is not None and to.varies and buffer.mask is not self.mask:
            only = self.mask if only is None else only & self.mask
        buffer.store(to.place(index), value, only)

    def assign(self, to: View, source: View) -> View:
        self.ready(source)
        for index in self.indices(to.shape, vectors=True):
            self.store(to, index, source.at(index))
        return to

    def copy(self, view: View, varies: bool) -> View:
        return self.assign(self.new(view, varies), view)

    def may_change(self, view: View, varies: bool, uses: int = 1) -> bool:
        """Whether the holder of so many `uses` of an array may change it in place."""
        buffer = view.buffer
        if not (
            buffer and buffer.private and buffer.uses == uses and view.is_whole and view.varies == varies
        ):
            return False
        # Under a new mask, the other lanes still need a shared array, and a small one is cheaper to copy.
        return buffer.mask is self.mask or varies and buffer.size > SMALL

    def own(self, view: View, varies: bool) -> View:
        """An array with these elements that the caller may change."""
        self.flush()
        return view if self.may_change(view, varies) else self.copy(view, varies)

    def define(
        self, like: Variable | View, formula: Formula, aligned: Sequence[View], others: Sequence[View] = ()
    ) -> View:
        """The array of `formula(index)`, which reads `aligned` arrays at that index and `others` anywhere."""
        shape = squeezed(like.shape)
        in_step = [
            one.is_whole and squeezed(one.shape) == shape == self._shapes.get(one.source) for one in aligned
        ]
        self.ready(*others, *(one for one, joins in zip(aligned, in_step, strict=True) if not joins))
        if not shape:
            return View.of(formula([0] * len(like.shape)), like.shape)
        result = self._unplaced(like, any(one.varies for one in (*aligned, *others)))
        self._waiting.setdefault(shape, []).append(_Waiting(result, formula))
        self._shapes[result.source] = shape
        return result

    def ready(self, *views: View) -> None:
        """Compute any of these arrays that are waiting."""
        for view in views:
            if view.source in self._shapes:
                self._compute(self._shapes[view.source])

    def flush(self) -> None:
        """Compute all that wait, as must be done before a write or a jump."""
        for shape in list(self._waiting):
            self._compute(shape)

    def _compute(self, shape: Shape) -> None:
        group = self._waiting.pop(shape)
        buffers: list[Buffer] = [one.result.source for one in group]  # type: ignore[misc]
        for buffer in buffers:
            del self._shapes[buffer]
            if buffer.uses:
                self._place(buffer)
        for index in self.indices(shape, len(group), vectors=True):
            for (result, formula), buffer in zip(group, buffers, strict=True):
                given = iter(index)
                own = [0 if length == 1 else next(given) for length in result.shape]
                buffer.held = formula(own)
                if buffer.uses:
                    buffer.store(result.place(own), buffer.held)
        for buffer in buffers:
            buffer.held = None
