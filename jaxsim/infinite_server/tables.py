"""A queue's two laws as NumPy tables, on which the large deviations are computed in float64."""

import functools

import jax
import numpy as np
from jax import Array
from scipy import special

from jaxsim.core.numbers import epsilon, float_type
from jaxsim.core.roots import largest_where
from jaxsim.laws import Law

# The tanh-sinh rule on (0, 1), which is not troubled by a quantile's singular ends.
_GRID = np.linspace(-3.15, 3.15, 64)
_SHARES = special.expit(np.pi * np.sinh(_GRID))
_SHARE_WEIGHTS = np.cosh(_GRID) * _SHARES * _SHARES[::-1]
_SHARE_WEIGHTS /= _SHARE_WEIGHTS.sum()
_GAUSS_NODES, _GAUSS_WEIGHTS = (np.array(np.polynomial.legendre.leggauss(4)) + [[1], [0]]) / 2


def gauss_rule(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights, with a row for each panel between consecutive `edges`."""
    widths = np.diff(edges)[:, None]
    return edges[:-1, None] + widths * _GAUSS_NODES, widths * _GAUSS_WEIGHTS


def rounded(x: np.ndarray) -> np.ndarray:
    """The float64 numbers that JAX will see for `x`."""
    return np.asarray(x, float_type()).astype(float)


@jax.jit
def _survival(law: Law, x: Array) -> Array:
    return law.survival(x)


def cell_chances(law: Law, edges: np.ndarray) -> np.ndarray:
    """The chance of each cell (edges[j], edges[j + 1]]. A first edge at 0 belongs to its cell."""
    tails = np.asarray(_survival(law, np.where(edges < np.inf, edges, 0)), float)
    tails = np.select([edges == np.inf, (edges <= 0) & (np.arange(len(edges)) == 0)], [0.0, 1.0], tails)
    return -np.diff(np.minimum.accumulate(tails))


@jax.jit
def _quantiles(law: Law, tails: Array) -> Array:
    return largest_where(lambda x: law.survival(x) > tails, 1e-30 + 0 * tails, 1e30, rounds=40)


class ServiceTable:
    """A service law with its tail interpolated linearly, down to e⁻⁴⁰. Atoms stay where they are."""

    def __init__(self, law: Law) -> None:
        below = np.sort(np.asarray(_quantiles(law, special.expit(np.linspace(16, -40, 2000))), float))
        corners = np.sort(np.concatenate([below, below * (1 + max(1e-9, 8 * epsilon()))]))
        between = corners[1:-1:2, None] + np.diff(corners)[1::2, None] * np.arange(1, 8) / 8
        self.values = rounded(np.sort(np.concatenate([corners, between.ravel()])))
        self.tails = np.minimum.accumulate(np.asarray(_survival(law, self.values), float))

    def survival(self, x: np.ndarray | float) -> np.ndarray:
        return np.asarray(np.interp(x, self.values, self.tails, left=1.0))

    def quantile(self, tails: np.ndarray | float) -> np.ndarray:
        """The values that are exceeded with these chances."""
        return np.interp(tails, self.tails[::-1], self.values[::-1])

    @functools.cached_property
    def landmarks(self) -> np.ndarray:
        """Values between which the tail is smooth, or changes little."""
        tails = np.concatenate([[1, 0.99], np.arange(15.5, 1, -1) / 16, np.exp(-np.arange(3, 19, 1.5))])
        ends = self.values[[0, -1]]
        # A heavy tail spans decades between two of those chances, so powers of 2 fill in.
        doublings = self.quantile(0.5) * 2.0 ** np.arange(-8, 24)
        return np.unique(np.concatenate([self.quantile(tails), ends, np.clip(doublings, *ends)]))

    def rule(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values and weights, along a new last axis, for the part of the law with tail in (lower, upper)."""
        masses = (upper - lower)[..., None]
        return self.quantile(lower[..., None] + masses * _SHARES), masses * _SHARE_WEIGHTS


class ArrivalCumulant:
    """ψ(z) = lim log E exp(z N(t)) / t for the number N(t) of arrivals: the c with E exp(−cU) = exp(−z).

    It is a spline of asinh(c/λ) against z, which is nearly straight far out.
    """

    def __init__(self, gaps: Law) -> None:
        from scipy import interpolate  # It takes longer to load than most commands take to draw.

        self.gaps, self.rate = gaps, 1 / float(gaps.mean)
        sizes, limit = self.rate * np.sinh(np.arange(1, 1001) / 50), float(gaps.tilt_limit)
        with np.errstate(divide="ignore"):
            slopes = rounded(np.concatenate([-1 / (1 / np.float64(limit) + 1 / sizes[::-1]), [0], sizes]))
        z = -np.asarray(gaps.log_mgf(-slopes), float)
        # Near an end of its range z is infinite, or moves by no more than its rounding error.
        with np.errstate(invalid="ignore"):
            kept = np.isfinite(z) & np.append(np.diff(z) > np.sqrt(epsilon()), True)
        z, first = np.unique(z[kept], return_index=True)
        self._ends = z[0], z[-1]
        self._spline = interpolate.CubicSpline(z, np.arcsinh(slopes[kept][first] / self.rate))

    def __call__(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ψ(z), and ψ′(z), which is the arrival rate under the tilt z."""
        inside = np.clip(z, *self._ends)
        slope = np.where(z < self._ends[0] - 1e-6, 0, np.maximum(self._spline(inside, 1), 0))
        angle = np.minimum(self._spline(inside) + slope * (z - inside), 300)
        return self.rate * np.sinh(angle), self.rate * np.cosh(angle) * slope

    def conjugate(self, rates: np.ndarray) -> np.ndarray:
        """ψ*(a) = sup (za − ψ(z)): the cost per unit time of arrivals at rate a."""
        variation = float(self.gaps.variance) * self.rate**2
        bound = 40 / min(variation, 1) if variation else 0.0
        low, high = np.full(rates.shape, -bound), np.full(rates.shape, bound)
        for _ in range(60):
            middle = (low + high) / 2
            short = self(middle)[1] < rates
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        with np.errstate(invalid="ignore"):
            impossible = (rates * self.gaps.low > 1 + 1e-5) | (rates * self.gaps.high < 1 - 1e-5)
        return np.where(impossible, np.inf, np.maximum(low * rates - self(low)[0], 0))
