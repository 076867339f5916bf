"""Options that travel together, declared once for all the commands that take them."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

from jaxsim.cli import options
from jaxsim.cli.devices import advise_on_float64
from jaxsim.cli.drawing import Run
from jaxsim.cli.options import Precision
from jaxsim.io.models.document import ModelFile


class Drawing(NamedTuple):
    """Of every command that draws."""

    seed: options.Seed = 0
    precision: options.FloatType = Precision.double
    level: options.Level = 0.95
    max_steps: options.MaxSteps = None

    def run(self, n: int | None, within: str | None = None, of: str | None = None) -> Run:
        if self.precision is Precision.double:
            advise_on_float64()
        return Run(n, within, of, *self)


class Aim(NamedTuple):
    """A precision to reach, in place of a number of draws."""

    within: options.Within = None
    of: options.Of = None


class Output(NamedTuple):
    """Of a command that stores what it draws, beside its own `--out`."""

    as_json: options.Json = False
    page: options.Report = None
    restart: options.Restart = False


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

    def times(self, file: ModelFile, horizon: str | None) -> dict[str, Any]:
        """The times that were given, in the model's unit."""
        typed = {"length": self.length, "horizon": horizon} | self._asdict()
        del typed["method"]
        return options.read_times(file, **typed)


_GROUPS: tuple[Any, ...] = (Drawing, Aim, Output, OfKind, Measuring)


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """`command` with a parameter for each option of the groups that it takes, as Typer needs."""
    declared = inspect.signature(command).parameters
    groups = {name: one.annotation for name, one in declared.items() if one.annotation in _GROUPS}
    flat = [
        each.replace(kind=inspect.Parameter.POSITIONAL_OR_KEYWORD)
        for name, one in declared.items()
        for each in (inspect.signature(groups[name]).parameters.values() if name in groups else [one])
    ]
    signature = inspect.Signature(flat)

    @functools.wraps(command)
    def gathering(*arguments: Any, **keywords: Any) -> None:
        given = signature.bind(*arguments, **keywords).arguments
        made = {
            name: group(**{field: given.pop(field) for field in group._fields if field in given})
            for name, group in groups.items()
        }
        command(**given, **made)

    gathering.__signature__ = signature  # type: ignore[attr-defined]
    gathering.__annotations__ = {one.name: one.annotation for one in flat}
    return gathering
