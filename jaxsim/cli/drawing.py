"""Making a command's draws: how many, in chunks that can be resumed, with progress."""

import dataclasses
import hashlib
import math
import os
import shlex
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxsim
from jaxsim.cli.narrator import counting, share_of
from jaxsim.cli.options import Precision, flag, seed_key
from jaxsim.cli.output import tell
from jaxsim.cli.summary import quantities, select
from jaxsim.cli.view import View
from jaxsim.core.batch import raise_if_unfinished
from jaxsim.core.draws import Draws
from jaxsim.core.errors import ModelError, UnfinishedError
from jaxsim.core.estimate import read_level
from jaxsim.core.numbers import whole_number
from jaxsim.core.options import MOST_DRAWS as DRAWS_OF_A_KEY
from jaxsim.core.program import first_device
from jaxsim.core.words import quoted
from jaxsim.io.models.document import ModelFile
from jaxsim.io.results.fields import Fields, fields_of, join
from jaxsim.io.results.store import Checkpoint

MOST_DRAWS = 100_000_000
MOST_NUMBERS = 400_000_000
"""How many numbers the draws of one run may hold in all."""
PILOT_DRAWS = 2000
_FIRST_CHUNK = 256
_STEPS_PER_CORE = 2**24
_NUMBERS_PER_CHUNK = 2**24
# The pilot's variance is itself an estimate: aim a little past the target.
_MARGIN = 1.2


@dataclasses.dataclass(frozen=True)
class Run:
    """The options that say what to draw, checked before any work is done."""

    n: int | None
    within: str | None
    of: str | None
    seed: int
    precision: Precision
    level: float
    max_steps: float | None

    def __post_init__(self) -> None:
        if self.n is not None and self.within is not None:
            raise ModelError("-n and --within both set the number of draws: keep one.")
        if self.n is not None and not 2 <= self.n <= MOST_DRAWS:
            raise ModelError(f"-n is {self.n}: give from 2 to {MOST_DRAWS:,} draws.")
        if self.max_steps is not None:
            whole_number("--max-steps", self.max_steps)
        if self.within is not None:
            read_within(self.within)
        read_level(self.level)
        seed_key(self.seed)

    def require_aim(self) -> None:
        """For a command in which `--of` serves `--within` alone."""
        if self.of is not None and self.within is None:
            raise ModelError("--of says what --within aims at: add --within, or leave it out.")

    def identity(self, *views: View) -> dict[str, Any]:
        """All that decides the draws, apart from their number."""
        digest = hashlib.sha256()
        for view in views:
            leaves, structure = jax.tree.flatten(view.model)
            digest.update(str(structure).encode())
            for leaf in map(np.asarray, leaves):
                digest.update(str(leaf.shape).encode() + leaf.tobytes())
        return {
            "model": digest.hexdigest(),
            "seed": self.seed,
            "precision": self.precision.value,
            **views[0].settings,
            "version": jaxsim.__version__,
        }

    def heading(self, file: ModelFile, view: View, count: int | None) -> str:
        parts = [
            f"{count:,} independent draws" if count else f"means within {self.within}",
            f"seed {self.seed}",
        ]
        parts += [f"{name} {value:g}" for name, value in view.settings.items() if value is not None]
        return ", ".join(parts + [f"times in {file.source.time_unit}"] * bool(file.source.time_unit))

    def command_line(
        self, command: str, file: ModelFile, settings: Mapping[str, Any], count: int | None, *more: str
    ) -> str:
        """The command that repeats this run, from the model's folder."""
        given: dict[str, Any] = {"-n": count, "--within": None if count else self.within, "--seed": self.seed}
        given |= {"--of": self.of if command == "sweep" else None, "--precision": self.precision.value}
        given |= {"--level": self.level, "--max-steps": self.max_steps}
        given |= {flag(name): value for name, value in settings.items()}
        words = (str(word) for option in given.items() if option[1] is not None for word in option)
        return shlex.join(["jaxsim", command, file.source.path.name, *more, *words])

    def draw(self, view: View, checkpoint: Checkpoint | None = None, label: str = "0") -> Fields:
        """The draws' `value` fields, with `error_bound` and `steps`."""
        n = self.n or view.default_draws
        if self.within is not None:
            pilot = self._chunks(
                view, self.pilot_key(), PILOT_DRAWS, checkpoint, f"{label}-pilot", pilot=True
            )
            n = self._count(view, pilot)
        return self._chunks(view, seed_key(self.seed), n, checkpoint, label)

    def pilot_key(self) -> Any:
        """No draw of the run has its index, so a pilot is independent of them all."""
        return jax.random.fold_in(seed_key(self.seed), DRAWS_OF_A_KEY + 1)

    def require_bounded(self, label: str, mean: float, high: float) -> None:
        """For an aim of `--within`, from its pilot."""
        if high == math.inf and mean > 0:
            state = "is infinite" if mean == math.inf else "rests on services too rare for a pilot to see"
            raise ModelError(
                f"--within {self.within} cannot be planned for {label}, whose mean {state}: aim elsewhere "
                "with --of, or give -n."
            )

    def hardest(self, needs: Mapping[str, float], counted: str) -> str:
        """The aim of `--within` that needs most. `counted`, such as "runs for", words a refusal."""
        hardest = max(needs, key=needs.__getitem__)
        if needs[hardest] > MOST_DRAWS:
            raise ModelError(
                f"--within {self.within} needs about {needs[hardest]:.1e} {counted} {hardest}, and the limit "
                f"is {MOST_DRAWS:,}: allow more error, or aim elsewhere with --of."
            )
        return hardest

    def _count(self, view: View, pilot: Fields) -> int:
        error, relative = read_within(str(self.within))
        chosen = select(list(quantities(view, pilot)), self.of)
        needs = {}
        for quantity in (one for one in chosen if not one.measure.no_mean):
            mean, _, _, high = map(float, quantity.mean(self.level))
            self.require_bounded(quantity.label, mean, high)
            allowed = error * abs(mean) if relative else error
            if high in (mean, math.inf) or relative and not mean:
                ratio = 0.0
            else:
                ratio = (high - mean) / allowed if allowed else math.inf
            needs[quantity.label] = _MARGIN * PILOT_DRAWS * min(ratio, 1e100) ** 2
        if not needs:
            raise ModelError(f"{chosen[0].measure.no_mean} --within aims at a mean, so give -n.")
        hardest = self.hardest(needs, "draws for the mean of")
        n = max(math.ceil(needs[hardest] / 100) * 100, PILOT_DRAWS)
        tell(f"A pilot run asks for {n:,} draws, to have the mean of {hardest} within {self.within}.")
        return n

    def _chunks(
        self, view: View, key: Any, n: int, checkpoint: Checkpoint | None, label: str, pilot: bool = False
    ) -> Fields:
        parts: list[Fields] = []
        done = steps = resumed = 0
        size = _FIRST_CHUNK
        with counting(n, "draws", view.seconds_per_step, pilot) as advance:
            while done < n:
                size = min(size, n - done)
                name = f"{label}-{done}-{size}"
                part = checkpoint.load(name) if checkpoint else None
                if part is None:
                    part = self._chunk(view, key, done, size, share_of(size, advance))
                    _require_room(part, n)
                    if checkpoint:
                        checkpoint.save(name, part)
                else:
                    resumed += size
                    advance(size, resumed=True)
                parts.append(part)
                done, steps = done + size, steps + int(part["steps"].sum())
                size = _next_size(done, steps, _width(part))
        if checkpoint and resumed:
            tell(f"Resumed: {resumed:,} of {n:,} draws came from {checkpoint.folder}.")
        return join(parts)

    def _chunk(
        self, view: View, key: Any, first: int, size: int, progress: Callable[[int, int], None]
    ) -> Fields:
        result = view.draw(key, size, offset=first, max_steps=self.max_steps, progress=progress, throw=False)
        batches = [result] if isinstance(result, Draws) else result
        fields: Fields = {}
        for draws in batches:
            try:
                raise_if_unfinished(draws)
            except UnfinishedError as error:
                raise UnfinishedError(
                    f"Stopped at draw {first + size:,}. Of the latest, {error}", draws
                ) from None
            fields |= fields_of(draws.value)
        fields["error_bound"] = np.max([draws.error_bound for draws in batches], axis=0)
        fields["steps"] = np.array([draws.steps for draws in batches], np.int64).sum(axis=0)
        return fields


