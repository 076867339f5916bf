"""How many draws or runs a study makes, and the one loop that makes them in chunks and resumes."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import jax
import numpy as np
from jax import Array

from jaxsim.core.errors import ModelError
from jaxsim.core.estimate import Estimate, read_level
from jaxsim.core.numbers import float_type, is_traced, whole_number
from jaxsim.core.options import MOST_DRAWS as DRAWS_OF_A_KEY
from jaxsim.core.options import Options
from jaxsim.core.progress import DRAWING, Stage, announce, reporting
from jaxsim.core.streams import read_key
from jaxsim.core.version import VERSION
from jaxsim.core.words import quoted
from jaxsim.io.results.fields import Fields
from jaxsim.io.results.store import Checkpoint, check_destination
from jaxsim.studies.digests import digest

MOST_DRAWS = 100_000_000
MOST_NUMBERS = 400_000_000
"""How many numbers the draws of one run may hold in all."""
Progress = Callable[[int, int], None]


class Experiment(Protocol):
    """Exact draws of one model, or its runs of `measure`.

    Attributes:
        unit: "draws" or "runs".
        pilot_size, margin: a pilot's variance is itself an estimate, so it asks for this much more.
        step: what it asks for is a multiple of this.
    """

    unit: str
    pilot_size: int
    margin: float
    step: int

    @property
    def default_size(self) -> int: ...

    @property
    def seconds_per_step(self) -> float: ...

    def next_size(self, run: "Run", n: int, done: int, steps: int, width: int) -> int:
        """After `done` of `n`, of so many `steps` in all and `width` numbers each. It reads no clock."""

    def chunk(self, run: "Run", first: int, size: int, progress: Progress) -> Fields:
        """Those from number `first` on, with their `steps`."""


@dataclasses.dataclass(frozen=True)
class Run:
    """What a study is told about its drawing.

    Attributes:
        options: those of the verbs that a study passes on.
    """

    key: Array
    n: int | None
    within: str | None
    of: str | None
    level: float
    options: Mapping[str, Any]
    progress: bool | Progress = False
    checkpoint: Checkpoint | None = None

    @classmethod
    def read(
        cls, key: Any, n: Any, within: Any, of: str | None, level: float, options: dict[str, Any]
    ) -> "Run":
        if is_traced(key, jax.numpy.zeros(())):
            raise ModelError("A study cannot be traced: call it outside jit, or use the verbs and summarize.")
        if n is not None and within is not None:
            raise ModelError("-n and --within both set the number of draws: keep one.")
        if n is not None and not 2 <= whole_number("-n", n, -MOST_DRAWS) <= MOST_DRAWS:
            raise ModelError(f"-n is {n}: give from 2 to {MOST_DRAWS:,} draws.")
        if within is not None:
            _read_within(within := str(within))
        options = {name: value for name, value in options.items() if value is not None}
        for name in options.keys() & {"offset", "throw", "tolerance"}:
            raise TypeError(f"This study has no option {name!r}.")
        if "max_steps" in options:
            whole_number("--max-steps", options["max_steps"])
        Options.read(options)
        progress = options.pop("progress", False)
        return cls(read_key(key), n and int(n), within, of, read_level(level), options, progress)

    def require_aim(self) -> None:
        """For a study in which `of` serves `within` alone."""
        if self.of is not None and self.within is None:
            raise ModelError("--of says what --within aims at: add --within, or leave it out.")

    @property
    def checked(self) -> Options:
        return Options.read(dict(self.options))

    @property
    def seed(self) -> int:
        """The key's bits as a number. For a default key, `jax.random.key` of it in float64 is the key."""
        return int.from_bytes(np.asarray(jax.random.key_data(self.key), ">u4").tobytes())

    def on_key(self, *numbers: int) -> "Run":
        """No draw of the run has the first index, so these draws are independent of them all."""
        key = jax.random.fold_in(self.key, DRAWS_OF_A_KEY + 1)
        for number in numbers:
            key = jax.random.fold_in(key, number)
        return dataclasses.replace(self, key=key)

    def identity(self, *models: Any) -> dict[str, Any]:
        """With the study's own settings, all that decides the draws apart from their number."""
        precision = "double" if float_type() == np.float64 else "single"
        return {
            "model": digest(*models),
            "seed": self.seed,
            "precision": precision,
            "version": VERSION,
        }

    def storing(self, out: Any, suffixes: Sequence[str], identity: dict[str, Any], restart: bool) -> "Run":
        """With a checkpoint beside `out`, if that is given."""
        if out is None:
            return self
        check_destination("--out", Path(out), suffixes)
        return dataclasses.replace(self, checkpoint=Checkpoint(Path(out), identity, restart))

    @contextlib.contextmanager
    def counting(self, stage: Stage) -> Iterator[Callable[[int, int], Progress]]:
        """`stage`, with any bar. Given a chunk's first draw and size, it gives that chunk's `progress`."""

        def progress(first: int, size: int, finished: int, total: int) -> None:
            more = max(first + size * finished // total - int(stage.done), 0)
            stage.done += more
            move_bar(more)

        with stage, reporting(self.progress, int(stage.total)) as move_bar:
            yield lambda first, size: functools.partial(progress, first, size)

    def chunks(self, experiment: Experiment, n: int | None, label: str) -> Iterator[Fields]:
        """`n` of them, or else the pilot of `within`. The checkpoint holds each under `label`."""
        run, doing = (self, DRAWING) if n else (self.on_key(), "A pilot for --within")
        n, label = n or experiment.pilot_size, label if n else f"{label}pilot-"
        stage = Stage(doing, n, experiment.unit, seconds_per_step=experiment.seconds_per_step)
        done = steps = width = 0
        with self.counting(stage) as progress_of:
            while done < n:
                size = min(experiment.next_size(self, n, done, steps, width), n - done)
                name, progress = f"{label}{done}-{size}", progress_of(done, size)
                if self.checkpoint and (part := self.checkpoint.load(name)):
                    stage.resumed += size
                else:
                    part = experiment.chunk(run, done, size, progress)
                    if self.checkpoint:
                        self.checkpoint.save(name, part)
                progress(size, size)
                done, steps, width = done + size, steps + int(part["steps"].sum()), width_of(part)
                yield part
        if self.checkpoint and stage.resumed:
            announce(
                f"Resumed: {stage.resumed:,} of {n:,} {experiment.unit} came from {self.checkpoint.folder}."
            )

    def size_for(self, experiment: Experiment, aims: Mapping[str, Estimate]) -> int:
        """The number that `within` needs, from a pilot's figures by name. No later draw has a say in it."""
        (error, relative), needs = _read_within(str(self.within)), {"every figure": 0.0}
        for label, found in aims.items():
            mean, _, low, high = map(float, found)
            if high == math.inf and mean > 0:
                state = "is infinite" if mean == math.inf else "rests on services too rare for a pilot to see"
                raise ModelError(
                    f"--within {self.within} cannot be planned for {label}, whose mean {state}: aim "
                    "elsewhere with --of, or give -n."
                )
            if (allowed := error * abs(mean) if relative else error) and high < math.inf:
                excess = min(max(high - mean, mean - low) / allowed, 1e100)
                needs[label] = experiment.margin * experiment.pilot_size * excess**2
        hardest = max(needs, key=needs.__getitem__)
        if needs[hardest] > MOST_DRAWS:
            raise ModelError(
                f"--within {self.within} needs about {needs[hardest]:.1e} {experiment.unit} for {hardest}, "
                f"and the limit is {MOST_DRAWS:,}: allow more error, or aim elsewhere with --of."
            )
        n = max(math.ceil(needs[hardest] / experiment.step) * experiment.step, experiment.pilot_size)
        announce(f"A pilot asks for {n:,} {experiment.unit}, to have {hardest} within {self.within}.")
        return n


def width_of(part: Fields) -> int:
    return sum(array[0].size for array in part.values())


def _read_within(text: str) -> tuple[float, bool]:
    """The error allowed, and whether it is relative."""
    relative = text.strip().endswith("%")
    try:
        error = float(text.strip().removesuffix("%"))
    except ValueError:
        error = math.nan
    if not 0 < error < math.inf:
        raise ModelError(f"--within is {quoted(text)}: give an error above 0, such as 0.05 or 2%.")
    return error / 100 if relative else error, relative
