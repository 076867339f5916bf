"""Service networks: their loads, and draws of those that `sample` takes. `jaxsim measure` has the rest."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from jax import Array

from jaxsim.core.draws import Draws
from jaxsim.core.words import number
from jaxsim.io.results.fields import Fields
from jaxsim.queues import QueueNetwork
from jaxsim.service.measuring import offering_a_horizon
from jaxsim.service.model.loads import loads_of
from jaxsim.service.model.stability import check_stable
from jaxsim.service.sampling import drawn_as
from jaxsim.service.steady_state.start import NoExactStart, core_of
from jaxsim.studies.units import part_names, unit_of
from jaxsim.studies.views.base import Breakdown, Measure, Network, View
from jaxsim.studies.views.centre import CentreView
from jaxsim.studies.views.queue import QueueView


class ServiceView(View):
    kind = "queue"
    takes = {"time": None}
    seconds_per_step = 4e-8

    def __init__(self, model: Any, settings: Mapping[str, Any]) -> None:
        super().__init__(model, {name: value for name, value in settings.items() if value is not None})
        self.loads = loads_of(model)

    @functools.cached_property
    def _drawn(self) -> View:
        model = drawn_as(self.model)
        return QueueView(model, {}) if isinstance(model, QueueNetwork) else CentreView(model, self.settings)

    def facts(self) -> Mapping[str, Any]:
        """Means over the period."""
        flows, work, servers = (
            x.mean(axis=0) for x in (self.loads.flows, self.loads.work, self.loads.servers)
        )
        served = (self.loads.flows * self.loads.services).mean(axis=0).sum(axis=0)
        return {
            "servers": servers,
            "arrival rate": flows.sum(axis=0),
            "mean service": _ratio(served, flows.sum(axis=0)),
            "load": _ratio(work.sum(axis=0), servers),
        }

    def breakdowns(self) -> Iterator[Breakdown]:
        net, work, servers = self.model, self.loads.work, self.loads.servers
        if net.classes:
            loads = _ratio(work.mean(axis=0), servers.mean(axis=0, keepdims=True))
            yield Breakdown("class", [kind.name for kind in net.classes], net.names, loads)
        if net.parts > 1:
            yield Breakdown(
                "part", part_names(net, unit_of(net)), net.names, _ratio(work.sum(axis=1), servers)
            )
        if net.pools:
            # A station with a choice of pools is taken to use them in proportion to their sizes.
            levels = np.minimum(net.by_part(net.teams).mean(axis=0), 1e18)
            loads = (work.mean(axis=0).sum(axis=0) / (net.serving @ levels) @ net.serving)[: len(net.pools)]
            yield Breakdown("pool", [pool.name for pool in net.pools], ["load"], loads[:, None])

    def verdict(self) -> str:
        with offering_a_horizon():
            check_stable(self.model)
            try:
                core_of(self.model)
            except NoExactStart:
                return (
                    "The model is valid. Its loads count those who would be lost or give up, and no time "
                    "spent blocked or waiting on a kept server. Run it with jaxsim measure."
                )
        return "The model is stable. Run it with jaxsim measure."

    def check(self) -> str:
        return self._drawn.check()

    def draw(self, key: Array, n: int, **options: Any) -> Draws | Sequence[Draws]:
        return self._drawn.draw(key, n, **options)

    def measures(self, fields: Fields) -> Sequence[Measure]:
        return self._drawn.measures(fields)

    def notes(self, fields: Fields) -> Sequence[str]:
        return self._drawn.notes(fields)

    def network(self) -> Network:
        net, flows, facts = self.model, self.loads.flows.mean(axis=0), self.facts()
        routed = sum(flow[:, None] * net.routing(kind) for kind, flow in enumerate(flows))
        captions = [
            "unlimited"
            if servers == np.inf
            else f"{number(servers, 3)} server{'s' * (servers != 1)}, load {load:.2f}"
            for servers, load in zip(facts["servers"].tolist(), facts["load"], strict=True)
        ]
        inflow = self.loads.entering.mean(axis=0).sum(axis=0)
        return Network(_ratio(routed, flows.sum(axis=0)[:, None]), inflow, captions)


def _ratio(x: Any, y: np.ndarray) -> np.ndarray:
    """x / y, which is 0 wherever x is."""
    with np.errstate(all="ignore"):
        return np.where(x > 0, x / y, 0.0)
