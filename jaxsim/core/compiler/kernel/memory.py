"""Buffers, and reading and writing them at an offset that may differ between lanes.

The lanes' copies of an element lie side by side, so an offset that they share moves one vector.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxsim.core.compiler.kernel.ir import BOOL, INT32, INT64, Code, Value, type_of, where
from jaxsim.core.compiler.kernel.scalars import convert

# Lanes choose among so few places faster than they each visit their own.
_MOST_CHOICES = 4


class Term(NamedTuple):
    """`stride` times an index from 0 to below `count`. An index of None stands for 0, 1, … in a vector."""

    index: Value | None  # type: ignore[assignment]
    stride: int
    count: int  # type: ignore[assignment]

    @property
    def width(self) -> int:
        return self.count if self.index is None else self.index.width


class Offset:
    """A constant and a sum of terms. It adds and multiplies as the whole numbers that it mixes with do."""

    __slots__ = ("constant", "terms")

    def __init__(self, constant: int = 0, terms: tuple[Term, ...] = ()) -> None:
        self.constant, self.terms = constant, terms

    def __add__(self, other: "Offset | int") -> "Offset":
        if isinstance(other, Offset):
            return Offset(self.constant + other.constant, self.terms + other.terms)
        return Offset(self.constant + other, self.terms)

    __radd__ = __add__

    def __mul__(self, factor: int) -> "Offset":
        scaled = (Term(index, stride * factor, count) for index, stride, count in self.terms)
        return Offset(self.constant * factor, tuple(scaled) if factor else ())

    @property
    def width(self) -> int:
        return max((term.width for term in self.terms), default=1)


Index = Offset | int


def below(index: Value, count: int) -> Offset:
    """An index that is known to be from 0 to below `count`."""
    return Offset(0, (Term(index, 1, count),))


def vector_of(width: int) -> Index:
    """So many neighbouring indices at once, from 0."""
    return Offset(0, (Term(None, 1, width),)) if width > 1 else 0


def clipped(index: Value, most: int) -> Index:
    """Any index, brought into the range from 0 to `most`. Every address that a draw computes passes here."""
    if index.number is not None or most == 0:
        return min(max(int(index.number or 0), 0), most)
    most = min(most, np.iinfo(index.dtype).max)
    return below((index.call("smax", 0) if index.dtype.kind == "i" else index).call("umin", most), most + 1)


class Buffer:
    """Elements in memory, `pitch` apart. A private one has a spare element after them, for idle lanes.

    Attributes:
        pointer: None until it has been given memory.
        lanes: how many lanes have copies of their own; 1 if they share one.
        private: whether the kernel may change it and read it back, unlike an argument or a result.
        mask: that of the lanes at work when it was made. Under any other, a write must spare the rest.
        uses: the reads of it that are still to come. With 1, the reader may change it in place.
        held: the element in hand, inside the loop that computes it.
    """

    def __init__(self, code: Code, dtype: np.dtype, size: int, lanes: int = 1, private: bool = True) -> None:
        self.code, self.dtype, self.size, self.lanes, self.private = code, dtype, size, lanes, private
        # A vector of flags is fastest to keep in the width in which it is made.
        self.stored = dtype if dtype != BOOL else INT32 if lanes > 1 else np.dtype(np.uint8)
        self.pointer: str | None = None
        self.pitch, self.uses = lanes, 0
        self.mask: Value | None = None
        self.held: Value | None = None

    def load(self, offset: Offset) -> Value:
        if self.held is not None:
            return self.held
        if choices := self._choices(offset):
            value = self.load(choices[0][1])
            for chosen, place in choices[1:]:
                value = where(chosen, self.load(place), value)
            return value
        pointers, width = self._pointers(offset)
        read = self.code.emit if self.private else self.code.shared
        kind, align = type_of(self.stored, width if len(pointers) == 1 else 1), self.stored.itemsize
        names = [read(f"load {kind}, ptr {pointer}, align {align}") for pointer in pointers]
        value = Value(self.code, names[0] if len(names) == 1 else "poison", self.stored, width)
        for lane, name in enumerate(names if len(names) > 1 else ()):
            value = self.code.pure(f"insertelement {value}, {kind} {name}, i32 {lane}", self.stored, width)
        return value if self.dtype != BOOL else value < 0 if self.lanes > 1 else value.differs(0)

    def store(self, offset: Offset, value: Value, mask: Value | None = None) -> None:
        """Write `value` in the lanes of `mask`, or in all."""
        if self.lanes > 1 and (choices := self._choices(offset)):
            for chosen, place in choices:
                self.store(place, value, chosen if mask is None else chosen & mask)
            return
        if mask is not None and self.private and (spared := self._spared(offset, mask)):
            offset, mask = spared, None
        pointers, width = self._pointers(offset)
        if mask is not None and len(pointers) == 1:
            value = where(mask, value, self.load(offset))
        elif mask is not None:
            pairs = ((mask.lane(lane), pointer) for lane, pointer in enumerate(pointers))
            pointers = [
                self.code.shared(f"select {on}, ptr {at}, ptr %nowhere, !unpredictable !{{}}")
                for on, at in pairs
            ]
        if self.dtype == BOOL:
            value = value.cast("sext" if self.lanes > 1 else "zext", self.stored)
        for lane, pointer in enumerate(pointers):
            part = value.spread(width) if len(pointers) == 1 else value.lane(lane)
            self.code.lines.append(f"store {part}, ptr {pointer}, align {self.stored.itemsize}")

    def _spared(self, offset: Offset, mask: Value) -> Offset | None:
        """For a plain index into a vector: itself in the lanes of `mask`, and the spare in the rest."""
        if offset.constant or len(offset.terms) != 1 or offset.width == 1 or self.size >= 2**31:
            return None
        index, stride, _ = offset.terms[0]
        assert index is not None
        return below(where(mask, convert(index, INT32) * stride, self.size), self.size + 1)

    def _choices(self, offset: Offset) -> list[tuple[Value, Offset]]:
        """If the lanes' offsets can take only a few values: each value, with the lanes that have it."""
        wide = [term for term in offset.terms if term.width > 1]
        if len(wide) != 1 or (index := wide[0].index) is None or wide[0].count > _MOST_CHOICES:
            return []
        rest = Offset(offset.constant, tuple(term for term in offset.terms if term.width == 1))
        return [(index.equals(n), rest + n * wide[0].stride) for n in range(wide[0].count)]

    def _pointers(self, offset: Offset) -> tuple[list[str], int]:
        """An address for each lane, or one if their elements are neighbours; and the number of lanes."""
        offset *= self.pitch
        wide = [term for term in offset.terms if term.width > 1] + [Term(None, 1, self.lanes)] * (
            self.lanes > 1
        )
        first = str(self.pointer)
        for term in offset.terms:
            first = self._moved(first, term.index, term.stride) if term.width == 1 else first
        width = wide[0].width if wide else 1
        if not wide or len(wide) == 1 and wide[0].index is None and wide[0].stride == 1:
            return [self._moved(first, offset.constant)], width
        pointers = []
        for lane in range(width):
            pointer, constant = first, offset.constant
            for index, stride, count in wide:
                if index is None:
                    constant += lane * stride
                elif 0 < stride * count < 2**31:
                    pointer = self._moved(pointer, (convert(index, INT32) * stride).lane(lane))
                else:
                    pointer = self._moved(pointer, index.lane(lane), stride)
            pointers.append(self._moved(pointer, constant))
        return pointers, width

    def _moved(self, pointer: str, index: Any, stride: int = 1) -> str:
        if isinstance(index, Value):
            index = index.cast("zext", INT64)
            index, stride = (index, stride) if stride > 0 else (-index, -stride)
        elif not index:
            return pointer
        unit = f"[{stride * self.stored.itemsize} x i8]"
        return self.code.shared(f"getelementptr {unit}, ptr {pointer}, i64 {getattr(index, 'text', index)}")


class Counting(NamedTuple):
    """Stands in for a buffer whose elements are their own offsets."""

    code: Code
    dtype: np.dtype

    def load(self, offset: Offset) -> Value:
        if not offset.terms:
            return self.code.constant(offset.constant, self.dtype)
        total = self.code.constant(offset.constant, INT32)
        for index, stride, count in offset.terms:
            total += (self.code.vector(range(count)) if index is None else convert(index, INT32)) * stride
        return convert(total, self.dtype)
