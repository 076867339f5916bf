"""Each elementwise rule gives XLA's result, at the ends of every type too."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays, from_dtype
from jax import lax
from scipy import special

from jaxsim.core.compiler.kernel import scalars
from tests.compiler.ways import KERNELS, assert_as_xla, over_rows, stages_of

TYPES = [np.dtype(name) for name in "bool i1 u1 i2 u2 i4 u4 i8 u8 f4 f8".split()]  # noqa: SIM905
FLOATS, ROWS = TYPES[-2:], 1024
COMPARISONS = [lax.eq, lax.ne, lax.lt, lax.le, lax.gt, lax.ge, lax.min, lax.max]
BITS = [lax.bitwise_and, lax.bitwise_or, lax.bitwise_xor]
ARITHMETIC = [lax.add, lax.sub, lax.mul, lax.div]
SHIFTS = [lax.shift_left, lax.shift_right_logical, lax.shift_right_arithmetic]
ELEMENTARY = {
    lax.exp: np.exp, lax.expm1: np.expm1, lax.log: np.log, lax.log1p: np.log1p, lax.logistic: special.expit,
    lax.erf: special.erf, lax.erfc: special.erfc, lax.rsqrt: lambda x: 1 / np.sqrt(x),
    lax.tanh: np.tanh, lax.exp2: np.exp2, lax.sin: np.sin, lax.cos: np.cos, lax.tan: np.tan,
    lax.asin: np.arcsin, lax.acos: np.arccos, lax.atan: np.arctan, lax.sinh: np.sinh, lax.cosh: np.cosh,
}  # fmt: skip
# Operations that newer versions of JAX have, and use in functions such as `ndtr`.
NEWER = {
    "log2": lambda a, b: lax.log2(a),
    "one_minus_square": lambda a, b: lax.one_minus_square(a),
    "fmuladd": lambda a, b: lax.fmuladd(abs(a), abs(b), abs(a)),
    "polynomial": lambda a, b: lax.polynomial(abs(a), [2.0, abs(b), 0.25, 3.0]),
}


def exact(a, b):
    binary, unary = COMPARISONS + [lambda a, b: lax.select(a < b, b, a)], []
    if a.dtype.kind != "f":
        binary, unary = binary + BITS, [lax.bitwise_not]
    if a.dtype.kind != "b":
        binary += [*ARITHMETIC, lambda a, b: lax.clamp(jnp.minimum(a, b), a - b, jnp.maximum(a, b))]
        binary += [lambda a, b: jnp.searchsorted(a[None], b, side="left")]
        binary += [lambda a, b: jnp.searchsorted(a[None], b, side="right")]
        unary += [lax.neg, lax.sign, lax.square, lambda x: x**0, lambda x: x**3]
        unary += [lambda x: lax.bitcast_convert_type(x, f"u{x.dtype.itemsize}")]
    if a.dtype.kind in "iu":
        binary += [*SHIFTS, lax.rem, lambda a, b: lax.select_n(b % 3, a, b, a ^ b)]
        unary += [lambda x, shift=shift: shift(x, x.dtype.type(3)) for shift in SHIFTS]
    if a.dtype.kind in "if":
        unary += [lax.abs]
    if a.dtype.kind == "f":
        unary += [lax.floor, lax.ceil, lax.round, jnp.rint, lax.is_finite, lax.sqrt, lambda x: x**-2]
        unary += [jax.grad(lambda x: x * x)]
    converted = {dtype.name: lax.convert_element_type(a, dtype) for dtype in TYPES}
    return [rule(a, b) for rule in binary], [rule(a) for rule in unary], converted


def rounded(a, b):
    newer = {name: rule(a, b) for name, rule in NEWER.items() if hasattr(lax, f"{name}_p")}
    return {rule.__name__: rule(a) for rule in ELEMENTARY} | newer


def powers(a, b):
    return lax.pow(a, b)


def edges(dtype):
    if dtype.kind == "b":
        return np.array([False, True])
    if dtype.kind == "f":
        info = np.finfo(dtype)
        sizes = [
            0,
            0.5,
            1,
            1.5,
            2,
            2.5,
            3,
            127.5,
            256,
            2.0**31,
            2.0**32,
            2.0**63,
            2.0**64,
            info.tiny,
            info.max,
            np.inf,
        ]
        return np.array([*sizes, *np.negative(sizes[:-2]), -np.inf, np.nan], dtype)
    info = np.iinfo(dtype)
    numbers = [0, 1, 2, 7, info.bits - 1, info.bits, info.bits + 1, info.max - 1, info.max]
    return np.array(numbers + [-1, -2, info.min + 1, info.min] * (dtype.kind == "i"), dtype)


def pairs_of_edges(dtype):
    return np.resize(np.array(list(itertools.product(edges(dtype), repeat=2))), (ROWS, 2)).T


def operands(dtype):
    numbers = from_dtype(dtype, **{"allow_subnormal": False} if dtype.kind == "f" else {})
    some = arrays(dtype, (2, 32), elements=numbers | st.sampled_from(list(edges(dtype))), fill=st.nothing())
    return some.map(lambda x: np.tile(x, ROWS // 32))


@pytest.mark.parametrize("way", ["lone", "masked"])
@pytest.mark.parametrize("dtype", TYPES, ids=str)
def test_exact_rules(dtype, way):
    assert_as_xla(exact, way, *pairs_of_edges(dtype))
    given(operands(dtype))(lambda pair: assert_as_xla(exact, way, *pair))()


@pytest.mark.parametrize("way", ["lone", "masked"])
@pytest.mark.parametrize("dtype", FLOATS, ids=str)
def test_elementary_functions(dtype, way):
    """XLA's own are off by up to some hundred units, so the next test is the sharper one."""
    assert_as_xla(rounded, way, *pairs_of_edges(dtype), roundings=512)
    given(operands(dtype))(lambda pair: assert_as_xla(rounded, way, *pair, roundings=512))()


