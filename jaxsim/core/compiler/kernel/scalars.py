"""The rule for one element of each elementwise operation, with XLA's result wherever LLVM has none."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from jax import lax

from jaxsim.core.compiler.kernel import elementary
from jaxsim.core.compiler.kernel.ir import BOOL, NoRule, Value, where


def convert(x: Value, new_dtype: Any) -> Value:
    """A float saturates as a whole number, and NaN becomes 0."""
    old, new = x.dtype, np.dtype(new_dtype)
    if old == new:
        return x
    if new == BOOL:
        return x.differs(0)
    if old.kind == new.kind == "f":
        return x.cast("fpext" if new.itemsize > old.itemsize else "fptrunc", new)
    if new.kind == "f":
        return x.cast("sitofp" if old.kind == "i" else "uitofp", new)
    if old.kind == "f":
        low, high = np.iinfo(new).min, np.iinfo(new).max
        raised = where(x > low, x, where(x.differs(x), x.code.constant(0, old), low))
        return where(x >= high + 1, high, raised.cast("fptosi" if new.kind == "i" else "fptoui", new))
    return x.cast("trunc" if new.itemsize < old.itemsize else "sext" if old.kind == "i" else "zext", new)


def _reinterpret(x: Value, new_dtype: Any) -> Value:
    if np.dtype(new_dtype).itemsize != x.dtype.itemsize:
        raise NoRule("there is no rule for a bitcast between types of two sizes")
    return x.cast("bitcast", new_dtype)


def _extreme(beats: Callable[[Value, Value], Value]) -> Callable[[Value, Value], Value]:
    def rule(a: Value, b: Value) -> Value:
        best = where(beats(a, b), a, b)
        return where(a.differs(a), a, best) if a.dtype.kind == "f" else best

    return rule


minimum, maximum = _extreme(operator.lt), _extreme(operator.gt)


def _divisor(a: Value, b: Value) -> Value:
    """`b`, or 1 where the processor would trap."""
    if a.dtype.kind == "u":
        return where(b.equals(0), 1, b)
    return where(b.equals(0) | a.equals(np.iinfo(a.dtype).min) & b.equals(-1), 1, b)


def _divide(a: Value, b: Value) -> Value:
    return a / b if a.dtype.kind == "f" else where(b.equals(0), -1, a / _divisor(a, b))


def _remainder(a: Value, b: Value) -> Value:
    if a.dtype.kind == "f":
        raise NoRule("there is no rule for the remainder of floats")
    return where(b.equals(0), a, a % _divisor(a, b))


def _shift(move: Callable[[Value, Value], Value], kind: str) -> Callable[[Value, Value], Value]:
    def rule(x: Value, places: Value) -> Value:
        bits, width = x.bits_as(kind), 8 * x.dtype.itemsize
        if places.number is not None and 0 <= places.number < width:
            return move(bits, int(places.number)).bits_as(x.dtype.kind)  # type: ignore[arg-type]
        beyond = bits >> width - 1 if kind == "i" else 0
        return where(places.bits_as("u") < width, move(bits, places), beyond).bits_as(x.dtype.kind)

    return rule


def _in_total_order(compare: Callable[[Value, Value], Value]) -> Callable[[Value, Value], Value]:
    def rank(x: Value) -> Value:
        if x.dtype.kind != "f":
            return x
        bits = x.bits_as("i")
        return where(bits < 0, bits ^ np.iinfo(bits.dtype).max, bits)

    return lambda a, b: compare(rank(a), rank(b))


def _select(which: Value, *cases: Value) -> Value:
    if which.dtype == BOOL:
        return where(which, cases[-1], cases[0])
    chosen = cases[0]
    for number, case in enumerate(cases[1:], 1):
        chosen = where(which >= number, case, chosen)
    return chosen


def _integer_power(x: Value, y: int) -> Value:
    if y < 0:
        return 1 / _integer_power(x, -y)
    if y < 2:
        return x if y else x.code.constant(1, x.dtype)
    even = _integer_power(x * x, y // 2)
    return even * x if y % 2 else even


def _round(x: Value, rounding_method: Any) -> Value:
    if rounding_method == lax.RoundingMethod.TO_NEAREST_EVEN:
        return x.call("rint")
    whole = x.call("trunc")
    return where(abs(x - whole) >= 0.5, whole + _sign(x), whole)


def _sign(x: Value) -> Value:
    return where(x > 0, 1, where(x < 0, -1, x))


def _horner(x: Value, *coefficients: Value) -> Value:
    """Not our `polynomial`, whose powers of x round differently and can overflow where this does not."""
    return functools.reduce(lambda total, lower: total * x + lower, reversed(coefficients))


FROM_THE_C_LIBRARY = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh")
"""No sampler needs these, but a user's function may. Only a CPU has that library."""

PARAMETERS = {
    "convert_element_type": "new_dtype",
    "bitcast_convert_type": "new_dtype",
    "integer_pow": "y",
    "round": "rounding_method",
}
"""The parameter that a rule takes after its operands, if any."""

RULES: dict[str, Callable[..., Value]] = {
    "add": operator.add, "add_any": operator.add, "sub": operator.sub, "mul": operator.mul,
    "div": _divide, "rem": _remainder, "neg": operator.neg, "abs": abs, "sign": _sign,
    "min": minimum, "max": maximum, "clamp": lambda low, x, high: minimum(maximum(x, low), high),
    "and": operator.and_, "or": operator.or_, "xor": operator.xor, "not": operator.invert,
    "shift_left": _shift(operator.lshift, "u"), "shift_right_logical": _shift(operator.rshift, "u"),
    "shift_right_arithmetic": _shift(operator.rshift, "i"),
    "eq": Value.equals, "ne": Value.differs,
    "lt": operator.lt, "le": operator.le, "gt": operator.gt, "ge": operator.ge,
    "lt_to": _in_total_order(operator.lt), "le_to": _in_total_order(operator.le),
    "select_n": _select, "convert_element_type": convert, "bitcast_convert_type": _reinterpret,
    "floor": lambda x: x.call("floor"), "ceil": lambda x: x.call("ceil"), "round": _round,
    "is_finite": lambda x: abs(x) < np.inf, "square": lambda x: x * x, "integer_pow": _integer_power,
    "sqrt": lambda x: x.call("sqrt"), "rsqrt": lambda x: 1 / x.call("sqrt"),
    "exp": elementary.exp, "expm1": elementary.expm1, "log": elementary.log, "log1p": elementary.log1p,
    "pow": lambda x, y: elementary.power(x, convert(y, x.dtype)),
    "logistic": lambda x: 1 / (1 + elementary.exp(-x)), "erf": elementary.erf, "erfc": elementary.erfc,
    "tanh": elementary.tanh, "exp2": lambda x: elementary.power(x.code.constant(2, x.dtype), x),
    "log2": elementary.log2, "one_minus_square": lambda x: (1 - x) * (1 + x),
    "fmuladd": lambda x, y, z: x * y + z, "polynomial": _horner,
    **{name: operator.methodcaller("call", name) for name in FROM_THE_C_LIBRARY},
}  # fmt: skip
