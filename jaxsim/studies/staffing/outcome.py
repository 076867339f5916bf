"""What runs show of a plan."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsim.core.estimate import Estimate
from jaxsim.estimators.summary import Summary
from jaxsim.studies.staffing.duties import Duty
from jaxsim.studies.subjects import USES
from jaxsim.studies.targets import overall


class Outcome(NamedTuple):
    """A plan, and what runs that had no part in choosing it show.

    Attributes:
        levels: [team, part].
        by_duty: [duty, part], each verdict, or None where there is nothing to judge.
    """

    levels: np.ndarray
    summary: Summary
    by_duty: np.ndarray

    @classmethod
    def of(
        cls, duties: Sequence[Duty], judged: np.ndarray, levels: np.ndarray, summary: Summary
    ) -> "Outcome":
        def verdict(duty: Duty, found: Estimate) -> str | None:
            # Where others do all the work, a team may have nobody on duty to be busy.
            return (
                None if duty.figure.quantity in USES and np.isnan(found.mean) else duty.target.verdict(found)
            )

        verdicts = [
            [verdict(duty, Estimate(*row)) for row in np.transpose(duty.figure.by_part(summary))]
            for duty in duties
        ]
        return cls(levels, summary, np.where(judged, np.array(verdicts, object), np.array(None)))

    @property
    def verdicts(self) -> list[str | None]:
        """For each part."""
        return [overall(list(own)) if any(own) else None for own in self.by_duty.T]

    @property
    def verdict(self) -> str:
        return overall(list(self.by_duty.ravel()))
