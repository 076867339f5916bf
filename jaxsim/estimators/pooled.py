"""Ratios of sums over independent runs, with the delta method's intervals. Runs may be added in batches."""

from typing import NamedTuple

import numpy as np
from scipy import special

from jaxsim.core.estimate import Estimate


class Ratio(NamedTuple):
    """The number of runs, and their sums of x, y, x², xy and y², for the ratio Σx / Σy."""

    runs: int
    sums: tuple[np.ndarray, ...]

    @classmethod
    def of(cls, x: np.ndarray, y: np.ndarray) -> "Ratio":
        """From runs along axis 0. `y` may be broadcast along the others."""
        return cls(len(x), tuple(one.sum(axis=0) for one in (x, y, x * x, x * y, y * y)))

    def plus(self, other: "Ratio") -> "Ratio":
        return Ratio(self.runs + other.runs, tuple(map(np.add, self.sums, other.sums)))

    def estimate(self, level: float, most: float = np.inf) -> Estimate:
        """NaN where Σy is 0. The interval is kept between 0 and `most`."""
        x, y, xx, xy, yy = self.sums
        with np.errstate(all="ignore"):
            mean = np.where(y > 0, x / y, np.nan)
            squares = np.maximum(xx - 2 * mean * xy + mean**2 * yy, 0)
            stderr = np.sqrt(squares * self.runs / (self.runs - 1)) / y
        reach = self.score(level) * stderr
        return Estimate(mean, stderr, np.clip(mean - reach, 0, most), np.clip(mean + reach, 0, most))  # type: ignore[arg-type]

    def score(self, level: float) -> float:
        return special.stdtrit(self.runs - 1, (1 + level) / 2)

    def quantile(self, share: float, edges: np.ndarray, level: float) -> Estimate:
        """For counts up to each bin over all counts, with the bins' upper `edges` on the last axis.

        The interval is Woodruff's: that of the share below the quantile, read back through the histogram.
        It is widened to whole bins.
        """
        below, stderr = (np.asarray(one) for one in self.estimate(level)[:2])
        lower = np.append(0, edges[:-1])

        def reaching(share: np.ndarray | float) -> np.ndarray:
            return np.minimum((below < np.expand_dims(share, -1)).sum(axis=-1), len(edges) - 1)

        def at(values: np.ndarray, number: np.ndarray) -> np.ndarray:
            return np.take_along_axis(values, number[..., None], axis=-1)[..., 0]

        number = reaching(share)
        before = np.maximum(number - 1, 0)
        reach = self.score(level) * np.maximum(at(stderr, number), at(stderr, before))
        low, high = lower[reaching(share - reach)], edges[reaching(share + reach)]
        with np.errstate(all="ignore"):
            into = np.where(
                number > 0, (share - at(below, before)) / (at(below, number) - at(below, before)), 0
            )
            value = lower[number] + into * (edges[number] - lower[number])
            found = value, (high - low) / (2 * self.score(level)), low, high
        return Estimate(*(np.where(np.isnan(below[..., -1]), np.nan, one) for one in found))  # type: ignore[arg-type]
