"""The stationary spread."""

from collections.abc import Mapping
from typing import Any

from jaxsim.io.results.fields import Fields
from jaxsim.studies.views.base import Measure, View


class SpreadView(View):
    kind = "spread-diffusion"

    def facts(self) -> Mapping[str, Any]:
        model = self.model
        facts = {"drift": model.drift, "variance": model.variance, "jump rate": model.jump_rate}
        if model.jump_rate > 0:
            facts["mean log growth of a jump"] = model.jump.log_growth
        if model.is_stable:
            facts |= {"tail exponent": model.tail_exponent} if model.jump_rate > 0 else {}
            facts |= {"finite mean": model.has_finite_mean, "finite variance": model.has_finite_variance}
        return facts

    def measures(self, fields: Fields) -> list[Measure]:
        return [Measure("spread", fields["spread"], "the stationary spread", no_mean=self._why_no_mean())]

    def _why_no_mean(self) -> str:
        if self.model.has_finite_variance:
            return ""
        tail = f"The spread's tail exponent is {self.model.tail_exponent:.3g}"
        if self.model.has_finite_mean:
            return f"{tail}, so its variance is infinite and an interval for its mean would mean nothing."
        return f"{tail}, so its mean is infinite and only quantiles are shown."