@pytest.mark.parametrize("dtype", FLOATS, ids=str)
def test_elementary_functions_are_right_to_rounding(dtype):
    info, random = np.finfo(dtype), np.random.default_rng(0)
    sizes = [np.exp(random.uniform(-1, 1, 20_000) * reach) for reach in (0.01, 1, 7, np.log(info.max) - 2)]
    x = np.concatenate([*sizes, *np.negative(sizes)]).astype(dtype)
    found = over_rows(rounded, "masked")(x, x)
    for rule, reference in ELEMENTARY.items():
        with np.errstate(all="ignore"):
            expected = reference(x.astype(float)).astype(dtype)
        # SciPy rounds the square in its exp(−x²).
        units = 8 + np.minimum(abs(x), 30) ** 2 * (dtype.itemsize == 8) if rule is lax.erfc else 4
        close = np.isclose(found[rule.__name__], expected, units * info.eps, 4 * info.tiny, equal_nan=True)
        assert close.all(), (rule, x[~close], found[rule.__name__][~close], expected[~close])


@pytest.mark.parametrize("way", ["lone", "masked"])
@pytest.mark.parametrize("dtype", FLOATS, ids=str)
def test_powers(dtype, way):
    assert_as_xla(powers, way, *pairs_of_edges(dtype), roundings=128)
    given(operands(dtype))(
        lambda pair: assert_as_xla(powers, way, pair[0], np.clip(pair[1], -99, 99), roundings=64)
    )()
    whole = np.resize(np.arange(np.finfo(dtype).minexp, np.finfo(dtype).maxexp), 2 * ROWS)
    found = over_rows(powers, way)(np.full(2 * ROWS, 2, dtype), whole.astype(dtype))
    np.testing.assert_array_equal(found, np.ldexp(dtype.type(1), whole))


def test_every_layout_gives_the_same_bits():
    x = np.random.default_rng(1).normal(0, 10, (2, ROWS))
    lone, *others = (np.stack(list(over_rows(rounded, way)(*x).values())) for way in KERNELS)
    for other in others:
        np.testing.assert_array_equal(other, lone)


def test_every_rule_is_tried():
    tried = {
        operation.name
        for function, dtype in [(exact, "i4"), (exact, "f8"), (rounded, "f8"), (powers, "f8")]
        for operation in stages_of(function, *np.zeros((2, 1), dtype))[0].step.everything()
    }
    assert scalars.RULES.keys() <= tried | {name for name in NEWER if not hasattr(lax, f"{name}_p")}
