"""What every way of showing a plan needs."""

from typing import NamedTuple

import numpy as np

from jaxsim.cli.service.tables import part_names
from jaxsim.cli.staffing.planning import Staffing
from jaxsim.cli.staffing.team import Duty
from jaxsim.io.tables.column import SECONDS
from jaxsim.service import ServiceNetwork


class Rota(NamedTuple):
    """A staffing, and its model's unit of time."""

    staffing: Staffing
    unit: str | None

    @property
    def net(self) -> ServiceNetwork:
        return self.staffing.team.staffed(self.staffing.outcome.levels)

    @property
    def parts(self) -> list[str]:
        return part_names(self.net, self.unit) if self.net.parts > 1 else ["always"]

    @property
    def panels(self) -> int:
        return 1 + len(self.staffing.duties)

    def label(self, duty: Duty) -> str:
        own = duty.figure.place == self.staffing.team.name
        return (duty.figure._replace(place=None) if own else duty.figure).label

    def rates(self) -> np.ndarray:
        return self.staffing.team.demand()[0] * (SECONDS["hours"] / SECONDS[self.unit] if self.unit else 1)

    def server_time(self, levels: np.ndarray) -> float:
        """In one period. Without one it is NaN."""
        return float(levels.sum() * (np.nan if self.net.period is None else self.net.period / self.net.parts))

    def server_hours(self, levels: np.ndarray) -> float | None:
        return self.server_time(levels) * SECONDS[self.unit] / SECONDS["hours"] if self.unit else None
