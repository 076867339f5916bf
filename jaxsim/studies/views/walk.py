"""A random walk: its all-time maximum, with --alpha over a curved boundary."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jax import Array

from jaxsim import api
from jaxsim.core.draws import Draws
from jaxsim.core.options import Options
from jaxsim.io.results.fields import Fields
from jaxsim.studies.views.base import Measure, View
from jaxsim.walks import SAMPLERS, Power, RandomWalk


class WalkView(View):
    kind = "walk"
    takes = {"alpha": None}
    row = "coordinate"

    @property
    def _boundary(self) -> Power | None:
        return None if self.settings["alpha"] is None else Power(self.settings["alpha"])

    def facts(self) -> Mapping[str, Any]:
        walk = self.model
        facts = {"mean step": walk.means, "variance": np.array([law.variance for law in walk.laws])}
        return facts if isinstance(walk.step, tuple) else {name: fact[0] for name, fact in facts.items()}

    def check(self) -> str:
        SAMPLERS[RandomWalk]["sample_maximum"](self.model, Options(), self._boundary)
        return "The maximum is finite."

    def draw(self, key: Array, n: int, **options: Any) -> Draws:
        return api.sample_maximum(key, self.model, n, boundary=self._boundary, **options)

    def measures(self, fields: Fields) -> list[Measure]:
        maximum, spread = fields["maximum"], np.sqrt(self.facts()["variance"])
        return [
            Measure("maximum", maximum, "the all-time maximum", chances={"at 0": maximum == 0}, size=spread),
            Measure("argmax", fields["argmax"], "the step that reaches it"),
        ]
