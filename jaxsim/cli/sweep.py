"""The results of one model at several settings of a parameter, as tables, sentences and plots."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from jaxsim.cli import plots
from jaxsim.cli.drawing import Run
from jaxsim.cli.output import Table
from jaxsim.cli.target import UNCLEAR, YES, Target, overall
from jaxsim.core.estimate import Estimate
from jaxsim.core.words import plain
from jaxsim.io.models.document import ModelFile
from jaxsim.io.results.store import Checkpoint, as_text, write_csv

MOST_PANELS = 12


class Row(Protocol):
    """One quantity at one setting. It holds estimates alone, so a sweep keeps no draws."""

    @property
    def verdict(self) -> str | None: ...

    @property
    def achieved(self) -> Estimate | None:
        """The figure that the verdict rests on."""

    def cells(self, level: float, every_interval: bool) -> dict[str, str]:
        """The table's cells by heading."""

    def entries(self) -> list[dict[str, Any]]:
        """What it adds to the JSON's results."""

    def records(self) -> list[dict[str, Any]]:
        """Its rows in the CSV file."""

    def curves(self) -> dict[str, Estimate]:
        """Its point on each of the plot's one or two curves."""

    def style(self, axes: Any) -> float | None:
        """Sets up the plot's vertical axis, and returns the height of the target if it has one."""


def aim_entry(achieved: Estimate | None, verdict: str | None) -> dict[str, Any]:
    return {"achieved": achieved._asdict(), "meets": verdict} if achieved else {}


def aim_record(achieved: Estimate | None, verdict: str | None) -> dict[str, Any]:
    return {"achieved": achieved.mean, "meets": verdict} if achieved else {}


class Setting(NamedTuple):
    """One value of the parameter. `status` is "ok", or says in a word why `rows` is empty.

    `facts` are further keys of its JSON and columns of its CSV rows.
    """

    value: int | float
    status: str
    message: str = ""
    n: int = 0
    rows: dict[str, Row] = {}
    facts: dict[str, Any] = {}
    cautions: Sequence[str] = ()

    @classmethod
    def refused(cls, value: int | float, status: str, error: Exception, file: ModelFile) -> "Setting":
        return cls(value, status, str(error).removeprefix(f"{file.source.path}: "))

    @property
    def verdict(self) -> str | None:
        verdicts = [row.verdict for row in self.rows.values() if row.verdict]
        return overall(verdicts) if verdicts else None

    @property
    def is_bound(self) -> bool:
        """Whether a verdict is unclear because its figure is only a lower bound."""
        return any(
            x.verdict == UNCLEAR and x.achieved and x.achieved.high == np.inf for x in self.rows.values()
        )


