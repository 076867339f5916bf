"""Progress reports, which stay outside the traced core."""

import contextlib
import dataclasses
import threading
from collections.abc import Callable, Collection, Iterator
from contextvars import ContextVar
from typing import Self, TypeVar

Item = TypeVar("Item")

open_stages: ContextVar[list["Stage"]] = ContextVar("open_stages")
"""The stages that are under way, outermost first. The command sets it, to speak of them."""
listener: ContextVar[Callable[[str], None]] = ContextVar("listener", default=lambda news: None)
"""Hears what a study has to tell as it goes, such as that it resumed. The command sets it."""
stderr_settled = threading.Lock()
"""A bar stands in for `sys.stderr`, to keep lines above itself. No thread's line may race the change."""
DRAWING = "Drawing"


@dataclasses.dataclass(eq=False)
class Stage:
    """A piece of work that may be long. It is under way inside a `with` block, which keeps `done` up to date.

    Attributes:
        doing: words that can start a sentence.
        total: how much there is to do, or 0 if that is unknown.
        unit: what `total` counts, if that means something to a user.
        may_end_early: whether less than `total` may be enough.
        may_follow: how many times this work further tries may add.
        seconds_per_step: roughly what a core takes for one of `Draws.steps`, if a unit is a draw.
        steps: those predicted for one draw.
        resumed: how much of `done` an earlier run did.
    """

    doing: str
    total: float = 0
    unit: str = ""
    may_end_early: bool = False
    may_follow: float = 0
    seconds_per_step: float = 0
    steps: float = 0
    done: float = 0
    resumed: float = 0

    def __enter__(self) -> Self:
        self._among = open_stages.get([])
        self._among.append(self)
        return self

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(ValueError):
            self._among.remove(self)

    def from_here(self) -> Callable[[int, int], None]:
        """A verb's `progress` callback, which adds that call's draws to those that are done by now."""
        before = self.done
        return lambda finished, total: setattr(self, "done", before + finished)


def announce(news: str) -> None:
    listener.get()(news)


def one_by_one(doing: str, items: Collection[Item], unit: str) -> Iterator[Item]:
    """`items`, in a stage that counts them."""
    with Stage(doing, len(items), unit) as stage:
        for item in items:
            yield item
            stage.done += 1


@contextlib.contextmanager
def reporting(progress: bool | Callable[[int, int], None], total: int) -> Iterator[Callable[[int], None]]:
    """A function to call with each number of newly finished draws."""
    if callable(progress):
        report, finished = progress, 0

        def advance(count: int) -> None:
            nonlocal finished
            finished += count
            report(finished, total)

        yield advance
    elif progress:
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        columns = *Progress.get_default_columns(), MofNCompleteColumn()
        bar = Progress(*columns, console=Console(stderr=True), transient=True)
        task = bar.add_task(DRAWING, total=total)
        try:
            with stderr_settled:
                bar.start()
            yield lambda count: bar.advance(task, count)
        finally:
            with stderr_settled:
                bar.stop()
    else:
        yield lambda count: None
