"""A figure of `measure` as a row of a sweep."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxsim.cli import summary as sampled
from jaxsim.cli.output import number, percent, with_interval
from jaxsim.cli.service.goal import Goal, Judgement
from jaxsim.cli.service.subject import TIMES, Figure
from jaxsim.cli.service.tables import PERCENTAGES
from jaxsim.cli.sweep import aim_entry, aim_record
from jaxsim.cli.target import NO, UNCLEAR, YES, overall
from jaxsim.core.estimate import Estimate
from jaxsim.estimators.performance import QUANTILES
from jaxsim.estimators.summary import POOL_UTILISATION, Summary
from jaxsim.service import ServiceNetwork


class MeasuredRow(NamedTuple):
    """A figure over the whole period, and perhaps in each part of it.

    Attributes:
        goal: the target, if this figure is under it. With `parts`, it is they that are judged.
        parts: by name.
    """

    figure: Figure
    goal: Goal | None
    whole: Judgement
    parts: dict[str, Judgement]
    quantiles: dict[float, Estimate]

    @classmethod
    def of(
        cls, summary: Summary, net: ServiceNetwork, figure: Figure, goal: Goal | None, parts: Sequence[str]
    ) -> "MeasuredRow":
        def read(part: int | None, goal: Goal | None) -> Judgement:
            if goal is None:
                return Judgement(figure.read(summary, part), None)
            return goal.judge(summary, net, figure, part)

        by_part = goal is not None and goal.subject.every_part and bool(parts)
        shares = QUANTILES if figure.quantity in TIMES and figure.share is None else ()
        return cls(
            figure,
            goal,
            read(None, None if by_part else goal),
            {name: read(part, goal if by_part else None) for part, name in enumerate(parts)},
            {share: figure._replace(share=share).read(summary) for share in shares},
        )

    @property
    def verdict(self) -> str | None:
        verdicts = [one.verdict for one in (self.whole, *self.parts.values()) if one.verdict]
        return overall(verdicts) if verdicts else None

    @property
    def worst(self) -> tuple[str, Estimate] | None:
        """The part that decides the verdict, or else that with the highest figure or lowest service."""
        lowest = self.goal.above if self.goal else self.figure.quantity in ("service_level", "throughput")

        def badness(name: str) -> tuple[int, float]:
            found, verdict = self.parts[name]
            mean = math.inf if math.isnan(found.mean) else float(-found.mean if lowest else found.mean)
            return (None, YES, UNCLEAR, NO).index(verdict), mean

        names = [name for name, one in self.parts.items() if one.verdict or not math.isnan(one.found.mean)]
        return (name := max(names, key=badness), self.parts[name].found) if names else None

    @property
    def achieved(self) -> Estimate | None:
        if self.verdict is None:
            return None
        return self.worst[1] if self.worst and not self.whole.verdict else self.whole.found

    def cells(self, level: float, every_interval: bool) -> dict[str, str]:
        interval = f"{percent(level)} interval"
        cells = dict(zip((self._statistic, interval), self._texts(self.whole.found), strict=True))
        if not math.isnan(self.whole.found.mean):
            cells |= self._sampled(None, self.quantiles).cells(level, every_interval)
        if self.worst:
            there, reach = self._texts(self.worst[1])
            cells |= {"worst part": self.worst[0], "there": there, "its interval": reach}
        return cells | ({"meets": self.verdict} if self.verdict else {})

    def entries(self) -> list[dict[str, Any]]:
        where = {"class": self.figure.kind}
        if self.figure.quantity == POOL_UTILISATION:
            where |= {"station": None, "pool": self.figure.place}
        return [
            numbers.as_json() | where | {"part": part} | aim_entry(*aim)
            for part, numbers, aim in self._by_part()
        ]

    def records(self) -> list[dict[str, Any]]:
        return [
            ({"part": part} if self.parts else {}) | numbers.as_record() | aim_record(*aim)
            for part, numbers, aim in self._by_part()
        ]

    def curves(self) -> dict[str, Estimate]:
        return {self._statistic: self.whole.found} | ({"worst part": self.worst[1]} if self.worst else {})

    def style(self, axes: Any) -> float | None:
        if self.figure.quantity in PERCENTAGES:
            axes.yaxis.set_major_formatter(lambda share, _: percent(round(share, 12)))
        return self.goal.limit if self.goal else None

    @property
    def _statistic(self) -> str:
        return "mean" if self.figure.share is None else "quantile"

    def _by_part(self) -> list[tuple[int | None, sampled.Summary, tuple[Estimate | None, str | None]]]:
        whole = None, self._sampled(self.whole.found, self.quantiles), (self.achieved, self.verdict)
        parts = (
            (part, self._sampled(found, {}), (found if verdict else None, verdict))
            for part, (found, verdict) in enumerate(self.parts.values())
        )
        return [whole, *parts]

    def _sampled(self, mean: Estimate | None, quantiles: dict[float, Estimate]) -> sampled.Summary:
        """In the layout that the other sweeps have."""
        return sampled.Summary(self.figure.name, self.figure.place, "", {}, mean, quantiles, {})

    def _texts(self, found: Estimate) -> tuple[str, str]:
        scale, sign = (100, "%") if self.figure.quantity in PERCENTAGES else (1, "")
        mean, _, low, high = (scale * float(one) for one in found)
        if math.isnan(mean):
            return "–", "–"
        value, interval = with_interval(mean, low, high)
        return (number(mean) if mean in (0, scale) else value) + sign, interval + sign
