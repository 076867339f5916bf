"""The runs of `measure`, pooled as they come."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jax import Array

from jaxsim.core.errors import ModelError
from jaxsim.core.estimate import Estimate
from jaxsim.core.program import default_lanes, first_device
from jaxsim.core.progress import announce
from jaxsim.core.words import did_you_mean, listed, quoted
from jaxsim.estimators.performance import QUANTILES, Pooled
from jaxsim.estimators.summary import Labels, Summary
from jaxsim.io.models.section import key_name
from jaxsim.io.results.fields import Fields, fields_of, join, run_columns
from jaxsim.io.results.store import write_columns, write_npz
from jaxsim.service import ServiceNetwork
from jaxsim.service.measuring import DEFAULT_EVENTS, LEAST_RUNS, Study, prepare, warm_up_needed
from jaxsim.service.results import EXACT_START, WARMED_UP, Tallies
from jaxsim.service.steady_state.pairs import SECONDS_PER_STEP
from jaxsim.studies.findings import Findings
from jaxsim.studies.run import MOST_NUMBERS, Progress, Run
from jaxsim.studies.units import read_times, unit_of, with_unit
from jaxsim.studies.views import require_kind

USUAL_AIMS = ("customers", "wait", "sojourn")
_TIMES = ("length", "horizon", "warm_up", "answer_within", "lag")
# A run costs about an event for every so many numbers that it returns, which counts if it is short.
_NUMBERS_PER_EVENT = 8
_NUMBERS_PER_CHUNK, _EVENTS_PER_CHUNK = 2**23, 2**25
# Past so many events in all, a steady state has fewer runs by default, down to the second.
_MOST_EVENTS, _FEWEST_RUNS = 2**28, 32
# On a CPU a chunk is pairs of so many runs. On an accelerator it fills the lanes, within so many numbers.
_CPU_ROUND, _NUMBERS_PER_WIDE_CHUNK = 64, 2**27


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Measurement(Findings):
    """What `jaxsim measure` shows.

    Attributes:
        summary: the figures, with their `promise`. `get("wait", "doctor")` gives one of them.
        warm_up_needed: when 95% of runs from empty have forgotten their start, if that is known.
    """

    summary: Summary
    warm_up_needed: float | None
    net: ServiceNetwork
    unit: str | None
    run: Run
    facts: Mapping[str, Any]

    def rows(self) -> list[dict[str, Any]]:
        marks = self.marks
        return [row | marks for row in self.summary.rows()]

    def _models(self) -> Sequence[Any]:
        return [self.net]

    def _json(self) -> dict[str, Any]:
        return {**self.facts, "level": self.run.level, "results": list(self.summary)}


def measure(
    key: Array,
    model: Any,
    n: int | None = None,
    *,
    within: float | str | None = None,
    of: str | None = None,
    out: str | os.PathLike[str] | None = None,
    restart: bool = False,
    replay: bool = False,
    level: float = 0.95,
    time_unit: str | None = None,
    **options: Any,
) -> Measurement:
    """Runs of a network, as many as a precision needs, summarised in memory that does not grow with them.

    A pilot on a key of its own fixes the number of runs, so stopping adds no bias.

    Args:
        key: a PRNG key. The runs are those that the verb `measure` makes from it.
        model: a `ServiceNetwork` or a `QueueNetwork`.
        n: the number of runs. By default they have about ten million events in all.
        within: in place of `n`, the half-width wanted of the intervals, as 0.05 or "2%".
        of: the figure that `within` aims at, such as "abandoned at doctor". By default the counts, the wait
            and the sojourn.
        out: a .npz or .csv file for each run's tallies. A call that is cut short goes on when it is repeated.
        restart: whether to discard what such a call left.
        replay: whether to run a fitted model on its log's own customers. The record is then a `Replay`.
        level: the intervals' confidence.
        time_unit: the unit of the model's times, if no file has said.
        **options: the verb's `length`, `horizon`, `warm_up`, `answer_within` and `lag`, which may be text
            such as "8 h"; its `method` and `snap`; and `max_steps`, `progress`, `lanes`, `devices`,
            `kernel` and `capacity`.

    Returns:
        The figures.
    """
    if replay:
        # Its record is built on this module's.
        from jaxsim.studies import replaying

        options |= {"within": within, "of": of, "out": out}
        return replaying.replay(key, model, n, level=level, time_unit=time_unit, **options)
    model = require_kind(with_unit(model, time_unit), "queue", "measure")
    words = take_words(options, unit := unit_of(model))
    run = Run.read(key, n, within, of, level, options)
    run.require_aim()
    runs = Runs(study := prepare(model, run.checked, **words))
    identity = run.identity(model) | words | {"method": study.method}
    run = run.storing(out, (".csv", ".npz"), identity, restart)
    if within is not None:
        n = run.size_for(runs, aims_of(runs.summary(run, None), of))
    n = n or runs.default_size
    if run.checkpoint and n > runs.most_stored:
        raise ModelError(
            f"--out can hold {runs.most_stored:,} runs of this model, and there would be {n:,}: ask for "
            "fewer with -n, or keep the figures alone with --json."
        )
    pooled, kept = Pooled(study.net), []
    for part in run.chunks(runs, n, ""):
        pooled.add(Tallies.stored(study.method, part))
        kept += [part] * bool(run.checkpoint)
    summary = pooled.summary(level)
    needed = warm_up_needed(study.net) if study.method == EXACT_START else summary.warm_up_needed
    facts = {"kind": "queue", "n": n, **identity, "length": summary.length, "promise": summary.promise}
    facts |= {
        "time_unit": unit,
        "cautions": summary.cautions,
        "lag": runs.window.get("lag"),
        "warm_up_needed": needed,
    }
    facts |= {"warm_up": runs.window["warm_up"]} if study.method == WARMED_UP else {}
    found = Measurement(summary, needed, study.net, unit, run, facts)
    if out is not None and run.checkpoint:
        _write_runs(Path(out), join(kept), study, facts | found.marks | {"names": model.names})
        run.checkpoint.discard()
    return found


def take_words(options: dict[str, Any], unit: str | None) -> dict[str, Any]:
    """The keywords of `prepare` that were given, which are removed from `options`."""
    times = read_times(unit, **{name: options.pop(name, None) for name in _TIMES})
    return times | {
        name: word for name in ("method", "snap") if (word := options.pop(name, None)) is not None
    }


def _write_runs(path: Path, fields: Fields, study: Study, facts: dict[str, Any]) -> None:
    if path.suffix.lower() == ".npz":
        write_npz(path, fields, facts | {"classes": [kind.name for kind in study.net.kinds]})
    else:
        write_columns(path, run_columns(fields, study.net, study.method))


@dataclasses.dataclass
class Runs:
    """The `Experiment` of runs."""

    study: Study
    unit, pilot_size, margin, step, seconds_per_step = "runs", 128, 1.3, 128, SECONDS_PER_STEP

    @property
    def events_charged(self) -> float:
        return max(float(self.study.events), self.study.forward.cost.width / _NUMBERS_PER_EVENT)

    @property
    def default_size(self) -> int:
        runs = self.study.effort * DEFAULT_EVENTS / self.events_charged
        least, most_events = LEAST_RUNS, self.study.effort * _MOST_EVENTS if self.study.lag else np.inf
        # Such runs are long only because the model is slow to forget, and each is then precise by itself.
        while least > _FEWEST_RUNS and least * self.events_charged > most_events:
            least //= 2
        return max(least, round(runs / self.step) * self.step)

    @property
    def most_stored(self) -> int:
        return MOST_NUMBERS // 2 // self.study.forward.cost.width

    @property
    def window(self) -> dict[str, float]:
        """The time that a run measures, and the lag or warm-up that a steady state's has."""
        study, name = self.study, "warm_up" if self.study.method == WARMED_UP else "lag"
        return {"length": study.length} | ({} if study.lag is None else {name: float(study.lag)})

    def next_size(self, run: Run, n: int, done: int, steps: int, width: int) -> int:
        """A small remainder would need another program, so the last chunk takes it."""
        cost, device = self.study.forward.cost, first_device(run.checked.devices)
        lanes = _CPU_ROUND if cost.masked else 1
        if device.platform != "cpu":
            lanes = max(min(default_lanes(device), _NUMBERS_PER_WIDE_CHUNK // cost.width) // 2, 1)
        rounds = min(_NUMBERS_PER_CHUNK / cost.width, _EVENTS_PER_CHUNK / float(cost.steps)) / lanes
        size = lanes * 2 * max(int(rounds / 2), 1)
        return size if done + size < n - lanes // 2 else n - done

    def chunk(self, run: Run, first: int, size: int, progress: Progress) -> Fields:
        draws = self.study.runs(run.key, size, offset=first, progress=progress)
        return fields_of(draws.value) | {"steps": np.asarray(draws.steps)}

    def pooled(self, run: Run, n: int | None, label: str = "", groups: int = 0) -> Pooled:
        """`n` runs, or else those of the pilot."""
        pooled = Pooled(self.study.net, groups)
        run = dataclasses.replace(run, checkpoint=None) if n and n > self.most_stored else run
        for part in run.chunks(self, n, label):
            pooled.add(Tallies.stored(self.study.method, part))
        return pooled

    def summary(self, run: Run, n: int | None, shares: Sequence[float] = (), label: str = "") -> Summary:
        """The checkpoint holds the runs under `label` until they are finished, and then only the figures."""
        checkpoint, label, count = run.checkpoint, f"{label}{n or 'pilot'}-", n or self.pilot_size
        if checkpoint and (stored := checkpoint.load(f"{label}figures")):
            announce(f"Resumed: the figures of {count:,} runs came from {checkpoint.folder}.")
            length = float(stored.pop("length"))
            tables = {name: Estimate(*table) for name, table in stored.items()}
            return Summary(Labels.of(self.study.net), self.study.method, count, length, run.level, tables)
        summary = self.pooled(run, n, f"{label}runs-").summary(run.level, shares or QUANTILES)
        if checkpoint:
            arrays = {name: np.stack(np.broadcast_arrays(*table)) for name, table in summary.tables.items()}
            checkpoint.save(f"{label}figures", arrays | {"length": np.array(summary.length)})
            checkpoint.forget(f"{label}runs-")
        return summary


def aims_of(pilot: Summary, wanted: str | None, usual: Sequence[str] = USUAL_AIMS) -> dict[str, Estimate]:
    """The figures that `of` names, over all classes and parts. By default the counts and the `usual`."""
    found, defaults = {}, []
    for one in (one for one in pilot if one["class"] is None and one["part"] is None):
        label = " at ".join(filter(None, (one["quantity"], one.get("pool") or one["station"])))
        found[label] = Estimate(*(one[field] for field in Estimate._fields))
        defaults += [label] * (label in usual or one["quantity"] == "customers")
    chosen = defaults if wanted is None else [label for label in found if key_name(label) == key_name(wanted)]
    if wanted is not None and not chosen:
        advice = did_you_mean(wanted, found) or f"Choose from {listed(pilot.tables)}, perhaps at a station."
        raise ModelError(f"This model has no quantity {quoted(wanted)}. {advice}")
    return {label: found[label] for label in chosen}
