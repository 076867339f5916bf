"""A plan on the days of the log that its model was fitted to."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxsim.core.errors import ModelError, UnfinishedError
from jaxsim.io.models.fitted import fitted_of
from jaxsim.studies.replaying import Replay, replay
from jaxsim.studies.run import Run
from jaxsim.studies.staffing.duties import Duty
from jaxsim.studies.targets import answer_time


def replayed(model: Any, duties: Sequence[Duty], run: Run) -> Replay | str:
    """Or a sentence on why not, which is empty for a model that never had a log."""
    if (fitted := fitted_of(model)) is None or fitted.replay is None:
        return ""
    within = answer_time([duty.target for duty in duties])
    try:
        return replay(run.key, model, answer_within=within, level=run.level, **run.options)
    except (ModelError, UnfinishedError) as error:
        return f"The plan cannot be replayed on its log. {error}"


def days_missed(found: Replay, duties: Sequence[Duty]) -> list[str] | None:
    """Those whose figure for the whole day misses a target. None for a quantile, which days do not have."""
    missed = np.zeros(len(found.days), bool)
    for duty in (duty for duty in duties if duty.asked):
        if duty.figure.share is not None:
            return None
        figures = duty.figure.by_part(found.by_day).mean
        missed |= duty.sign * figures > duty.sign * duty.target.limit
    return [day for day, misses in zip(found.days, missed, strict=True) if misses]
