"""Writing LLVM IR. Arithmetic on a `Value` adds its instruction to the function being written.

No instruction has a fast-math or no-overflow flag, so every target gives the same bits.
"""

import contextlib
import itertools
import struct
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

BOOL, INT32, INT64 = map(np.dtype, (bool, np.int32, np.int64))
_TYPES = {BOOL: "i1", np.dtype(np.float32): "float", np.dtype(np.float64): "double"}
_TYPES |= {np.dtype(f"{kind}{size}"): f"i{8 * size}" for kind in "iu" for size in (1, 2, 4, 8)}


class NoRule(Exception):
    """A pass cannot become a kernel. The message says why."""


def checked_type(dtype: Any) -> np.dtype:
    """The type in which a kernel holds this one."""
    if str(dtype) == "key<fry>":
        return np.dtype(np.uint64)
    if dtype not in _TYPES:
        raise NoRule(f"there is no rule for the type {dtype}")
    return dtype


def type_of(dtype: np.dtype, width: int = 1) -> str:
    return _TYPES[dtype] if width == 1 else f"<{width} x {_TYPES[dtype]}>"


def _arithmetic(real: str, signed: str, unsigned: str = "", *, swap: bool = False) -> Callable[..., "Value"]:
    def method(self: "Value", other: Any) -> "Value":
        a, b = alike(other, self) if swap else alike(self, other)
        name = {"f": real, "i": signed}.get(a.dtype.kind, unsigned or signed)
        return a.code.pure(f"{name} {a}, {b.text}", BOOL if "cmp" in name else a.dtype, a.width)

    return method


