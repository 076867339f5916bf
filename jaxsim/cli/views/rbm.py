"""Reflected Brownian motion at the command line."""

from collections.abc import Mapping
from typing import Any

from jaxsim.cli.view import Measure, View
from jaxsim.io.results.fields import Fields


class ReflectedView(View):
    takes = {"tolerance": None}
    default_draws = 1000

    def facts(self) -> Mapping[str, Any]:
        model = self.model
        return {
            "drift": model.drift,
            "variance": model.free.deviation**2,
            "spare capacity": model.spare_capacity,
        }

    def measures(self, fields: Fields) -> list[Measure]:
        return [Measure("workload", fields["workload"], "the stationary state")]
