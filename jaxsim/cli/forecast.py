"""Showing a run's progress, and saying early that it will be long, on a pipe as on a terminal."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

import jax

from jaxsim.cli.output import tell
from jaxsim.core.batch import before_drawing
from jaxsim.core.chunks import usable_cores
from jaxsim.core.progress import reporting

LONG_SECONDS = 60
_ENOUGH_TO_JUDGE = 2.0
_LONG_PILOT_STEPS = 2**22


class Forecast:
    """Speaks at most once: before the first draw if the predicted steps are many, or else from the pace.

    Attributes:
        runs: how many runs like the present one are still to come, itself included.
    """

    def __init__(self) -> None:
        self.runs, self._told = 1, False

    @contextlib.contextmanager
    def watching(self, n: int, seconds_per_step: float) -> Iterator[Callable[[int], None]]:
        """A function to call with each number of newly finished draws, of `n` in all."""
        left, timed, seconds = n, 0, 0.0
        started, last = False, None

        def predict(steps: float) -> None:
            nonlocal started, last
            # The first report of a call may include its compiling, so that one is not timed.
            started, last = True, None
            if jax.default_backend() == "cpu":
                self._consider((left + (self.runs - 1) * n) * steps * seconds_per_step / usable_cores())

        def advance(count: int) -> None:
            nonlocal left, timed, seconds, last
            now, left = time.monotonic(), left - count
            if last is not None:
                timed, seconds = timed + count, seconds + now - last
            last = now if started else None
            if timed and seconds > _ENOUGH_TO_JUDGE:
                self._consider((left + (self.runs - 1) * n) * seconds / timed)
            move_bar(count)

        with _predicting(predict), reporting(sys.stderr.isatty(), n) as move_bar:
            yield advance

    def _consider(self, seconds: float) -> None:
        if seconds > LONG_SECONDS and not self._told:
            self._told = True
            tell(f"This run is predicted to take about {_in_words(seconds)}. For less, give a smaller -n.")


def watching_pilots() -> contextlib.AbstractContextManager[None]:
    """Speaks at most once, since nothing else shows until a pilot has chosen the lag."""
    told = False

    def predict(steps: float) -> None:
        nonlocal told
        if steps > _LONG_PILOT_STEPS and not told:
            told = True
            tell("A pilot is looking for the steady state. Its runs are long, so this may take minutes.")

    return _predicting(predict)


@contextlib.contextmanager
def _predicting(predict: Callable[[float], None]) -> Iterator[None]:
    token = before_drawing.set(predict)
    try:
        yield
    finally:
        before_drawing.reset(token)


def _in_words(seconds: float) -> str:
    size, unit = next(
        (unit for unit in ((86400, "day"), (3600, "hour")) if seconds > 2 * unit[0]), (60, "minute")
    )
    count = max(round(seconds / size), 1)
    return f"{count:,} {unit}{'s' * (count > 1)}"


def share_of(size: int, advance: Callable[[int], None]) -> Callable[[int, int], None]:
    """A verb's progress callback that advances the run by at most `size` draws."""
    shown = 0

    def report(finished: int, total: int) -> None:
        nonlocal shown
        reached = max(shown, size * finished // total)
        advance(reached - shown)
        shown = reached

    return report