class Value:
    """A number, or a vector of `width` of them. `number` is its value if that is a constant.

    As in LLVM, a whole division by 0 and a shift by the whole width are undefined: `scalars` guards them.
    """

    __slots__ = ("code", "dtype", "number", "text", "width")

    def __init__(self, code: "Code", text: str, dtype: np.dtype, width: int = 1, number: Any = None) -> None:
        self.code, self.text, self.dtype, self.width, self.number = code, text, dtype, width, number

    def __str__(self) -> str:
        return f"{type_of(self.dtype, self.width)} {self.text}"

    __add__ = __radd__ = _arithmetic("fadd", "add")
    __mul__ = __rmul__ = _arithmetic("fmul", "mul")
    __sub__, __rsub__ = _arithmetic("fsub", "sub"), _arithmetic("fsub", "sub", swap=True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv", "sdiv", "udiv"), _arithmetic("fdiv", "", swap=True)
    __mod__ = _arithmetic("", "srem", "urem")
    __and__, __or__, __xor__ = _arithmetic("", "and"), _arithmetic("", "or"), _arithmetic("", "xor")
    __lshift__, __rshift__ = _arithmetic("", "shl"), _arithmetic("", "ashr", "lshr")
    __lt__ = _arithmetic("fcmp olt", "icmp slt", "icmp ult")
    __le__ = _arithmetic("fcmp ole", "icmp sle", "icmp ule")
    __gt__ = _arithmetic("fcmp ogt", "icmp sgt", "icmp ugt")
    __ge__ = _arithmetic("fcmp oge", "icmp sge", "icmp uge")
    equals, differs = _arithmetic("fcmp oeq", "icmp eq"), _arithmetic("fcmp une", "icmp ne")

    def __neg__(self) -> "Value":
        return self.code.pure(f"fneg {self}", self.dtype, self.width) if self.dtype.kind == "f" else 0 - self

    def __invert__(self) -> "Value":
        return self ^ -1

    def __abs__(self) -> "Value":
        return self.call("fabs") if self.dtype.kind == "f" else where(self < 0, -self, self)

    def call(self, intrinsic: str, *others: Any) -> "Value":
        """One of LLVM's own functions, whose arguments and result have one type."""
        arguments = alike(self, *others)
        width, letter = arguments[0].width, "f" if self.dtype.kind == "f" else "i"
        name = f"@llvm.{intrinsic}.{f'v{width}' * (width > 1)}{letter}{8 * self.dtype.itemsize}"
        kind = type_of(self.dtype, width)
        self.code.definitions[name] = f"declare {kind} {name}({', '.join([kind] * len(arguments))})"
        return self.code.pure(f"call {kind} {name}({', '.join(map(str, arguments))})", self.dtype, width)

    def cast(self, instruction: str, dtype: Any) -> "Value":
        dtype = np.dtype(dtype)
        if type_of(dtype) == type_of(self.dtype):
            return Value(self.code, self.text, dtype, self.width)
        return self.code.pure(f"{instruction} {self} to {type_of(dtype, self.width)}", dtype, self.width)

    def bits_as(self, kind: str) -> "Value":
        """The same bits as a float (f), or as a whole number with a sign (i) or without (u)."""
        return self.cast("bitcast", f"{kind}{self.dtype.itemsize}")

    def spread(self, width: int) -> "Value":
        if width == self.width:
            return self
        if self.number is not None:
            return Value(self.code, f"splat ({self})", self.dtype, width)
        kind = type_of(self.dtype, width)
        first = self.code.pure(f"insertelement {kind} poison, {self}, i32 0", self.dtype, width)
        text = f"shufflevector {first}, {kind} poison, <{width} x i32> zeroinitializer"
        return self.code.pure(text, self.dtype, width)

    def lane(self, number: int) -> "Value":
        if self.width == 1:
            return self
        return self.code.pure(f"extractelement {self}, i32 {number}", self.dtype, 1)

    def packed(self) -> "Value":
        """A vector of flags as the bits of one number."""
        return self.code.pure(f"bitcast {self} to i{self.width}", np.dtype(f"u{self.width // 8}"), 1)

    def any(self) -> "Value":
        return self if self.width == 1 else self.packed().differs(0)


def alike(*operands: Any) -> list[Value]:
    """Values of one width. A Python number takes the type of the first `Value`."""
    values = [one for one in operands if isinstance(one, Value)]
    code, dtype, width = values[0].code, values[0].dtype, max(one.width for one in values)
    return [(one if isinstance(one, Value) else code.constant(one, dtype)).spread(width) for one in operands]


def where(flag: Value, chosen: Any, otherwise: Any) -> Value:
    chosen, otherwise = alike(chosen, otherwise)
    width = max(flag.width, chosen.width)
    text = f"select {flag}, {chosen.spread(width)}, {otherwise.spread(width)}"
    return flag.code.pure(text, chosen.dtype, width)


class Code:
    """The body of one function, with what must come before it in its module."""

    def __init__(self) -> None:
        self.definitions: dict[str, str] = {}
        self.prologue: list[str] = []
        self.lines: list[str] = []
        self._numbers = itertools.count()
        self._computed: dict[str, str] = {}

    def name(self) -> str:
        return f"%v{next(self._numbers)}"

    def emit(self, instruction: str) -> str:
        """Add an instruction that has a result, and give that result's name."""
        self.lines.append(f"{(name := self.name())} = {instruction}")
        return name

    def shared(self, instruction: str) -> str:
        """`emit` for one whose result depends on its operands alone, so that it need not be repeated."""
        if instruction not in self._computed:
            self._computed[instruction] = self.emit(instruction)
        return self._computed[instruction]

    def pure(self, instruction: str, dtype: np.dtype, width: int) -> Value:
        return Value(self, self.shared(instruction), dtype, width)

    def constant(self, number: Any, dtype: np.dtype) -> Value:
        if dtype.kind == "f":
            text = "0x" + struct.pack(">d", float(dtype.type(number))).hex()
        else:
            text = str(int(number) & (1 if dtype == BOOL else (1 << 8 * dtype.itemsize) - 1))
        return Value(self, text, dtype, 1, number)

    def vector(self, numbers: Any) -> Value:
        return Value(self, f"<{', '.join(f'i32 {number}' for number in numbers)}>", INT32, len(numbers))

    def _begin(self, label: str, jump: str = "") -> None:
        self.lines += [jump or f"br label {label}", f"{label[1:]}:"]

    @contextlib.contextmanager
    def _scope(self) -> Iterator[None]:
        known = len(self._computed)
        yield
        while len(self._computed) > known:
            self._computed.popitem()

    @contextlib.contextmanager
    def when(self, flag: Value) -> Iterator[None]:
        inside, after = self.name(), self.name()
        self._begin(inside, f"br {flag}, label {inside}, label {after}")
        with self._scope():
            yield
        self._begin(after)

    @contextlib.contextmanager
    def loop(self) -> Iterator[Callable[[Value], None]]:
        """Repeats the block. It gives a function that leaves the loop unless a flag is set."""
        top, after = self.name(), self.name()

        def go_on_if(flag: Value) -> None:
            self._begin(rest := self.name(), f"br {flag}, label {rest}, label {after}")

        self._begin(top)
        with self._scope():
            yield go_on_if
        self._begin(after, f"br label {top}")

    @contextlib.contextmanager
    def repeat(self, count: int) -> Iterator[Value]:
        """Runs the block `count` times, at least once. It gives the number of the turn."""
        before, top, end, after, following = (self.name() for _ in range(5))
        self._begin(before)
        self._begin(top)
        turn = Value(self, self.emit(f"phi i64 [0, {before}], [{following}, {end}]"), INT64)
        with self._scope():
            yield turn
        self._begin(end)
        self.lines.append(f"{following} = add nuw nsw {turn}, 1")
        going = self.emit(f"icmp ult i64 {following}, {count}")
        self._begin(after, f"br i1 {going}, label {top}, label {after}")
