"""Brownian and Lévy processes as users state them, and their validation."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import (
    Numbers,
    as_numbers,
    finite,
    is_positive,
    is_traced,
    namespace,
    positive,
    require,
)
from jaxsim.core.precision import standard_arithmetic
from jaxsim.core.record import Record
from jaxsim.core.routing import ROUNDING, Names, read_names, station


class BrownianMotion(Record):
    """Brownian motion in any dimension, with a `drift` and a `covariance` matrix for each unit of time.

    The covariance may be singular. In one dimension both may be plain numbers.
    """

    _static = ("names",)
    drift: Numbers
    covariance: Numbers
    names: Names

    def __init__(self, drift: Any, covariance: Any, *, names: Sequence[str] | None = None) -> None:
        drift = finite("drift", drift, (0, 1)).reshape(-1)
        checked_names = read_names(names, len(drift))
        covariance = read_square("covariance", covariance, len(drift))
        if not is_traced(covariance):
            _check_covariance(covariance, checked_names)
        self._set(drift=drift, covariance=covariance, names=checked_names)

    @property
    def deviation(self) -> Numbers:
        """Each coordinate's standard deviation after one unit of time (σ)."""
        return _deviation(self.covariance)

    @property
    def correlation(self) -> Numbers:
        return _correlation(self.covariance)

    @property
    @standard_arithmetic()
    def factor(self) -> Numbers:
        """A matrix A with A Aᵀ = `covariance`.

        It comes from the symmetric root of the correlations, which is unique and continuous even where
        they are singular, so that nearby models make nearby draws from one key.
        """
        xp = namespace(self.covariance)
        values, vectors = xp.linalg.eigh(self.correlation)
        return self.deviation[:, None] * (vectors * xp.sqrt(xp.maximum(values, 0))[None, :] @ vectors.T)

    @property
    def is_valid(self) -> Any:
        xp, correlation = namespace(self), self.correlation
        numbers = xp.isfinite(self.drift).all() & (xp.diagonal(self.covariance) >= 0).all()
        symmetric = (abs(correlation - correlation.T) <= ROUNDING).all()
        return numbers & symmetric & (xp.linalg.eigvalsh(correlation)[0] >= -ROUNDING * len(correlation))


class StableProcess(Record):
    """The stable Lévy process with index 0 < `alpha` < 2 and skewness −1 ≤ `beta` ≤ 1.

    At time t its law is SciPy's `levy_stable(alpha, beta, scale=t ** (1 / alpha))`, in the form S1.
    """

    alpha: Numbers
    beta: Numbers

    def __init__(self, alpha: Any, beta: Any = 0.0) -> None:
        wanted = "a number above 0 and below 2 (for 2, use BrownianMotion with variance 2)"
        alpha = require("alpha", as_numbers("alpha", alpha, 0), _is_index, wanted)
        beta = require("beta", as_numbers("beta", beta, 0), lambda x: abs(x) <= 1, "a number from −1 to 1")
        self._set(alpha=alpha, beta=beta)

    @property
    def is_valid(self) -> Any:
        return _is_index(self.alpha) & (abs(self.beta) <= 1)


class CGMY(Record):
    """The Lévy process with jump density c·exp(−m·x)/x¹⁺ʸ upwards and c·exp(−g·x)/x¹⁺ʸ downwards.

    It has no added drift, and 0 < `y` < 2.
    """

    c: Numbers
    g: Numbers
    m: Numbers
    y: Numbers

    def __init__(self, c: Any, g: Any, m: Any, y: Any) -> None:
        y = require("y", as_numbers("y", y, 0), _is_index, "a number above 0 and below 2")
        self._set(c=positive("c", c), g=positive("g", g), m=positive("m", m), y=y)

    @property
    def is_valid(self) -> Any:
        return is_positive(self.c) & is_positive(self.g) & is_positive(self.m) & _is_index(self.y)


def read_square(name: str, value: Any, size: int) -> Numbers:
    """A finite matrix with a row and a column for each entry of the drift."""
    matrix = finite(name, value, None)
    if matrix.shape != (size, size) and not matrix.size == size == 1:
        raise ModelError(
            f"{name} has shape {matrix.shape}, but drift has {size} entries: "
            f"give {size} rows of {size} numbers."
        )
    return matrix.reshape(size, size)


def _is_index(x: Numbers) -> Numbers:
    return (x > 0) & (x < 2)


def _deviation(covariance: Numbers) -> Numbers:
    xp = namespace(covariance)
    return xp.sqrt(xp.maximum(xp.diagonal(covariance), 0))


def _correlation(covariance: Numbers) -> Numbers:
    """A coordinate with no noise has a row of zeros."""
    deviation = _deviation(covariance)
    unit = namespace(covariance).where(deviation > 0, deviation, 1)
    return covariance / unit[:, None] / unit[None, :]


def _check_covariance(covariance: np.ndarray, names: Names) -> None:
    require(
        "covariance", np.diagonal(covariance), lambda x: x >= 0,
        "0 or more, since a covariance must be positive semidefinite",
        label=lambda i: f"The variance of {station(names, i)}",
    )  # fmt: skip
    correlation = _correlation(covariance)
    for i, j in np.argwhere(abs(correlation - correlation.T) > ROUNDING)[:1]:
        raise ModelError(
            f"covariance is not symmetric: covariance[{i}][{j}] is {covariance[i, j]:g} and "
            f"covariance[{j}][{i}] is {covariance[j, i]:g}. Make them equal; for a factor A, give A @ A.T."
        )
    if np.linalg.eigvalsh(correlation)[0] < -ROUNDING * len(correlation):
        raise ModelError(
            "covariance is not positive semidefinite: its least eigenvalue is "
            f"{np.linalg.eigvalsh(covariance)[0]:.3g}. Weaken the correlations, or raise the variances."
        )
