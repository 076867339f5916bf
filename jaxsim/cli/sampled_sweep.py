"""A sweep whose settings are drawn as `jaxsim sample` draws them."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from jaxsim.cli.output import percent, with_interval
from jaxsim.cli.summary import QUANTILES, Quantity, Summary, cautions, quantities, select
from jaxsim.cli.sweep import Outcome, Request, Setting, Sweep, aim_entry, aim_record
from jaxsim.cli.target import Target
from jaxsim.cli.view import View, view_of
from jaxsim.core.errors import ModelError
from jaxsim.core.estimate import Estimate
from jaxsim.core.progress import one_by_one
from jaxsim.core.words import plain
from jaxsim.io.results.fields import Fields
from jaxsim.io.results.store import Checkpoint


class SampledRow(NamedTuple):
    summary: Summary
    target: Target | None
    achieved: Estimate | None

    @property
    def verdict(self) -> str | None:
        return self.target.verdict(self.achieved) if self.target and self.achieved else None

    def cells(self, level: float, every_interval: bool) -> dict[str, str]:
        cells = self.summary.cells(level, every_interval)
        if self.achieved and self.target:
            if self.target.share is not None:
                share, interval = with_interval(*(100 * float(self.achieved[i]) for i in (0, 2, 3)))
                heading = f"{'under' if self.target.strict else 'at most'} {self.target.limit:g}"
                cells[heading] = f"{share}%" + f" ({interval})" * every_interval
            cells["meets"] = str(self.verdict)
        return cells

    def entries(self) -> list[dict[str, Any]]:
        return [self.summary.as_json() | aim_entry(self.achieved, self.verdict)]

    def records(self) -> list[dict[str, Any]]:
        return [self.summary.as_record() | aim_record(self.achieved, self.verdict)]

    def curves(self) -> dict[str, Estimate]:
        share = self.target.share if self.target and self.target.share else 0.95
        mean = {"mean": self.summary.mean} if self.summary.mean else {}
        return mean | {f"{percent(share)} quantile": self.summary.quantiles[share]}

    def style(self, axes: Any) -> float | None:
        return self.target.limit if self.target and self.achieved else None


def sample_settings(request: Request, given: dict[str, Any]) -> Outcome:
    """`given` holds the options that apply to some kinds of model."""
    run, target, base = request.run, request.target, view_of(request.file, given)
    asked = {plain(name).split(" at ")[0] for name in (request.of, target and target.quantity) if name}
    views, refused = _views(request, given, asked)
    identity = run.identity(*views.values()) | {"quantities": sorted(asked)}
    checkpoint = request.checkpoint(identity)
    settings = sorted([*refused, *_draw(request, views, checkpoint)], key=lambda setting: setting.value)
    sweep = Sweep(request.parameter, settings, target, run.level)
    if not sweep.labels:
        raise ModelError(f"{request.file.source.path}: no setting can be drawn. {sweep.conclusions()[0]}")
    count = None if run.within else run.n or base.default_draws
    return Outcome(sweep, run.heading(request.file, base, count), identity, base.settings, count, checkpoint)


def _views(
    request: Request, given: dict[str, Any], asked: set[str]
) -> tuple[dict[int | float, View], list[Setting]]:
    """The settings that can be drawn, and those that cannot."""
    views, refused = {}, list(request.invalid)
    for value, file in request.files.items():
        status = "invalid"
        try:
            view = view_of(file, given, asked)
            status = "unstable"
            view.check()
            views[value] = view
        except ModelError as error:
            refused.append(Setting.refused(value, status, error, file))
    if not views:
        last = max(refused, key=lambda setting: setting.value)
        raise ModelError(
            f"{request.file.source.path}: no setting can be drawn. At {last.value}: {last.message}"
        )
    return views, refused


def _draw(
    request: Request, views: dict[int | float, View], checkpoint: Checkpoint | None
) -> Iterator[Setting]:
    run = request.run
    for value, view in one_by_one("Sweeping", views.items(), "settings"):
        try:
            fields = run.draw(view, checkpoint, str(value))
        except ModelError as error:
            if "hopeless" not in str(error):
                raise
            yield Setting(value, "hopeless", str(error))
        else:
            rows = _rows(request, view, fields)
            said = cautions([row.summary for row in rows.values()])
            yield Setting(value, "ok", n=len(fields["steps"]), rows=dict(rows), cautions=said)


def _rows(request: Request, view: View, fields: Fields) -> dict[str, SampledRow]:
    found, target, level = list(quantities(view, fields)), request.target, request.run.level
    aimed = {one.label: one for one in select(found, target.quantity)} if target else {}
    shown = select(found, request.of) if request.of else [] if target else _concerned(found, request)
    shares: Sequence[float] = sorted({*QUANTILES, target.share}) if target and target.share else QUANTILES
    rows = {}
    for label, one in (aimed | {one.label: one for one in shown}).items():
        achieved = target.achieved(one, level) if target and label in aimed else None
        rows[label] = SampledRow(Summary.of(one, level, shares), target, achieved)
    return rows


def _concerned(found: list[Quantity], request: Request) -> list[Quantity]:
    """The quantities of the whole model and of the parameter's station; all of them if it has none."""
    local = [one for one in found if one.station is not None and request.mentions(one.station)]
    return local + [one for one in found if one.station is None] if local else found
