"""How long the stages of a command have left, in words."""

import dataclasses
import math
import weakref
from collections.abc import Sequence

from jaxsim.core.progress import DRAWING, Stage

_ENOUGH_TO_JUDGE, _WORTH_SAYING, _LONG_SECONDS = 1, 5, 60


@dataclasses.dataclass
class _Timing:
    """A stage's seconds of work, and how much it had `done` when it last advanced, `at` so many of them."""

    seconds: float = 0
    done: float = 0
    at: float = 0


class Forecast:
    """Judges a stage by its own pace, and until it has one by its predicted steps.

    Args:
        cores: those that share the steps, or None for a device whose speed cannot be predicted.
    """

    def __init__(self, cores: int | None) -> None:
        self.cores = cores
        # A stage may be left and entered again, so its timing lasts as long as it does.
        self._timings = weakref.WeakKeyDictionary[Stage, _Timing]()

    def observe(self, stages: Sequence[Stage], seconds: float) -> None:
        """Note where `stages` stand, after so many more seconds of work."""
        for stage in stages:
            timing = self._timings.setdefault(stage, _Timing())
            timing.seconds += seconds
            if (done := stage.done - stage.resumed) > timing.done:
                timing.done, timing.at = done, timing.seconds

    def sentences(self, stages: Sequence[Stage]) -> list[str]:
        """One for each of the stages that were last observed."""
        found, drawing = list[str](), 0.0
        for stage in reversed(stages):
            count = f"{stage.done:,.0f} of {stage.total:,.0f} {stage.unit}" if stage.unit else ""
            seconds, words = self._by_pace(stage, drawing) or self._by_steps(stage)
            facts = ", ".join(filter(None, (count, words)))
            advice = " For less, give a smaller -n." * (stage.doing == DRAWING and seconds > _LONG_SECONDS)
            found.insert(0, f"{stage.doing}{': ' * bool(facts)}{facts}.{advice}")
            drawing = seconds if stage.doing == DRAWING and self._has_pace(stage) else drawing
        return found

    def _has_pace(self, stage: Stage) -> bool:
        return self._timings[stage].at >= _ENOUGH_TO_JUDGE

    def _by_pace(self, stage: Stage, drawing: float) -> tuple[float, str] | None:
        """What is left, in seconds and in words. `drawing` is what the draws inside it have left, or 0."""
        timing = self._timings[stage]
        rest, since = stage.total - stage.done, timing.seconds - timing.at
        if not stage.total or stage.unit and not rest:
            return 0, ""
        if drawing and stage.unit:
            pace = (timing.seconds + drawing) / (timing.done + 1)
            seconds = drawing + (rest - 1) * pace
        elif self._has_pace(stage):
            pace = timing.at / timing.done
            seconds = rest * pace - since
        else:
            return None
        if seconds <= 0:
            return 0, "taking longer than predicted"
        words = f"{'up to ' * stage.may_end_early}about {in_words(seconds)} left"
        if stage.may_follow:
            words += f", and up to about {in_words(stage.may_follow * stage.total * pace)} more if it fails"
        return seconds, words

    def _by_steps(self, stage: Stage) -> tuple[float, str]:
        """A step's cost varies tenfold between models, so a short prediction is not worth saying."""
        each = stage.steps * stage.seconds_per_step / (self.cores or math.inf)
        seconds = (stage.total - stage.resumed) * each - self._timings[stage].seconds
        if seconds < _WORTH_SAYING:
            return 0, "too early to say for how long"
        return (
            seconds,
            f"very roughly {in_words(seconds)} left{' unless it ends early' * stage.may_end_early}",
        )


def in_words(seconds: float) -> str:
    units = (86400, "day"), (3600, "hour"), (60, "minute")
    size, unit = next((unit for unit in units if seconds > 2 * unit[0]), (1, "second"))
    count = max(round(float(f"{seconds / size:.2g}")), 1)
    return f"{count:,} {unit}{'s' * (count > 1)}"
