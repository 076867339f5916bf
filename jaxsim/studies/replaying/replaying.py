"""The repeats of a replay, and its record."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxsim.core.errors import ModelError
from jaxsim.core.estimate import Estimate
from jaxsim.core.numbers import non_negative
from jaxsim.core.progress import Stage
from jaxsim.core.words import counted
from jaxsim.estimators.performance import Pooled
from jaxsim.estimators.summary import Summary
from jaxsim.io.models.fitted import ABANDONED
from jaxsim.io.tables.column import SECONDS
from jaxsim.service import ServiceNetwork
from jaxsim.service.engine.plan import Window
from jaxsim.service.forward import Forward
from jaxsim.service.measuring import Study
from jaxsim.service.model.loads import DIVERSIONS
from jaxsim.service.results import REPLAY
from jaxsim.service.steady_state.pairs import SECONDS_PER_STEP
from jaxsim.studies.measuring import Measurement, take_words
from jaxsim.studies.replaying.log import Log, days_in_period, read_log, require_replayable
from jaxsim.studies.replaying.timeline import Timeline
from jaxsim.studies.replaying.unknowns import Unknowns
from jaxsim.studies.run import Run
from jaxsim.studies.units import DAY, duration, flag, unit_of, with_unit
from jaxsim.studies.views import require_kind

_FEWEST_REPEATS, _MOST_REPEATS, _ROWS_IN_ALL = 4, 32, 2**21
# A cell is a class at a station, or in the whole network, in one part. Each has some twenty tallies.
_MOST_CELLS = 2**21
_MOST_EMPTY_AT_FIRST, _GROWTH = 32, 8
_OF_OTHER_RUNS = ("within", "of", "out", "length", "horizon", "warm_up", "lag", "method", "snap")
_ROUNDING = 1e-9


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Replay(Measurement):
    """What `jaxsim measure --replay` shows. Its `summary` is over the model's parts, on the log's days.

    Attributes:
        days: the names of the days that have arrivals.
        by_day: the same figures but for quantiles, with those days as its parts.
    """

    days: list[str]
    by_day: Summary

    def _json(self) -> dict[str, Any]:
        rows = (row for row in self.by_day if row["part"] is not None)
        by_day = [{"day": self.days[row.pop("part")], **row} for row in rows]
        return super()._json() | {"days": self.days, "by_day": by_day}


def replay(
    key: Array,
    model: Any,
    n: int | None = None,
    *,
    answer_within: float | str | None = None,
    level: float = 0.95,
    time_unit: str | None = None,
    **options: Any,
) -> Replay:
    """A fitted model's servers and rules, run on its log's own arrivals and services.

    What the log does not show is drawn from the model's laws, given what it does show. The intervals are of
    that chance alone. The figures are those of the log's days, and not of a steady state.

    Args:
        key: a PRNG key. With one key, every staffing has the same customers.
        model: one that `fit` made, whose servers and rules may have been changed.
        n: the number of repeats. By default from 32 for a short log to 4 for a long one.
        answer_within: the wait that counts as prompt, which may be text such as "20s".
        level: the intervals' confidence.
        time_unit: the unit of the model's times, if no file has said.
        **options: `max_steps`, `progress`, `devices`, `kernel` and `capacity`.

    Returns:
        The figures, by part of the period and by day.
    """
    model = require_kind(with_unit(model, time_unit), "queue", "measure")
    for name in (name for name in _OF_OTHER_RUNS if options.pop(name, None) is not None):
        raise ModelError(
            f"--replay runs the log from its first day to its last, so it takes no {flag(name)}: keep one."
        )
    fitted, net, unit = require_replayable(model), ServiceNetwork.of(model), unit_of(model)
    words = take_words({"answer_within": answer_within}, unit)
    within = non_negative("answer_within", words["answer_within"]) if words else None
    run = Run.read(key, n, None, None, level, {"lanes": 1} | options)
    log, days = read_log(fitted, net), days_in_period(net, unit)
    longest = np.nansum([log.wait, log.service], axis=0).max()
    empty, found = min(1 + int(longest / days / DAY), _MOST_EMPTY_AT_FIRST), None
    while found is None:
        unknowns = Unknowns(Timeline(log, net, days, empty), SECONDS[str(unit)])
        found, empty = _repeats(run, unknowns, within), empty * _GROWTH
    summary, by_day = found
    cautions = [*summary.cautions, *_cautions(log, net, unknowns.spread)]
    facts = {"kind": "queue", "n": summary.runs, **run.identity(model), **words, "method": REPLAY}
    facts |= {"length": summary.length, "promise": summary.promise, "time_unit": unit, "cautions": cautions}
    facts |= {"lag": None, "warm_up_needed": None, "station": fitted.station, "arrivals": len(log.arrival)}
    return Replay(summary, None, net, unit, run, facts, log.day_names(unknowns.timeline.days), by_day)


def _repeats(run: Run, unknowns: Unknowns, answer_within: Any) -> tuple[Summary, Summary] | None:
    """By part and by day; or None if the timeline needs more empty periods."""
    line, net = unknowns.timeline, unknowns.timeline.net
    cells = line.parts * len(net.kinds) * (len(net.stations) + 1)
    if cells > _MOST_CELLS:
        raise ModelError(
            f"The log's days, with those in which customers are still there, make {line.parts:,} parts of "
            f"{duration(line.seconds, 'seconds')}, and a replay of this model holds "
            f"{_MOST_CELLS * line.parts // cells:,}: fit fewer days, or give fit a longer --step."
        )
    n = run.n or int(np.clip(_ROWS_IN_ALL / max(len(line.ticks), cells), _FEWEST_REPEATS, _MOST_REPEATS))
    whole = line.network(unknowns.unit)
    forward = Forward.of(whole, answer_within, True)._replace(trace=unknowns.trace(np.random.default_rng(0)))
    task = forward.task(
        Window(0.0, whole.period, whole.period), forward.slots(run.checked, whole.period), "Fit fewer days"
    )
    by_part, by_day = Pooled(net), Pooled(net, levels=line.daily_levels)
    with run.counting(
        Stage("Replaying the log", n, "repeats", seconds_per_step=SECONDS_PER_STEP)
    ) as progress:
        for repeat in range(n):
            plan = task.plan._with(trace=unknowns.trace(np.random.default_rng([run.seed, repeat])))
            study = Study(whole, REPLAY, task._replace(plan=plan), forward.rate * whole.period, run.checked)
            tallies = jax.device_get(
                study.runs(run.key, 1, offset=repeat, progress=progress(repeat, 1)).value
            )
            if line.is_too_short(tallies):
                return None
            by_part.add(line.by_part(tallies))
            by_day.add(line.by_day(tallies))
    return _summary(by_part, run.level, False), _summary(by_day, run.level, len(line.days) == 1)


def _summary(pooled: Pooled, level: float, with_its_one_part: bool) -> Summary:
    def table(found: Estimate) -> Estimate:
        """A figure that is the same in every repeat has no interval, in spite of rounding."""
        same = found.high - found.low <= _ROUNDING * found.mean
        fields = np.where(same, np.stack([found.mean, 0 * found.mean, found.mean, found.mean]), found)
        return Estimate(*np.repeat(fields, 1 + with_its_one_part, axis=1))

    summary = pooled.summary(level)
    with np.errstate(invalid="ignore"):
        return summary._with(
            tables=jax.tree.map(table, summary.tables, is_leaf=lambda x: isinstance(x, Estimate))
        )


def _cautions(log: Log, net: ServiceNetwork, spread: int) -> list[str]:
    patient = np.array([laws[log.station] is None for laws in net.laws("patience")])
    served = np.sum(patient[log.kind] & (log.outcome == ABANDONED))
    sentences = {
        f"The model has no patience for {counted(served, 'customer')} who gave up in the log, so here they "
        "wait and are served.": served,
        f"The log's stamps are whole multiples of {duration(spread, 'seconds')}, so each arrival is at a "
        "random time within that.": spread,
        "Those whom if_lost or if_abandoned sends on come on top of the log's arrivals, which already hold "
        "any who really tried again. Their later services are drawn.": any(
            net.uses(key).any() for key in DIVERSIONS
        ),
    }
    return [sentence for sentence, applies in sentences.items() if applies]