@dataclasses.dataclass(frozen=True)
class Sweep:
    counted: ClassVar[str] = "draws"
    parameter: str
    settings: Sequence[Setting]
    target: Target | None
    level: float

    @property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(label for setting in self.settings for label in setting.rows))

    def meeting(self, verdict: str = YES) -> list[int | float]:
        return [setting.value for setting in self.settings if setting.verdict == verdict]

    def tables(self, every_interval: bool = False) -> Iterator[Table]:
        for label in self.labels:
            found = (setting.rows.get(label) for setting in self.settings)
            cells = [row.cells(self.level, every_interval) if row else {} for row in found]
            headings = _headings(cells)
            rows = [
                [str(setting.value), *(row.get(key, "") for key in headings)]
                if row
                else [str(setting.value), setting.status, *[""] * (len(headings) - 1)]
                for setting, row in zip(self.settings, cells, strict=True)
            ]
            yield Table(label[:1].upper() + label[1:], [self.parameter, *headings], rows)

    def refusals(self) -> list[str]:
        return [f"At {setting.value}: {setting.message}" for setting in self.settings if setting.message][:3]

    def notes(self) -> list[str]:
        """What a reader must know to understand the tables."""
        return []

    def shared(self) -> dict[str, Any]:
        """What the JSON says once, and the CSV file in every row."""
        return {}

    def cautions(self) -> Iterator[str]:
        for text in dict.fromkeys(text for one in self.settings for text in one.cautions):
            values = [str(one.value) for one in self.settings if text in one.cautions]
            yield text if len(values) == len(self.settings) else f"At {', '.join(values)}: {text}"

    def conclusions(self) -> list[str]:
        said = [*self.notes(), *self.cautions(), *self.refusals()]
        if self.target is None:
            return said
        bounds = [one.value for one in self.settings if one.verdict == UNCLEAR and one.is_bound]
        met, unclear = self.meeting(), [value for value in self.meeting(UNCLEAR) if value not in bounds]
        aim = f'{self.parameter} that meets "{self.target.text}"'
        if not met:
            said.append(f"There is no {aim} among these.")
        elif met[0] == self.settings[0].value and met[-1] != self.settings[-1].value:
            said.append(f"The smallest {aim} is {met[0]}, and the largest is {met[-1]}.")
        else:
            said.append(f"The smallest {aim} is {met[0]}.")
        if bounds:
            said.append(f"A lower bound cannot show that the target is met: {', '.join(map(str, bounds))}.")
        if unclear:
            values = ", ".join(map(str, unclear))
            said.append(f"Too close to call: {values}. More {self.counted} (-n) would tell.")
        return said

    def as_json(self) -> dict[str, Any]:
        settings = [
            {
                "value": one.value,
                "status": one.status,
                "message": one.message,
                "n": one.n,
                "meets": one.verdict,
                "cautions": list(one.cautions),
            }
            | one.facts
            | {"results": [entry for row in one.rows.values() for entry in row.entries()]}
            for one in self.settings
        ]
        return self.shared() | {
            "parameter": self.parameter,
            "target": self.target and self.target.text,
            "smallest": min(self.meeting(), default=None),
            "largest": max(self.meeting(), default=None),
            "settings": settings,
        }

    def write_table(self, path: Path) -> None:
        records = []
        for setting in self.settings:
            head = {self.parameter: setting.value, "status": setting.status, "n": setting.n}
            rows = [
                {"quantity": as_text(label)} | record
                for label, row in setting.rows.items()
                for record in row.records()
            ]
            records += [head | row | setting.facts | self.shared() for row in rows or [{}]]
        last = _headings([setting.facts | self.shared() for setting in self.settings])
        headings = sorted(_headings(records), key=lambda key: key in last and key != self.parameter)
        write_csv(path, headings, ([record.get(key, "") for key in headings] for record in records))

    def draw(self, *panels: Any) -> None:
        for label, axes in zip(self.labels, panels, strict=False):
            rows = {one.value: one.rows[label] for one in self.settings if label in one.rows}
            points = {value: row.curves() for value, row in rows.items()}
            for name in _headings(list(points.values())):
                curve = {value: found[name] for value, found in points.items() if name in found}
                _curve(axes, curve, name, plots.INK if name == "mean" else plots.ACCENT)
            if (limit := next(iter(rows.values())).style(axes)) is not None:
                axes.axhline(limit, color=plots.ALERT, linestyle="--", linewidth=1, label="target")
            for status in dict.fromkeys(one.status for one in self.settings if not one.rows):
                values = [one.value for one in self.settings if one.status == status]
                top = {"transform": axes.get_xaxis_transform(), "color": plots.ALERT, "label": status}
                axes.plot(values, [0.96] * len(values), "x", **top)
            axes.set(title=label, xlabel=self.parameter)
            axes.xaxis.get_major_locator().set_params(
                integer=all(type(one.value) is int for one in self.settings)
            )
            axes.legend()


class Request(NamedTuple):
    """What the user asked of a sweep.

    Attributes:
        files, invalid: the model at each value that makes one, and the settings that make none.
        checkpoint: opens that of `--out`, if any, for the run's identity.
    """

    file: ModelFile
    parameter: str
    files: dict[int | float, ModelFile]
    invalid: list[Setting]
    target: Target | None
    of: str | None
    run: Run
    checkpoint: Callable[[dict[str, Any]], Checkpoint | None]

    def mentions(self, name: str) -> bool:
        """Whether the parameter's path holds this name."""
        return f".{plain(name)}." in f".{plain(self.parameter)}."


class Outcome(NamedTuple):
    """A finished sweep. `facts` head its JSON; `options` and `n`, if not None, repeat it."""

    sweep: Sweep
    heading: str
    facts: dict[str, Any]
    options: Mapping[str, Any]
    n: int | None
    checkpoint: Checkpoint | None


def _headings(rows: Sequence[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row))


def _curve(axes: Any, estimates: dict[int | float, Estimate], label: str, colour: str) -> None:
    middle, _, low, high = np.array(list(estimates.values()), float).T
    axes.plot(
        list(estimates),
        np.where(high < np.inf, middle, np.nan),
        "o-",
        color=colour,
        markersize=4,
        label=label,
    )
    if (bounds := (high == np.inf) & (low < np.inf)).any():
        axes.plot(np.array(list(estimates))[bounds], low[bounds], "^", color=colour, label="at least")
    axes.fill_between(list(estimates), low, high, color=colour, alpha=0.15, linewidth=0)
