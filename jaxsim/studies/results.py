"""One quantity at one place, with its estimates and any verdict on it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jaxsim.core.estimate import Estimate
from jaxsim.estimators.performance import QUANTILES
from jaxsim.estimators.summary import OF_POOLS, Summary
from jaxsim.service import ServiceNetwork
from jaxsim.studies.subjects import TIMES, Figure
from jaxsim.studies.targets import NO, UNCLEAR, YES, Target, overall


class Result(NamedTuple):
    """It holds estimates alone, and no draws.

    Attributes:
        mean: the figure itself, or None where it would mean nothing.
        about, facts, chances: as its `Measure` has them.
        parts: the same in each part of the period, by name, if that was asked for.
        achieved: the figure that the verdict rests on.
    """

    figure: Figure
    mean: Estimate | None
    quantiles: Mapping[float, Estimate] = {}
    about: str = ""
    facts: Mapping[str, Any] = {}
    chances: Mapping[str, Estimate] = {}
    parts: Mapping[str, "Result"] = {}
    target: Target | None = None
    achieved: Estimate | None = None
    verdict: str | None = None

    @classmethod
    def of_runs(
        cls,
        summary: Summary,
        net: ServiceNetwork,
        figure: Figure,
        target: Target | None,
        parts: Sequence[str],
    ) -> "Result":
        def read(part: int | None, target: Target | None) -> Result:
            found = cls(figure, mean := figure.read(summary, part))
            comes = (
                not math.isnan(mean.mean) or figure.applies(net)[slice(None) if part is None else part].any()
            )
            return found.judged(target, mean) if target and comes else found

        in_parts = target if target and target.subject and target.subject.every_part and parts else None
        shares = QUANTILES if figure.quantity in TIMES and figure.share is None else ()
        whole = read(None, None if in_parts else target)._replace(
            quantiles={share: figure._replace(share=share).read(summary) for share in shares},
            parts={name: read(part, in_parts) for part, name in enumerate(parts)},
            target=target,
        )
        if verdicts := [one.verdict for one in whole.parts.values() if one.verdict]:
            return whole._replace(achieved=whole.parts[str(whole.worst)].mean, verdict=overall(verdicts))
        return whole

    def judged(self, target: Target, achieved: Estimate) -> "Result":
        return self._replace(target=target, achieved=achieved, verdict=target.verdict(achieved))

    @property
    def worst(self) -> str | None:
        """The part that decides the verdict, or else that with the highest figure or lowest service."""
        lowest = self.target.above if self.target else self.figure.quantity in ("service_level", "throughput")
        badness = {
            name: (
                (None, YES, UNCLEAR, NO).index(one.verdict),
                math.inf if math.isnan(mean) else -mean if lowest else mean,
            )
            for name, one in self.parts.items()
            if one.mean and (not math.isnan(mean := float(one.mean.mean)) or one.verdict)
        }
        return max(badness, key=badness.__getitem__, default=None)

    @property
    def is_bound(self) -> bool:
        """Whether the verdict is unclear because its figure is only a lower bound."""
        return self.verdict == UNCLEAR and bool(self.achieved and self.achieved.high == math.inf)

    def entries(self) -> list[dict[str, Any]]:
        """For JSON: one for the whole period, and one for each of `parts`."""

        def interval(found: Estimate) -> dict[str, Any]:
            return {"value": found.mean, "low": found.low, "high": found.high}

        quantity, _, place, kind = self.figure
        where = {"station": None, "pool": place} if quantity in OF_POOLS else {"station": place}
        return [
            {"quantity": self.figure.name, **where, "class": kind, "part": part, **one.facts}
            | (one.mean._asdict() if one.mean else dict.fromkeys(Estimate._fields))
            | {"quantiles": {str(share): interval(found) for share, found in one.quantiles.items()}}
            | {name.replace(" ", "_"): interval(chance) for name, chance in one.chances.items()}
            | ({"achieved": one.achieved._asdict(), "meets": one.verdict} if one.achieved else {})
            for part, one in self._with_parts()
        ]

    def rows(self) -> list[dict[str, Any]]:
        """The same, flat, for a CSV file or a frame."""
        return [
            ({"part": part} if self.parts else {})
            | {**one.facts, **(one.mean._asdict() if one.mean else {})}
            | {f"quantile {share:g}": found.mean for share, found in one.quantiles.items()}
            | {name: chance.mean for name, chance in one.chances.items()}
            | ({"achieved": one.achieved.mean, "meets": one.verdict} if one.achieved else {})
            for part, one in self._with_parts()
        ]

    def _with_parts(self) -> list[tuple[int | None, "Result"]]:
        return [(None, self), *enumerate(self.parts.values())]