def open_checkpoint(out: Path | None, identity: dict[str, Any], restart: bool) -> Checkpoint | None:
    return None if out is None else Checkpoint(out, identity, restart)


def read_within(text: str) -> tuple[float, bool]:
    """The error allowed, and whether it is relative."""
    relative = text.strip().endswith("%")
    try:
        error = float(text.strip().removesuffix("%"))
    except ValueError:
        error = math.nan
    if not 0 < error < math.inf:
        raise ModelError(f"--within is {quoted(text)}: give an error above 0, such as 0.05 or 2%.")
    return error / 100 if relative else error, relative


def _width(part: Fields) -> int:
    return sum(array[0].size for array in part.values())


def _require_room(part: Fields, n: int) -> None:
    if n * _width(part) > MOST_NUMBERS:
        raise ModelError(
            f"{n:,} draws of {_width(part):,} numbers each pass the limit of {MOST_NUMBERS:,} numbers: ask "
            f"for at most {MOST_NUMBERS // _width(part):,} draws, and use more seeds for more."
        )


def _next_size(done: int, steps: int, width: int) -> int:
    """A few seconds' work. It follows from the draws and not the clock, so a resumed run repeats it."""
    workers = (
        (os.cpu_count() or 1) if first_device(None).platform == "cpu" else 256 * jax.local_device_count()
    )
    size = min(64 * done, workers * _STEPS_PER_CORE * done // max(steps, 1), _NUMBERS_PER_CHUNK // width)
    return 1 << max(size, 2 * workers).bit_length() - 1
