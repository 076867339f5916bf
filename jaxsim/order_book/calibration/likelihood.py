"""The likelihood of the moves between quotes, to second order in the chance of a jump in one interval.

Far from a spread of 0 the outward moves of the two quotes are independent, each a normal move plus perhaps a
jump of V times half the spread. Near 0 reflection disturbs them, but not their difference, twice the mid
price's move, so there only that is used. No threshold separates jumps from diffusion: the many jumps that
hide in the noise are in the likelihood too.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from jaxsim.order_book.jumps import many_jumps

LARGEST_CUTOFF = 10.0
BIN_WIDTH = 0.05
"""The relative width of the bins on which the density of V is taken as constant."""

_SIZES = np.expm1(np.arange(0, 7.0, BIN_WIDTH))
_SIZES /= _SIZES[np.searchsorted(_SIZES, 100)]
EDGES = np.concatenate([-_SIZES[_SIZES <= 2][:0:-1], _SIZES])
CENTRES = (EDGES[1:] + EDGES[:-1]) / 2
_FAR = 6.0
"""A spread of this many standard deviations of its move does not reach 0 within the interval."""
_STRAYS = 0.1
"""The moves expected in the whole series that follow no model, so that no bad tick sets the cutoff."""


class Intervals(NamedTuple):
    """For each pair of successive quotes: the time between them, the first spread and the outward moves."""

    duration: np.ndarray
    spread: np.ndarray
    bid: np.ndarray
    ask: np.ndarray

    @property
    def mid_noise(self) -> np.ndarray:
        """Without jumps, normal with the spread's variance per unit time."""
        return (self.ask - self.bid) / np.sqrt(self.duration)


def bin_masses(exponent: np.ndarray, offset: np.ndarray, cutoff: np.ndarray) -> np.ndarray:
    """The law of V on the bins, in a row for each entry of the parameters."""
    laws = many_jumps(exponent[:, None], offset[:, None], cutoff[:, None])
    return np.maximum(np.diff(laws.cdf(EDGES[None, :])), 0)


def _normal(z: np.ndarray) -> np.ndarray:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def _jump_densities(z: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """The density at z of a standard normal plus `reach` times a V that is uniform on each bin."""
    below = special.ndtr(reach[:, None] * EDGES - z[:, None])
    return np.diff(below) / (reach[:, None] * np.diff(EDGES))


def _group(
    z: np.ndarray, reach: np.ndarray, exposure: np.ndarray, both: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Cells of moves that are alike: one move of each cell, each move's cell, and the cells' sizes."""
    # Of a move far beyond the noise, little matters but the V that it implies.
    loud = np.abs(z) > 6
    size = np.where(loud, 30 * np.log(np.maximum(np.abs(z), 6) / reach), 4 * np.abs(z))
    width = np.where(loud, np.minimum(np.log(reach), 4), 3 * np.log(reach))
    span = np.maximum(np.log(exposure / np.median(exposure)) + 0.5, -2)
    cells = np.zeros(len(z), np.int64)
    for key in (both, z > 0, loud, size, width, span):
        whole = np.floor(key * 1.0).astype(np.int64)
        cells = cells * (np.ptp(whole) + 1) + whole - whole.min()
    return np.unique(cells, return_index=True, return_inverse=True, return_counts=True)[1:]


def _pairs(masses: np.ndarray) -> np.ndarray:
    """The law of two jumps of one quote, plus the law of a jump that follows one of the other quote."""
    first, chances = CENTRES[:, None], np.outer(masses, masses)
    second = CENTRES * (1 + first / 2)
    return (
        np.histogram(first + second, EDGES, weights=chances)[0]
        + np.histogram(second, EDGES, weights=chances)[0]
    )


class Likelihood:
    """A function of rows of the logs of (variance, jump rate, exponent, offset, cutoff).

    Moves are measured in standard deviations under `guess`, one such row, and `drift`. With `pairs`, two
    jumps may fall in one interval, and their law is that of `guess`. Moves that are alike share one term,
    so the cost of a call hardly grows with the series.
    """

    def __init__(self, intervals: Intervals, guess: np.ndarray, drift: float, pairs: bool) -> None:
        variance = np.exp(guess[0])
        duration, spread, bid, ask = intervals
        far = spread > _FAR * np.sqrt(variance * duration)
        pull = drift * duration / 2

        def by_move(of_bid: np.ndarray, of_ask: np.ndarray, of_both: np.ndarray) -> np.ndarray:
            return np.concatenate([of_bid[far], of_ask[far], of_both[~far]])

        exposure = by_move(duration / 2, duration / 2, duration)
        noise = np.sqrt(variance * exposure)
        at_jump = np.sqrt(spread**2 + variance * duration / 2)
        reach = by_move(at_jump, at_jump, at_jump) / (2 * noise)
        both = by_move(~far, ~far, ~far)
        z = by_move(bid + pull, ask + pull, np.abs(ask - bid)) / noise

        first, cell, self.counts = _group(z, reach, exposure, both)

        def mean(values: np.ndarray) -> np.ndarray:
            return np.bincount(cell, values) / self.counts

        self.variance, self.exposure = variance, mean(exposure)
        self.z, reach = np.sign(z[first]) * np.sqrt(mean(z**2)), np.sqrt(mean(reach**2))
        mirrored = np.where(both[first], -self.z, self.z)
        jumped = (_jump_densities(self.z, reach) + _jump_densities(mirrored, reach)) / 2
        self.change = (jumped - _normal(self.z)[:, None]).T
        self.pairs = _pairs(bin_masses(*np.exp(guess[2:, None]))[0]) @ self.change if pairs else None
        self.stray = _STRAYS / len(z) / (np.pi * (1 + reach) * (1 + (self.z / (1 + reach)) ** 2))

    def _densities(self, logs: np.ndarray) -> np.ndarray:
        variance, rate, *law = np.exp(logs.T)
        scale = np.sqrt(variance / self.variance)[:, None]
        chance = np.minimum(rate[:, None] * self.exposure, 1)
        change = bin_masses(*law) @ self.change
        if self.pairs is not None:
            # A pair takes the place of one jump; 1/(1 + chance) stands for the terms of higher order.
            change += chance / (2 + 2 * chance) * (self.pairs - 3 * change)
        return np.maximum(_normal(self.z / scale) / scale + chance * change, 0)

    def __call__(self, logs: np.ndarray) -> np.ndarray:
        return np.log(self._densities(logs) + self.stray) @ self.counts

    def strays(self, logs: np.ndarray) -> int:
        """How many moves the model with these parameters cannot explain."""
        return int(self.counts[self._densities(logs[None])[0] < self.stray].sum())
