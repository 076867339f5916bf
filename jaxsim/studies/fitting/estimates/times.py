"""The laws of service and of patience, as weighted values."""

from typing import NamedTuple

import numpy as np

MOST_VALUES = 2000
"""A law with more different values has those within half a per cent of each other merged at their mean."""
_BIN = 0.005
_TAIL_VALUES = 32
_LEAST_FOR_THE_TAIL, _SHARE_FOR_THE_TAIL = 10, 0.2


class Weighted(NamedTuple):
    """Rising values, each with its weight."""

    values: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, data: np.ndarray) -> "Weighted":
        return cls(*np.unique(data, return_counts=True)).merged()

    def merged(self) -> "Weighted":
        """The same mean with fewer values, since a compiled program holds them all."""
        if len(self.values) <= MOST_VALUES:
            return self
        bins = np.floor(np.log(np.maximum(self.values, 1e-300)) / _BIN)
        firsts = np.flatnonzero(np.diff(bins, prepend=-np.inf))
        weights = np.add.reduceat(self.weights, firsts)
        return Weighted(np.add.reduceat(self.values * self.weights, firsts) / weights, weights)

    @property
    def mean(self) -> float:
        return float(np.average(self.values, weights=self.weights))

    @property
    def scv(self) -> float:
        return (
            float(np.average((self.values / self.mean - 1) ** 2, weights=self.weights)) if self.mean else 0.0
        )

    def survival(self, times: np.ndarray) -> np.ndarray:
        above = np.append(np.cumsum(self.weights[::-1])[::-1], 0) / self.weights.sum()
        return np.asarray(above[np.searchsorted(self.values, times, side="right")])

    def quantile(self, share: float) -> float:
        return float(np.quantile(self.values, share, weights=self.weights, method="inverted_cdf"))


class Patience(NamedTuple):
    """The estimate of Kaplan and Meier ("Nonparametric estimation from incomplete observations").

    A wait that ends in service shows only that patience was longer. Past the longest wait the log shows
    nothing, and people are taken to go on giving up at the rate of the last fifth who did.

    Attributes:
        times, willing, stderr: each wait at which someone gave up, the share still willing to wait after it,
            and Greenwood's standard error of that.
        waited, gave_up: how many it rests on.
        longest: the longest wait of all.
        further: the mean further wait of those who are still willing then.
        naive: the mean wait of those who gave up, which is no estimate of patience.
    """

    times: np.ndarray
    willing: np.ndarray
    stderr: np.ndarray
    waited: int
    gave_up: int
    longest: float
    further: float
    naive: float

    @classmethod
    def of(cls, waits: np.ndarray, gave_up: np.ndarray) -> "Patience":
        """From waits above 0, of which at least one ended by giving up. In a tie, giving up comes first."""
        ended = np.sort(waits[gave_up])
        times, leaving = np.unique(ended, return_counts=True)
        at_risk = (len(waits) - np.searchsorted(np.sort(waits), times)).astype(float)
        willing = np.cumprod(1 - leaving / at_risk)
        stderr = willing * np.sqrt(np.cumsum(leaving / at_risk / np.maximum(at_risk - leaving, 1)))
        last = max(_LEAST_FOR_THE_TAIL, round(_SHARE_FOR_THE_TAIL * len(ended)))
        since = ended[ended < ended[-last:][0]].max(initial=0)
        further = np.maximum(waits - since, 0).sum() / np.sum(ended > since)
        return cls(times, willing, stderr, len(waits), len(ended), waits.max(), further, ended.mean())

    def at(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The share still willing, and its standard error. They are NaN past the longest wait."""
        places = np.searchsorted(self.times, times, side="right")
        willing, stderr = np.append(1, self.willing)[places], np.append(0, self.stderr)[places]
        return np.where(times <= self.longest, willing, np.nan), np.where(
            times <= self.longest, stderr, np.nan
        )

    @property
    def seen(self) -> Weighted:
        return Weighted(self.times, -np.diff(self.willing, prepend=1)).merged()

    @property
    def assumed(self) -> Weighted:
        """The exponential tail, as the means of equally likely slices."""
        above = 1 - np.arange(_TAIL_VALUES if self.willing[-1] else 0) / _TAIL_VALUES
        beyond = np.append(above * (1 - np.log(above)), 0)
        values = self.longest + self.further * -np.diff(beyond) * _TAIL_VALUES
        return Weighted(values, np.full(len(values), self.willing[-1] / _TAIL_VALUES))

    @property
    def law(self) -> Weighted:
        return Weighted(*map(np.concatenate, zip(self.seen, self.assumed, strict=True)))
