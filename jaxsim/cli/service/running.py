"""Making the runs of `jaxsim measure`: how many, in chunks that are pooled and can be resumed."""

import math
from typing import Any

import jax
import numpy as np

from jaxsim.cli.drawing import MOST_NUMBERS, Run, read_within
from jaxsim.cli.forecast import share_of
from jaxsim.cli.options import seed_key
from jaxsim.cli.output import tell
from jaxsim.core.errors import ModelError
from jaxsim.estimators.performance import Pooled
from jaxsim.estimators.summary import Summary
from jaxsim.files.fields import Fields, fields_of, join
from jaxsim.files.store import Checkpoint
from jaxsim.files.text import did_you_mean, listed, plain, quoted
from jaxsim.service.measuring import DEFAULT_EVENTS, LEAST_RUNS, Study
from jaxsim.service.results import Tallies

_PILOT_RUNS = 128
# The pilot's variance is itself an estimate: aim a little past the target.
_MARGIN = 1.3
# A run costs about an event for every so many numbers that it returns, which counts if it is short.
_NUMBERS_PER_EVENT = 8
_NUMBERS_PER_CHUNK, _EVENTS_PER_CHUNK = 2**23, 2**25
_SECONDS_PER_STEP = 1.5e-7
_USUAL_AIMS = ("customers", "wait", "sojourn")


def make_runs(run: Run, study: Study, checkpoint: Checkpoint | None) -> tuple[Summary, Fields]:
    """The figures; and every run's fields, if there is a checkpoint and so a file to write."""
    events = max(float(study.events), study.forward.cost.width / _NUMBERS_PER_EVENT)
    n = run.n or max(LEAST_RUNS, round(DEFAULT_EVENTS / events / _PILOT_RUNS) * _PILOT_RUNS)
    if run.within is not None:
        n = _count(run, _pool(run, study, run.pilot_key(), _PILOT_RUNS, None)[0])
    most = MOST_NUMBERS // 2 // study.forward.cost.width
    if checkpoint and n > most:
        raise ModelError(
            f"--out can hold {most:,} runs of this model, and there would be {n:,}: ask for fewer with -n, "
            "or keep the figures alone with --json."
        )
    return _pool(run, study, seed_key(run.seed), n, checkpoint)


def _pool(run: Run, study: Study, key: Any, n: int, checkpoint: Checkpoint | None) -> tuple[Summary, Fields]:
    pooled, kept, resumed = Pooled(study.net), [], 0
    with run.forecast.watching(n, _SECONDS_PER_STEP) as advance:
        for first, size in _chunks(study, n):
            part = checkpoint.load(f"{first}-{size}") if checkpoint else None
            if part is None:
                draws = study.runs(key, size, offset=first, progress=share_of(size, advance))
                part = fields_of(draws.value) | {"steps": np.asarray(draws.steps)}
                if checkpoint:
                    checkpoint.save(f"{first}-{size}", part)
            else:
                resumed += size
                advance(size)
            pooled.add(Tallies.stored(study.method, part))
            kept += [part] * bool(checkpoint)
    if checkpoint and resumed:
        tell(f"Resumed: {resumed:,} of {n:,} runs came from {checkpoint.folder}.")
    return pooled.summary(run.level), join(kept) if kept else {}


def _chunks(study: Study, n: int) -> list[tuple[int, int]]:
    """Each chunk's first run and size. A small remainder would need another program, so the last takes it."""
    cost = study.forward.cost
    lanes = cost.cpu_lanes if jax.default_backend() == "cpu" else 1024
    rounds = min(_NUMBERS_PER_CHUNK / cost.width, _EVENTS_PER_CHUNK / float(cost.steps)) / lanes
    size = lanes * 2 * max(int(rounds / 2), 1)
    firsts = range(0, max(n - lanes // 2, 1), size)
    return [(first, size if first != firsts[-1] else n - first) for first in firsts]


def _count(run: Run, pilot: Summary) -> int:
    (error, relative), needs = read_within(str(run.within)), {}
    for label, found in _aims(pilot, run.of).items():
        allowed, reach = error * abs(found["mean"]) if relative else error, found["high"] - found["mean"]
        reach = max(reach, found["mean"] - found["low"])
        needs[label] = _MARGIN * _PILOT_RUNS * min(reach / allowed if allowed else 0, 1e100) ** 2
    hardest = run.hardest(needs, "runs for")
    n = max(math.ceil(needs[hardest] / _PILOT_RUNS), 1) * _PILOT_RUNS
    tell(f"A pilot asks for {n:,} runs, to have {hardest} within {run.within}.")
    return n


def _aims(pilot: Summary, wanted: str | None) -> dict[str, dict[str, Any]]:
    """The figures that `--of` names, over all classes and parts. By default, counts and the usual means."""
    entries = (one for one in pilot if one["class"] is None and one["part"] is None)
    found = {
        " at ".join(filter(None, (one["quantity"], one.get("pool") or one["station"]))): one
        for one in entries
    }
    if wanted is None:
        return {
            label: one
            for label, one in found.items()
            if label in _USUAL_AIMS or one["quantity"] == "customers"
        }
    spelled = plain(wanted).replace("_", " ")
    chosen = {label: one for label, one in found.items() if plain(label).replace("_", " ") == spelled}
    if not chosen:
        advice = did_you_mean(wanted, found) or f"Choose from {listed(pilot.tables)}, perhaps at a station."
        raise ModelError(f"This model has no quantity {quoted(wanted)}. {advice}")
    return chosen
