"""An array of one draw, as a strided view. Slicing, transposing and broadcasting one write no code."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsim.core.compiler.kernel.ir import Value
from jaxsim.core.compiler.kernel.memory import Buffer, Counting, Index, Offset

Shape = tuple[int, ...]
_START = Offset()


def squeezed(shape: Shape) -> Shape:
    return tuple(length for length in shape if length != 1)


class View(NamedTuple):
    """Its `source` is a `Value` if all its elements are that one."""

    source: Buffer | Counting | Value
    shape: Shape
    strides: Shape
    offset: Offset = _START

    @classmethod
    def of(cls, source: Buffer | Value, shape: Shape) -> "View":
        if isinstance(source, Value):
            return cls(source, shape, (0,) * len(shape))
        return cls(source, shape, tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape))))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def dtype(self) -> np.dtype:
        return self.source.dtype

    @property
    def buffer(self) -> Buffer | None:
        return self.source if isinstance(self.source, Buffer) else None

    @property
    def varies(self) -> bool:
        """Whether it differs between lanes."""
        if isinstance(self.source, Value):
            return self.source.width > 1
        return self.offset.width > 1 or isinstance(self.source, Buffer) and self.source.lanes > 1

    @property
    def is_dense(self) -> bool:
        """Whether its elements are neighbours, in order."""
        axes = zip(self.shape, self.strides, strict=True)
        return all(n == 1 or stride == math.prod(self.shape[k + 1 :]) for k, (n, stride) in enumerate(axes))

    @property
    def is_whole(self) -> bool:
        """Whether it is all of a buffer, in order."""
        return self.buffer is not None and self.size == self.buffer.size and self.is_dense

    def place(self, index: Sequence[Index]) -> Offset:
        """An axis of length 1 takes any index, so that operands broadcast. So does a lack of axes."""
        axes = zip(index, self.shape, self.strides, strict=False)
        return self.offset + sum(at * stride for at, length, stride in axes if length > 1)

    def at(self, index: Sequence[Index] = ()) -> Value:
        return self.source if isinstance(self.source, Value) else self.source.load(self.place(index))

    def window(self, starts: Sequence[Index], shape: Sequence[int], steps: Sequence[int] = ()) -> "View":
        strides = tuple(a * b for a, b in zip(self.strides, steps, strict=True)) if steps else self.strides
        return View(self.source, tuple(shape), strides, self.place(starts))

    def row(self, index: Index, axis: int = 0) -> "View":
        starts = [index if number == axis else 0 for number in range(len(self.shape))]
        others = [number for number in range(len(self.shape)) if number != axis]
        return self.window(starts, self.shape).with_axes(others)

    def with_axes(self, axes: Sequence[int]) -> "View":
        shape, strides = (tuple(all_[axis] for axis in axes) for all_ in (self.shape, self.strides))
        return self._replace(shape=shape, strides=strides)

    def broadcast(self, shape: Shape, axes: Sequence[int]) -> "View":
        own = {axis: stride for axis, n, stride in zip(axes, self.shape, self.strides, strict=True) if n != 1}
        return self._replace(shape=shape, strides=tuple(own.get(axis, 0) for axis in range(len(shape))))

    def reshaped(self, shape: Shape) -> "View | None":
        """None if no view has that shape."""
        if isinstance(self.source, Value) or self.is_dense:
            return View.of(self.source, shape)._replace(offset=self.offset)  # type: ignore[arg-type]
        if squeezed(shape) != squeezed(self.shape):
            return None
        kept, axes = ([k for k, n in enumerate(one) if n != 1] for one in (self.shape, shape))
        return self.with_axes(kept).broadcast(shape, axes)
