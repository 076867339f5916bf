"""Options that travel together, declared once for all the commands that take them."""

import functools
import inspect
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

from typer import Context

from jaxsim.cli import options
from jaxsim.cli.devices import advise_on_float64
from jaxsim.cli.options import Precision


class Drawing(NamedTuple):
    """Of every command that draws."""

    seed: options.Seed = 0
    precision: options.FloatType = Precision.double
    level: options.Level = 0.95
    max_steps: options.MaxSteps = None

    def keywords(self) -> dict[str, Any]:
        """Those of a study, with its key."""
        if self.precision is Precision.double:
            advise_on_float64()
        given = {"level": self.level, "max_steps": self.max_steps, "progress": sys.stderr.isatty()}
        return {"key": options.seed_key(self.seed), **given}


class Aim(NamedTuple):
    """A precision to reach, in place of a number of draws, and whether to resume."""

    within: options.Within = None
    of: options.Of = None
    restart: options.Restart = False


class Output(NamedTuple):
    """How results are shown. A page repeats the command, from its `context`."""

    context: Context
    as_json: options.Json = False
    page: options.Report = None


class OfKind(NamedTuple):
    """Each belongs to one kind of model."""

    tolerance: options.Tolerance = None
    window: options.Window = None
    miss_bound: options.MissBound = None
    alpha: options.Alpha = None


class Measuring(NamedTuple):
    """The runs of `measure`, apart from `--horizon`, which other kinds of model have too."""

    length: options.Length = None
    warm_up: options.WarmUp = None
    answer_within: options.AnswerWithin = None
    lag: options.Lag = None
    method: options.Method = None


_GROUPS: tuple[Any, ...] = (Drawing, Aim, Output, OfKind, Measuring)


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """`command` with a parameter for each option of the groups that it takes, as Typer needs."""
    declared = inspect.signature(command).parameters
    groups = {name: one.annotation for name, one in declared.items() if one.annotation in _GROUPS}
    flat = [
        each.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, one in declared.items()
        for each in (inspect.signature(groups[name]).parameters.values() if name in groups else [one])
    ]

    @functools.wraps(command)
    def gathering(**given: Any) -> None:
        made = {
            name: group(**{field: given.pop(field) for field in group._fields})
            for name, group in groups.items()
        }
        command(**given, **made)

    gathering.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    gathering.__annotations__ = {one.name: one.annotation for one in flat}
    return gathering
