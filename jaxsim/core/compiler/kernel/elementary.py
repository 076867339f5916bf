"""Elementary functions from arithmetic alone, so that they fill vectors and are the same on every target.

Each is within a few units of rounding. As in XLA, a subnormal argument or result may count as 0.
"""

import math

import numpy as np

from jaxsim.core.compiler.kernel.ir import Value, where
from jaxsim.core.elementary import polynomial

# log 2 in two parts. The first has so few bits that its product with any exponent is exact.
_LOG_2_HIGH, _LOG_2_LOW = 355 / 512, -2.1219444005469058276787854182e-4
# erfc(x)·exp(x²)·(x + 3) for x from 0 to 30, in powers of (x − 3)/(x + 3), fitted at Chebyshev's points.
_SCALED_ERFC = [
    1.0740069070883398, -0.8833944531698837, 0.5902283571040996, -0.31046726190055113, 0.1195277612874256,
    -0.026827234624975268, -0.0012124166304593995, 0.0030340620079747, -0.0005483096519579045,
    -0.00027677789529745284, 0.00010756120544435922, 3.0398360893716322e-05, -1.7469344190918505e-05,
    -4.7496437481981465e-06, 2.7620312003872983e-06, 9.991386031091413e-07, -4.02135940220397e-07,
    -2.326454867537138e-07, 3.993809088771714e-08, 4.8378174879724754e-08, 2.4343988681851665e-09,
    -6.23883442948586e-09, -1.5595816273731142e-09,
]  # fmt: skip


def _terms(x: Value, single: int, double: int) -> range:
    return range(single if x.dtype.itemsize == 4 else double)


def _is_nan(x: Value) -> Value:
    return x.differs(x)


def _within(x: Value, reach: float) -> Value:
    """`x` clipped to ±reach. NaN stays."""
    x = where(x > reach, reach, x)
    return where(x < -reach, -reach, x)


def _high_half(x: Value) -> Value:
    return (x.bits_as("i") & -(1 << np.finfo(x.dtype).nmant // 2 + 1)).bits_as("f")


def _times_power_of_two(x: Value, whole: Value) -> Value:
    """In two factors, so that it overflows only if the result does. `whole` is under twice the range."""
    info = np.finfo(x.dtype)

    def power(exponent: Value) -> Value:
        return ((exponent + (2.0**info.nmant + info.maxexp - 1)).bits_as("i") << info.nmant).bits_as("f")

    half = (whole * 0.5).call("floor")
    return x * power(half) * power(whole - half)


def _small_expm1(x: Value) -> Value:
    """For x within log(2)/2 of 0."""
    return x + x * x * polynomial([1 / math.factorial(k + 2) for k in _terms(x, 6, 12)], x)


def _reduced(x: Value) -> tuple[Value, Value]:
    """The whole n nearest to x/log 2, and exp(x)/2ⁿ − 1."""
    x = _within(x, np.finfo(x.dtype).maxexp)
    whole = (x * (1 / math.log(2))).call("rint")
    return whole, _small_expm1(x - whole * _LOG_2_HIGH - whole * _LOG_2_LOW)


def exp(x: Value) -> Value:
    whole, rest = _reduced(x)
    return _times_power_of_two(1 + rest, whole)


def expm1(x: Value) -> Value:
    whole, rest = _reduced(x)
    return where(whole.equals(0), where(x.equals(0), x, rest), _times_power_of_two(1 + rest, whole) - 1)


def tanh(x: Value) -> Value:
    rise = expm1(2 * _within(x, 20))
    return rise / (rise + 2)


def _split_log(x: Value) -> tuple[Value, Value]:
    """For a normal x above 0, the whole n and the r within log(2)/2 of 0 with log x = n·log 2 + r."""
    info, bits = np.finfo(x.dtype), x.bits_as("u")
    root_half, one, large = (
        int(np.array(number, x.dtype).view(bits.dtype)) for number in (0.5**0.5, 1, 2.0**info.nmant)
    )
    moved = bits + (one - root_half)
    whole = (moved >> info.nmant | large).bits_as("f") - (2.0**info.nmant + info.maxexp - 1)
    excess = ((moved & (1 << info.nmant) - 1) + root_half).bits_as("f") - 1
    ratio = excess / (2 + excess)
    square = ratio * ratio
    series = square * polynomial([2 / (2 * k + 3) for k in _terms(x, 4, 10)], square)
    return whole, excess - ratio * (excess - series)


def _with_ends(x: Value, logarithm: Value) -> Value:
    """`logarithm` where x is normal and above 0, and what every logarithm is elsewhere."""
    unusual = where(x < 0, math.nan, where(x < np.finfo(x.dtype).tiny, -math.inf, x))
    return where((x >= np.finfo(x.dtype).tiny) & (x < math.inf), logarithm, unusual)


def log(x: Value) -> Value:
    whole, rest = _split_log(x)
    return _with_ends(x, whole * _LOG_2_HIGH + (rest + whole * _LOG_2_LOW))


def log2(x: Value) -> Value:
    whole, rest = _split_log(x)
    return _with_ends(x, whole + rest * (1 / math.log(2)))


def log1p(x: Value) -> Value:
    total = 1 + x
    lost = where((total > 0) & (total < math.inf), (x - (total - 1)) / total, 0)
    return where(total.equals(1), x, log(total) + lost)


def power(base: Value, exponent: Value) -> Value:
    """Exact for a base of 2 and a whole exponent. In float64 the error grows as a third of the exponent."""
    if base.dtype.itemsize == 4:
        return power(base.cast("fpext", float), exponent.cast("fpext", float)).cast("fptrunc", base.dtype)
    size, bounded = abs(base), _within(exponent, 2.0**70)
    (whole, rest), high = _split_log(size), _high_half(bounded)
    exact, rounded = high * whole, (bounded - high) * whole + bounded * rest * (1 / math.log(2))
    scale = _within(exact + rounded, 2000).call("rint")
    value = _times_power_of_two(1 + _small_expm1(_within(exact - scale + rounded, 1) * math.log(2)), scale)
    infinite, zero = size.equals(math.inf), size < np.finfo(float).tiny
    limit = where(infinite.equals(exponent > 0), base.code.constant(math.inf, base.dtype), 0)
    value = where(infinite | zero, limit, value)
    is_whole, half = exponent.call("floor").equals(exponent), exponent * 0.5
    value = where((base.bits_as("i") < 0) & is_whole & half.call("floor").differs(half), -value, value)
    value = where((base < 0) & ~infinite & ~is_whole | _is_nan(base) | _is_nan(exponent), math.nan, value)
    return where(exponent.equals(0) | base.equals(1), 1, value)


def erfc(x: Value) -> Value:
    size = _within(abs(x), 30)
    high, inverse = _high_half(size), 1 / (size + 3)
    scaled = polynomial(_SCALED_ERFC, (size - 3) * inverse) * inverse
    tail = exp(-high * high) * (exp((high - size) * (high + size)) * scaled)
    return where(x < 0, 2 - tail, tail)


def erf(x: Value) -> Value:
    series = [2 / math.pi**0.5 * (-1) ** k / math.factorial(k) / (2 * k + 1) for k in _terms(x, 11, 19)]
    return where(abs(x) < 1, x * polynomial(series, x * x), 1 - erfc(x))
