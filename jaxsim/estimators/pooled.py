"""Ratios of sums over independent runs, with the delta method's intervals. Runs may be added in batches."""

from typing import NamedTuple

import numpy as np
from scipy import special

from jaxsim.core.estimate import Estimate
from jaxsim.core.numbers import Numbers, namespace, ratio_or_zero


class Ratio(NamedTuple):
    """The number of runs and their sums, for the ratio Σx / Σy.

    The last three are of r², ry and y² for the residuals r = x − ratio·y. Squares of x cancel in float32.
    """

    runs: int
    x: Numbers
    y: Numbers
    rr: Numbers
    ry: Numbers
    yy: Numbers

    @classmethod
    def of(cls, x: Numbers, y: Numbers) -> "Ratio":
        """From runs along axis 0. `y` may be broadcast along the others."""
        sums = x.sum(axis=0), y.sum(axis=0)
        r = x - ratio_or_zero(*sums)[None] * y
        return cls(len(x), *sums, *(one.sum(axis=0) for one in (r * r, r * y, y * y)))

    def plus(self, other: "Ratio") -> "Ratio":
        ratio = ratio_or_zero(self.x + other.x, self.y + other.y)
        return Ratio(*(a + b for a, b in zip(self._about(ratio), other._about(ratio), strict=True)))

    def _about(self, ratio: Numbers) -> "Ratio":
        shift = ratio_or_zero(self.x, self.y) - ratio
        return self._replace(
            rr=self.rr + shift * (2 * self.ry + shift * self.yy), ry=self.ry + shift * self.yy
        )

    def estimate(self, level: float, most: float = np.inf) -> Estimate:
        """NaN where Σy is 0. The interval is kept between 0 and `most`."""
        xp = namespace(self)
        y = xp.where(self.y > 0, self.y, np.nan)
        mean, stderr = self.x / y, xp.sqrt(xp.maximum(self.rr, 0) * self.runs / (self.runs - 1)) / y
        reach = self.score(level) * stderr
        return Estimate(mean, stderr, xp.clip(mean - reach, 0, most), xp.clip(mean + reach, 0, most))

    def score(self, level: float) -> float:
        return float(special.stdtrit(self.runs - 1, (1 + level) / 2))

    def quantile(self, share: float, edges: Numbers, level: float, unseen: Numbers) -> Estimate:
        """For counts up to each bin over all counts, with the bins' upper `edges` on the last axis.

        The interval is Woodruff's: that of the share below the quantile, read back through the histogram.
        It is widened to whole bins, and allows for an `unseen` share of longer times.
        """
        xp, (below, stderr, _, _) = namespace(self, edges, unseen), self.estimate(level)
        lower = xp.append(0, edges[:-1])

        def reaching(share: Numbers) -> Numbers:
            shares = xp.broadcast_to(share, below.shape[:-1])[..., None]
            return xp.minimum((below < shares).sum(axis=-1), len(edges) - 1)

        def at(values: Numbers, number: Numbers) -> Numbers:
            return xp.take_along_axis(values, number[..., None], axis=-1)[..., 0]

        number = reaching(share)
        before = xp.maximum(number - 1, 0)
        reach = self.score(level) * xp.maximum(at(stderr, number), at(stderr, before))
        low, high = lower[reaching(share - reach)], edges[reaching(share + xp.maximum(reach, unseen))]
        with np.errstate(all="ignore"):
            into = xp.where(
                number > 0, (share - at(below, before)) / (at(below, number) - at(below, before)), 0
            )
            value = lower[number] + into * (edges[number] - lower[number])
            found = value, (high - low) / (2 * self.score(level)), low, high
        return Estimate(*(xp.where(xp.isnan(below[..., -1]), np.nan, one) for one in found))
