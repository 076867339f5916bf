"""Making the runs of `measure`: how many, in chunks that are pooled and can be resumed."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxsim.cli.drawing import MOST_NUMBERS, Run, read_within
from jaxsim.cli.narrator import counting, share_of
from jaxsim.cli.options import seed_key
from jaxsim.cli.output import number, tell
from jaxsim.core.errors import ModelError
from jaxsim.core.estimate import Estimate
from jaxsim.core.program import default_lanes, first_device
from jaxsim.core.words import did_you_mean, listed, plain, quoted
from jaxsim.estimators.performance import QUANTILES, Pooled
from jaxsim.estimators.summary import Summary
from jaxsim.io.results.fields import Fields, fields_of, join
from jaxsim.io.results.store import Checkpoint
from jaxsim.service.measuring import DEFAULT_EVENTS, LEAST_RUNS, Study
from jaxsim.service.pilot import SECONDS_PER_STEP
from jaxsim.service.results import Tallies

_PILOT_RUNS = 128
# The pilot's variance is itself an estimate: aim a little past the target.
_MARGIN = 1.3
# A run costs about an event for every so many numbers that it returns, which counts if it is short.
_NUMBERS_PER_EVENT = 8
_NUMBERS_PER_CHUNK, _EVENTS_PER_CHUNK = 2**23, 2**25
# On a CPU a chunk is pairs of so many runs. On an accelerator it fills the lanes, within so many numbers.
_CPU_ROUND, _NUMBERS_PER_WIDE_CHUNK = 64, 2**27
USUAL_AIMS = ("customers", "wait", "sojourn")


def heading(n: int, length: float, warm_up: float | None, unit: str | None, seed: int) -> str:
    each = f"{number(length)} {unit or 'units of time'}"
    each += f" after a warm-up of {number(warm_up)}" if warm_up else ""
    return f"{n:,} independent runs of {each}, seed {seed}"


def events_charged(study: Study) -> float:
    return max(float(study.events), study.forward.cost.width / _NUMBERS_PER_EVENT)


def default_runs(study: Study) -> int:
    runs = study.effort * DEFAULT_EVENTS / events_charged(study)
    return max(LEAST_RUNS, round(runs / _PILOT_RUNS) * _PILOT_RUNS)


def make_runs(run: Run, study: Study, checkpoint: Checkpoint | None) -> tuple[Summary, Fields]:
    """The figures; and every run's fields, if there is a checkpoint and so a file to write."""
    n, most = run.n or default_runs(study), _most_stored(study)
    if run.within is not None:
        n = runs_needed(run, _aims(summary_of(run, study, None, QUANTILES, None, ""), run.of))
    if checkpoint and n > most:
        raise ModelError(
            f"--out can hold {most:,} runs of this model, and there would be {n:,}: ask for fewer with -n, "
            "or keep the figures alone with --json."
        )
    pooled, kept = Pooled(study.net), []
    for part in _parts(study, seed_key(run.seed), n, checkpoint, ""):
        pooled.add(Tallies.stored(study.method, part))
        kept += [part] * bool(checkpoint)
    return pooled.summary(run.level), join(kept) if kept else {}


def summary_of(
    run: Run, study: Study, n: int | None, shares: Sequence[float], checkpoint: Checkpoint | None, label: str
) -> Summary:
    """The figures alone, of `n` runs or else of the pilot of `--within`, with quantiles at `shares`.

    The checkpoint holds the runs under `label` until they are finished, and from then on only the figures.
    """
    key, label = (run.pilot_key(), f"{label}-pilot") if n is None else (seed_key(run.seed), f"{label}-{n}")
    n, pilot = n or _PILOT_RUNS, n is None
    if checkpoint and (stored := checkpoint.load(f"{label}-figures")):
        tell(f"Resumed: the figures of {n:,} runs came from {checkpoint.folder}.")
        length = float(stored.pop("length"))
        tables = {name: Estimate(*table) for name, table in stored.items()}
        return Summary(study.net, study.method, n, length, run.level, tables)
    pooled = pooled_runs(
        study, key, n, checkpoint if n <= _most_stored(study) else None, f"{label}-runs-", pilot
    )
    summary = pooled.summary(run.level, shares or QUANTILES)
    if checkpoint:
        arrays = {name: np.stack(np.broadcast_arrays(*table)) for name, table in summary.tables.items()}
        checkpoint.save(f"{label}-figures", arrays | {"length": np.array(summary.length)})
        checkpoint.forget(f"{label}-runs-")
    return summary


