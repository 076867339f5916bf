"""The log's own waits and losses, under whatever staffing it had. The figures are those of `measure`."""

from typing import NamedTuple

import numpy as np

from jaxsim.io.models.fitted import ABANDONED, OTHER
from jaxsim.studies.fitting.estimates.exposure import Watch
from jaxsim.studies.fitting.logs.reading import Log

_ROUND_WAITS = np.array([20, 60, 300, 900, 3600, 4 * 3600, 24 * 3600])
_WAITS_IN_A_SERVICE = 30


class Performance(NamedTuple):
    """Sums by part of arrival, which can be added up over any parts.

    Attributes:
        within: the round wait, in seconds, within which a start is prompt.
        sums: [figure, 2, part], of what is counted and of those among whom it is.
    """

    within: int
    sums: np.ndarray

    @classmethod
    def of(cls, log: Log, watch: Watch, mean_service: float) -> "Performance | None":
        """None if the log shows neither waits nor losses."""
        gave_up, timed = log.outcome == ABANDONED, ~np.isnan(log.wait)
        if not (timed.any() or gave_up.any()):
            return None
        started = timed & ~gave_up & (log.outcome != OTHER)
        least = max(
            mean_service / _WAITS_IN_A_SERVICE, np.quantile(log.wait[started], 0.25) if started.any() else 0
        )
        within = int(_ROUND_WAITS[np.searchsorted(_ROUND_WAITS[:-1], least)])
        pairs = (
            (np.where(started, log.wait, 0), started),
            (started & (log.wait <= within), (started | gave_up) & started.any()),
            (gave_up, None),
        )
        parts = watch.parts_of(log.arrival)
        return cls(within, np.array([[np.bincount(parts, x, watch.size) for x in pair] for pair in pairs]))

    def figures(self, groups: int) -> dict[str, np.ndarray]:
        """For so many equal groups of parts. A figure is NaN where nobody counts towards it."""
        counted, among = self.sums.reshape(3, 2, groups, -1).sum(axis=3).transpose(1, 0, 2)
        ratios = counted / np.where(among > 0, among, np.nan)
        return dict(zip(("wait", "service_level", "abandoned"), ratios, strict=True))
