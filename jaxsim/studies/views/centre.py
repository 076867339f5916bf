"""Exact draws of a call centre: its state, and one customer's trip."""

from typing import Any

from jax import Array

from jaxsim import api
from jaxsim.core.batch import run
from jaxsim.core.draws import Draws
from jaxsim.core.numbers import afresh
from jaxsim.core.options import Options
from jaxsim.io.results.fields import Fields
from jaxsim.service.centre.tasks import centre_task
from jaxsim.studies.units import duration, unit_of
from jaxsim.studies.views.base import Measure, View
from jaxsim.studies.views.outliers import Outliers


class CentreView(View):
    def draw(self, key: Array, n: int, **options: Any) -> list[Draws]:
        if self.model.parts > 1 and "time" not in self.settings:
            verbs: list[Any] = [api.sample, api.sample_sojourn]
            return self.in_turn(verbs, key, n, **options)
        checked = Options.read(options)
        task = centre_task(afresh(self.model), checked, self.settings.get("time", 0.0))
        return self.as_two(run(key, n, task.picking(lambda values: (values.state, values.trip)), checked))

    def measures(self, fields: Fields) -> list[Measure]:
        servers, counts, served = (
            self.model.teams[0].astype(int).reshape(1),
            fields["customers"],
            fields["served"],
        )
        busy, gone = {"all busy": counts >= servers[None]}, {"not served": ~served}
        outliers, about = Outliers(self.model, len(served)), "customers waiting or in service"
        found = [
            Measure(
                "customers", counts, about, {"servers": servers}, busy, shortfall=outliers.number("customers")
            ),
            Measure("in_line", fields["in_line"], "customers waiting", shortfall=outliers.number("in_line")),
        ]
        if served.sum() > 1:
            about, size = "wait of those who are served", fields["sojourn"].mean()
            found.append(Measure("wait", fields["station_wait"], about, among=served[:, None], size=size))
        about, shortfall = "a customer's time until leaving in any way", outliers.time("customers", False)
        return [*found, Measure("sojourn", fields["sojourn"], about, chances=gone, shortfall=shortfall)]

    def notes(self, fields: Fields) -> list[str]:
        if self.model.parts == 1:
            return []
        if "time" in self.settings:
            time = duration(self.settings["time"], unit_of(self.model))
            return [f"The state and the arrival are at time {time} of the period."]
        return [
            "The state is that at the start of the period, and the customer a typical one of the whole "
            "period. For both at another time, give --time."
        ]