def pooled_runs(
    study: Study, key: Any, n: int, checkpoint: Checkpoint | None = None, label: str = "", pilot: bool = False
) -> Pooled:
    pooled = Pooled(study.net)
    for part in _parts(study, key, n, checkpoint, label, pilot):
        pooled.add(Tallies.stored(study.method, part))
    return pooled


def _most_stored(study: Study) -> int:
    return MOST_NUMBERS // 2 // study.forward.cost.width


def _parts(
    study: Study, key: Any, n: int, checkpoint: Checkpoint | None, label: str, pilot: bool = False
) -> Iterator[Fields]:
    resumed = 0
    with counting(n, "runs", SECONDS_PER_STEP, pilot) as advance:
        for first, size in _chunks(study, n):
            part = checkpoint.load(f"{label}{first}-{size}") if checkpoint else None
            if part is None:
                draws = study.runs(key, size, offset=first, progress=share_of(size, advance))
                part = fields_of(draws.value) | {"steps": np.asarray(draws.steps)}
                if checkpoint:
                    checkpoint.save(f"{label}{first}-{size}", part)
            else:
                resumed += size
                advance(size, resumed=True)
            yield part
    if checkpoint and resumed:
        tell(f"Resumed: {resumed:,} of {n:,} runs came from {checkpoint.folder}.")


def _chunks(study: Study, n: int) -> list[tuple[int, int]]:
    """Each chunk's first run and size. A small remainder would need another program, so the last takes it."""
    cost, device = study.forward.cost, first_device(None)
    lanes = _CPU_ROUND if cost.masked else 1
    if device.platform != "cpu":
        lanes = max(min(default_lanes(device), _NUMBERS_PER_WIDE_CHUNK // cost.width) // 2, 1)
    rounds = min(_NUMBERS_PER_CHUNK / cost.width, _EVENTS_PER_CHUNK / float(cost.steps)) / lanes
    size = lanes * 2 * max(int(rounds / 2), 1)
    firsts = range(0, max(n - lanes // 2, 1), size)
    return [(first, size if first != firsts[-1] else n - first) for first in firsts]


def runs_needed(run: Run, aims: Mapping[str, Estimate]) -> int:
    """For `--within`, from a pilot's figures by name."""
    (error, relative), needs = read_within(str(run.within)), {"every figure": 0.0}
    for label, found in aims.items():
        mean, _, low, high = map(float, found)
        allowed, reach = error * abs(mean) if relative else error, max(high - mean, mean - low)
        run.require_bounded(label, mean, high)
        if allowed and high < math.inf:
            needs[label] = _MARGIN * _PILOT_RUNS * min(reach / allowed, 1e100) ** 2
    hardest = run.hardest(needs, "runs for")
    n = max(math.ceil(needs[hardest] / _PILOT_RUNS), 1) * _PILOT_RUNS
    tell(f"A pilot asks for {n:,} runs, to have {hardest} within {run.within}.")
    return n


def _aims(pilot: Summary, wanted: str | None) -> dict[str, Estimate]:
    """The figures that `--of` names, over all classes and parts. By default, counts and the usual means."""
    entries = (one for one in pilot if one["class"] is None and one["part"] is None)
    found, usual = {}, []
    for one in entries:
        label = " at ".join(filter(None, (one["quantity"], one.get("pool") or one["station"])))
        found[label] = Estimate(*(one[field] for field in Estimate._fields))
        usual += [label] * (label in USUAL_AIMS or one["quantity"] == "customers")
    if wanted is None:
        return {label: found[label] for label in usual}
    spelled = plain(wanted).replace("_", " ")
    chosen = {label: one for label, one in found.items() if plain(label).replace("_", " ") == spelled}
    if not chosen:
        advice = did_you_mean(wanted, found) or f"Choose from {listed(pilot.tables)}, perhaps at a station."
        raise ModelError(f"This model has no quantity {quoted(wanted)}. {advice}")
    return chosen
