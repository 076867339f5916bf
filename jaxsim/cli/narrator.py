"""Saying what a long command is doing, on a pipe as on a terminal.

It speaks from a thread of its own, since one compiled call can take minutes. Work makes itself known by
opening a `Stage`.
"""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator

import jax

from jaxsim.cli.forecast import Forecast
from jaxsim.cli.output import tell
from jaxsim.core.batch import before_drawing
from jaxsim.core.chunks import usable_cores
from jaxsim.core.progress import Stage, listener, open_stages, stderr_settled

QUIET_SECONDS = 4.0
_TICK, _LEAST_GAP, _MOST_GAP = 0.2, 5.0, 300.0
_COMPILING_EVENTS = "/jax/core/compile/"


class Narrator:
    """Decides when to speak. The gaps grow with the run, and are shorter if there is news.

    Attributes:
        stages: those under way. The first is the whole command, and with none it is printing its results.
        compiling: an entry for each tracing, lowering or compiling that JAX has begun and not ended.
    """

    def __init__(self) -> None:
        self.stages, self.compiling = [Stage("Calculating")], list[str]()
        self.forecast = Forecast(None)
        self._now = self._spoke = 0.0
        self._subject: object = None

    def line_at(self, now: float) -> str | None:
        """What to say so many seconds into the command, if anything. Call it often, to keep time."""
        stages, compiling = self.stages[1:] or self.stages[:1], bool(self.compiling)
        # Compiling is done once, so it says nothing of the pace.
        self.forecast.observe(stages, 0 if compiling else now - self._now)
        self._now = now
        if not stages or now < QUIET_SECONDS:
            return None
        subject = compiling, [(stage.doing, stage.done > stage.resumed) for stage in stages]
        gap = min(self._spoke, _MOST_GAP) / (1 if subject == self._subject else 4)
        if self._subject is not None and now < self._spoke + max(gap, _LEAST_GAP):
            return None
        self._spoke, self._subject = now, subject
        sentences = self.forecast.sentences(stages) + ["Compiling, which usually takes seconds."] * compiling
        return " ".join((f"[{now // 60:.0f}:{int(now % 60):02}]", *sentences))

    def predict(self, steps: float) -> None:
        self.forecast.cores = usable_cores() if jax.default_backend() == "cpu" else None
        for stage in self.stages[-1:]:
            stage.steps = steps


@contextlib.contextmanager
def narrating() -> Iterator[None]:
    narrator, ended, start = Narrator(), threading.Event(), time.monotonic()

    def speak() -> None:
        while not ended.wait(_TICK):
            if line := narrator.line_at(time.monotonic() - start):
                with stderr_settled, contextlib.suppress(OSError):
                    sys.stderr.write(f"{line}\n")

    def began(event: str, *_: object, **__: object) -> None:
        if event.startswith(_COMPILING_EVENTS):
            narrator.compiling.append(event)

    def finished(event: str, *_: object, **__: object) -> None:
        with contextlib.suppress(ValueError):
            narrator.compiling.remove(event)

    with contextlib.ExitStack() as undo:
        undo.callback(open_stages.reset, open_stages.set(narrator.stages))
        undo.callback(listener.reset, listener.set(tell))
        undo.callback(before_drawing.reset, before_drawing.set(narrator.predict))
        jax.monitoring.register_scalar_listener(began)
        undo.callback(jax.monitoring.unregister_scalar_listener, began)
        jax.monitoring.register_event_duration_secs_listener(finished)
        undo.callback(jax.monitoring.unregister_event_duration_listener, finished)
        (thread := threading.Thread(target=speak, daemon=True)).start()
        undo.callback(thread.join)
        undo.callback(ended.set)
        yield
