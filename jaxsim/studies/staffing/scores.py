"""How far each part is from its target under any plan: a full trial of one plan, plus rough differences."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsim.core.errors import TargetError
from jaxsim.core.estimate import Estimate
from jaxsim.core.words import joined, listed, quoted
from jaxsim.estimators.summary import Summary
from jaxsim.service.rules.needs import Needs
from jaxsim.service.rules.policy import Control
from jaxsim.service.rules.populations import Populations
from jaxsim.service.rules.sending import Sending
from jaxsim.service.rules.speeds import Speeds
from jaxsim.studies.staffing.duties import Duty
from jaxsim.studies.staffing.trials import Trials
from jaxsim.studies.units import part_names

# A part is aimed so many half-widths inside its limit, so that other runs will show it to be inside.
_MARGIN, _MARGIN_PER_DOUBLING, _FEW_PARTS = 1.5, 0.1, 48
# Under these a further server can do harm: it may be a slow one, or move the line to somewhere worse.
_MAY_BACKFIRE = (Populations, Sending, Speeds, Needs, Control)


class _Anchor(NamedTuple):
    """A plan, by how much its full figures exceed its rough ones, and the half-widths of each.

    `unshown` marks the figures that were only lower bounds, and that more servers can bound.
    """

    levels: np.ndarray
    error: np.ndarray
    reach: np.ndarray
    rough_reach: np.ndarray
    unshown: np.ndarray


class Scores:
    """Arrays are `[duty, part]`, of figures signed so that larger is worse.

    Args:
        unlimited: a trial with unlimited servers, whose figures are the best that a plan can have.
        judged: whether each part has to meet each duty.
        slopes: `[team, part]`, as for `Search`.
    """

    def __init__(
        self,
        trials: Trials,
        duties: Sequence[Duty],
        unlimited: Summary,
        judged: np.ndarray,
        slopes: np.ndarray,
    ) -> None:
        self.trials, self.duties, self.judged = trials, duties, judged
        self._teams = np.array([duty.teams for duty in duties], int)
        self._slopes = self._teams @ slopes / self._teams.sum(axis=1, keepdims=True)
        self.limits = np.array([[duty.sign * duty.target.limit] for duty in duties])
        self._unlimited = unlimited
        means, self._best, self._worst = self._signed(unlimited)
        self.floors = np.nan_to_num(np.where(means < self.limits, means, self._best))
        self.floors = np.where(np.isnan(means) & (self.limits < 0), -1, self.floors)
        self._anchors: list[_Anchor] = []

    def require_reach(self, unit: str | None, ample: np.ndarray) -> None:
        """Refuse a target that unlimited servers miss, or the `ample` ones that stood in for them."""
        force, net = self.trials.force, self.trials.force.net
        many = "unlimited" if ample.min() == np.inf else f"as many as {ample.min():g}"
        doubts = [rule.title for rule in net.rules if rule in _MAY_BACKFIRE]
        for number, part in np.argwhere(self.judged & (self._best >= self.limits))[:1]:
            duty, when = self.duties[number], f" at {part_names(net, unit)[part]}" * (net.parts > 1)
            mean = duty.figure.by_part(self._unlimited).mean[part]
            found = duty.figure.scale(mean, unit).text(mean, 3)
            names, aim = listed(force.names), quoted(duty.target.text)
            still = f"With {many} servers there, {duty.figure.label} is still {found}{when}"
            if doubts:
                raise TargetError(
                    f"No plan for {names} can be sought for {aim}. {still}. Since the model has "
                    f"{joined(doubts)}, fewer might do better: try them with jaxsim sweep, or ease the "
                    "target."
                )
            raise TargetError(
                f"No staffing of {names} meets {aim}. {still}: ease the target, or change the rest of the "
                "model."
            )

    def anchor(self, levels: np.ndarray, full: Summary) -> None:
        """From now on, correct rough figures by this full trial, or by an earlier one where that is worse."""
        (means, _, worst), (rough, reach) = self._signed(full), self._rough(levels)
        with np.errstate(invalid="ignore"):
            error, doubt = (np.nan_to_num(x, posinf=0, neginf=0) for x in (means - rough, worst - means))
        unshown = (worst == np.inf) & (means > 0) & (self._worst < np.inf)
        self._anchors.append(_Anchor(levels, error, doubt, reach, unshown))

    def excess(self, levels: np.ndarray) -> np.ndarray:
        (figures, reach), room = self._rough(levels), self.limits - self.floors
        if self._anchors:
            errors, last = [], self._anchors[-1]
            for anchor in self._anchors:
                fewer = self._teams @ (anchor.levels - levels)
                # An error shrinks with the figure itself, as servers are added.
                error = anchor.error * np.exp(np.minimum(self._slopes * fewer, 1))
                errors.append(np.where(anchor.unshown & (fewer >= 0), np.inf, error))
            figures = figures + np.max(errors, axis=0)
            # With the same customers, a difference has about the variance by which its two terms' differ.
            doubt = np.sqrt(last.reach**2 + np.abs(reach**2 - last.rough_reach**2) / 2)
            room = room - np.minimum(self._margin * doubt, room / 2)
        with np.errstate(all="ignore"):
            return np.asarray(np.where(self.judged, (figures - self.floors) / room, 0))

    @property
    def _margin(self) -> float:
        """With more parts, it takes more for all to pass at once."""
        return _MARGIN + _MARGIN_PER_DOUBLING * math.log2(
            max(self.judged[[duty.asked for duty in self.duties]].sum() / _FEW_PARTS, 1)
        )

    def _rough(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The figures, and how far their intervals reach on the worse side."""
        summary = self.trials.rough(levels)
        if summary is None:
            return np.full_like(self.floors, np.inf), np.zeros_like(self.floors)
        means, _, worst = self._signed(summary)
        with np.errstate(invalid="ignore"):
            return np.where(np.isnan(means), self.floors, means), np.nan_to_num(worst - means, posinf=0)

    def _signed(self, summary: Summary) -> np.ndarray:
        """The means, and the better and the worse end of each interval."""

        def signed(sign: int, found: Estimate) -> np.ndarray:
            return sign * np.array([found.mean, *(found.low, found.high)[::sign]])

        return np.stack([signed(duty.sign, duty.figure.by_part(summary)) for duty in self.duties], axis=1)
