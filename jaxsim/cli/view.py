"""What the commands need to know about a kind of model."""

import pkgutil
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jax import Array

from jaxsim import api
from jaxsim.cli.outliers import AtLevel
from jaxsim.cli.output import Table
from jaxsim.core.draws import Draws
from jaxsim.core.errors import ModelError
from jaxsim.io.models.document import ModelFile
from jaxsim.io.models.kinds import KINDS
from jaxsim.io.results.fields import Fields


class Measure(NamedTuple):
    """A quantity to summarise: a table's rows, a report's plots, and something a sweep can aim at.

    Attributes:
        name: one word, as users type it in a target: "wait".
        values: its draws, of shape [n], or [n, stations] for a row at each station.
        about: a few words for the table's title.
        facts: columns of known numbers, one for each station, such as {"load": ...}.
        chances: events of the shape of `values`, whose probabilities become columns: {"all busy": ...}.
        no_mean: why no mean is shown, if the mean or the variance is infinite. Quantiles still are.
        among: where `values` count, if not everywhere, such as the stations that a customer visited.
        size: a typical value above 0, one or by station, for the upper limit of a mean whose draws are all 0.
        shortfall: what outliers may leave out of its mean.
    """

    name: str
    values: np.ndarray
    about: str = ""
    facts: Mapping[str, Any] = {}
    chances: Mapping[str, np.ndarray] = {}
    no_mean: str = ""
    among: np.ndarray | None = None
    size: Any = None
    shortfall: AtLevel | None = None


class Network(NamedTuple):
    """What a report draws as a diagram: `routing[i, j]`, each station's rate from outside and its caption."""

    routing: np.ndarray
    inflow: np.ndarray
    captions: Sequence[str]


class View:
    """How one model is checked, drawn and summarised. Only `measures` has no default.

    Attributes:
        takes: the options that apply to this kind alone, with their defaults: {"tolerance": 0.01}. One whose
            default is `...` is required.
        padded: the fields whose last axis varies in length, and so is not an axis of stations.
        row: what the rows of a table are called.
        seconds_per_step: roughly the least that a core takes for one of `Draws.steps`, to warn of a long run.
        settings: the values of `takes` in this run.
        asked: the only measures that this run needs, if it says; `draw` may then skip the others' verbs.
        stored: whether the draws go to a file. If not, `draw` may leave out fields that no measure reads.
    """

    takes: ClassVar[Mapping[str, Any]] = {}
    padded: ClassVar[tuple[str, ...]] = ()
    row: ClassVar[str] = "station"
    default_draws: ClassVar[int] = 10_000
    seconds_per_step: ClassVar[float] = 1e-8
    asked: Set[str] = frozenset()
    stored: bool = False

    def __init__(self, model: Any, settings: Mapping[str, Any]) -> None:
        self.model, self.settings = model, settings

    @property
    def names(self) -> Sequence[str] | None:
        return getattr(self.model, "names", None)

    def facts(self) -> Mapping[str, Any]:
        """What `jaxsim check` prints: numbers or words, each alone or one for each station."""
        return {}

    def breakdowns(self, unit: str | None) -> Iterable[tuple[str, Table, Any]]:
        """More for `jaxsim check`: each a key of its JSON, a table, and that key's value."""
        return ()

    def verdict(self) -> str:
        """What `jaxsim check` concludes, or a `ModelError`."""
        return self.check()

    def check(self) -> str:
        """A sentence saying that the model can be drawn, or a `ModelError` that says why it cannot."""
        if not hasattr(self.model, "check_stable"):
            return "The model is valid."
        self.model.check_stable()
        return "The model is stable."

    def draw(self, key: Array, n: int, **options: Any) -> Draws | Sequence[Draws]:
        """`n` draws, from one verb or from several. `options` are the verbs' own, to be passed on."""
        return api.sample(key, self.model, n, **self.settings, **options)

    def in_turn(
        self, verbs: Sequence[Callable[..., Draws]], key: Array, n: int, **options: Any
    ) -> list[Draws]:
        """For a `draw` that takes several verbs, which then share one progress bar."""
        report = options.pop("progress")

        def progress(turn: int) -> Callable[[int, int], None]:
            return lambda finished, total: report(turn * total + finished, len(verbs) * total)

        return [verb(key, self.model, n, progress=progress(i), **options) for i, verb in enumerate(verbs)]

    @staticmethod
    def as_two(both: Draws) -> list[Draws]:
        """For a `draw` in which one task makes the values of two verbs. Its steps count once."""
        return [both._replace(value=both.value[0]), both._replace(value=both.value[1], steps=0 * both.steps)]

    def measures(self, fields: Fields) -> Sequence[Measure]:
        """What to summarise, from the draws' `value` fields by name, and `error_bound`."""
        raise NotImplementedError

    def notes(self, fields: Fields) -> Sequence[str]:
        """Sentences for below the tables. The largest `error_bound` is stated there in any case."""
        return ()

    def network(self) -> Network | None:
        return None

    def figures(self, fields: Fields) -> Mapping[str, Callable[[Any], None]]:
        """More plots for the report: each caption, and a function that draws on Matplotlib axes."""
        return {}


def view_of(file: ModelFile, given: Mapping[str, Any] | None = None, asked: Set[str] = frozenset()) -> View:
    """The view of a file's model. `given` holds the options of a run, None where the user gave none."""
    kind: type[View] = pkgutil.resolve_name(f"jaxsim.cli.views.{KINDS[file.kind].views[type(file.model)]}")
    chosen = {name: value for name, value in (given or {}).items() if value is not None}
    for name in chosen.keys() - kind.takes.keys():
        name = name.replace("_", "-")
        model = "a model with no period" if name == "time" else f'a model of kind "{file.kind}"'
        raise ModelError(f"--{name} does not apply to {model}: leave it out.")
    settings = {**kind.takes, **chosen}
    for name, value in settings.items():
        if value is ... and given is not None:
            raise ModelError(f'A model of kind "{file.kind}" needs --{name}: add it, with a number.')
    view = kind(file.model, settings)
    view.asked = asked
    return view
