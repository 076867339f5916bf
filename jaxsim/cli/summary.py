"""From a view's measures to estimates, as tables and as JSON."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxsim.cli.output import Table, number, percent, with_interval
from jaxsim.cli.view import Measure, View
from jaxsim.core.errors import ModelError
from jaxsim.core.estimate import Estimate
from jaxsim.core.words import did_you_mean, listed, plain, quoted
from jaxsim.estimators.intervals import estimate
from jaxsim.io.results.fields import Fields
from jaxsim.service.spells import Shortfall

QUANTILES = (0.5, 0.9, 0.95, 0.99)


class Quantity(NamedTuple):
    """One number of each draw: a measure, at one station if it has stations."""

    measure: Measure
    station: str | None
    column: Any

    @property
    def values(self) -> np.ndarray:
        return self.pick(self.measure.values)

    def mean(self, level: float) -> Estimate:
        found, size, shortfall = estimate(self.values, level), self.measure.size, self.measure.shortfall
        if size is not None and not self.values.any():
            size = np.broadcast_to(size, self.measure.values.shape[1:])[self.column]
            found = found._replace(high=size * estimate(self.values != 0, level).high)
        if shortfall is None:
            return found
        return Shortfall(*(np.asarray(x)[self.column] for x in shortfall(level))).bounded(found)

    def pick(self, array: np.ndarray) -> np.ndarray:
        among = self.measure.among
        return array[:, self.column] if among is None else array[among[:, self.column], self.column]

    @property
    def label(self) -> str:
        return self.measure.name + ("" if self.station is None else f" at {self.station}")


def quantities(view: View, fields: Fields) -> Iterator[Quantity]:
    for measure in view.measures(fields):
        if measure.values.ndim == 1:
            yield Quantity(measure, None, ...)
            continue
        for column in range(measure.values.shape[1]):
            if measure.among is None or measure.among[:, column].sum() > 1:
                yield Quantity(measure, view.names[column] if view.names else str(column), column)


def select(found: Sequence[Quantity], wanted: str | None) -> list[Quantity]:
    """The quantities that `wanted` names: a measure, a measure at a station, or all of them."""
    if wanted is None:
        return list(found)
    chosen = [one for one in found if plain(one.label) == plain(wanted)]
    chosen = chosen or [one for one in found if plain(one.measure.name) == plain(wanted)]
    if not chosen:
        labels = [
            *dict.fromkeys(one.measure.name for one in found),
            *(one.label for one in found if one.station),
        ]
        advice = did_you_mean(wanted, labels) or f"Choose from {listed(labels)}."
        raise ModelError(f"This model has no quantity {quoted(wanted)}. {advice}")
    return chosen


class Summary(NamedTuple):
    """A quantity's estimates. `mean` is None where it would mean nothing."""

    name: str
    station: str | None
    about: str
    facts: dict[str, Any]
    mean: Estimate | None
    quantiles: dict[float, Estimate]
    chances: dict[str, Estimate]

    @classmethod
    def of(cls, quantity: Quantity, level: float, shares: Sequence[float] = QUANTILES) -> "Summary":
        measure, station, column = quantity
        values = quantity.values
        by_share = zip(*estimate(values, level, quantile=shares), strict=True)
        return cls(
            measure.name,
            station,
            measure.about,
            {name: np.asarray(known)[column] for name, known in measure.facts.items()},
            None if measure.no_mean else quantity.mean(level),
            {share: Estimate(*parts) for share, parts in zip(shares, by_share, strict=True)},
            {name: estimate(quantity.pick(event), level) for name, event in measure.chances.items()},
        )

    def cells(self, level: float, every_interval: bool) -> dict[str, str]:
        """The table's cells by heading."""

        def shown(found: Estimate) -> str:
            return (
                number(found.mean, 3)
                + f" ({number(found.low, 3)} to {number(found.high, 3)})" * every_interval
            )

        cells = {name: fact_text(known) for name, known in self.facts.items()}
        if self.mean is not None:
            mean, interval = with_interval(*map(float, (self.mean.mean, self.mean.low, self.mean.high)))
            cells |= {"mean": mean, f"{percent(level)} interval": interval}
        cells |= {
            "median" if share == 0.5 else percent(share): shown(q) for share, q in self.quantiles.items()
        }
        return cells | {name: shown(chance) for name, chance in self.chances.items()}

    def as_json(self) -> dict[str, Any]:
        def interval(found: Estimate) -> dict[str, Any]:
            return {"value": found.mean, "low": found.low, "high": found.high}

        return {
            "quantity": self.name,
            "station": self.station,
            **self.facts,
            **(self.mean._asdict() if self.mean else dict.fromkeys(Estimate._fields)),
            "quantiles": {str(share): interval(found) for share, found in self.quantiles.items()},
            **{name.replace(" ", "_"): interval(chance) for name, chance in self.chances.items()},
        }

    def as_record(self) -> dict[str, Any]:
        """A row of a CSV file."""
        numbers = self.facts | (self.mean._asdict() if self.mean else {})
        numbers |= {f"quantile {share:g}": found.mean for share, found in self.quantiles.items()}
        return numbers | {name: chance.mean for name, chance in self.chances.items()}


def fact_text(fact: Any) -> str:
    kind = np.asarray(fact).dtype.kind
    return ("no", "yes")[bool(fact)] if kind == "b" else number(fact) if kind == "f" else str(fact)


def tables(
    view: View, summaries: Sequence[Summary], level: float, every_interval: bool = False
) -> list[Table]:
    """A table for each measure with stations. Neighbouring measures without share one if they can."""
    groups: list[tuple[tuple[Any, ...], list[Summary], list[list[str]]]] = []
    for summary in summaries:
        name, station = summary.name, summary.station
        cells = summary.cells(level, every_interval)
        shape = ("" if station is None else name, *cells)
        if not groups or groups[-1][0] != shape:
            groups.append((shape, [], []))
        groups[-1][1].append(summary)
        groups[-1][2].append([name if station is None else station, *cells.values()])
    made = []
    for (name, *headings), members, rows in groups:
        title = "; ".join(dict.fromkeys(filter(None, (one.about for one in members)))) or name
        made.append(Table(title[:1].upper() + title[1:], [view.row if name else "", *headings], rows))
    return made


def notes(view: View, fields: Fields, summaries: Sequence[Summary]) -> list[str]:
    reasons = dict.fromkeys(measure.no_mean for measure in view.measures(fields) if measure.no_mean)
    bound = float(fields["error_bound"].max())
    within = [f"Every draw is within {bound:.3g} of an exact one (error_bound)."] * (bound > 0)
    return [*reasons, *cautions(summaries), *view.notes(fields), *within]


def cautions(summaries: Sequence[Summary]) -> list[str]:
    said = (
        "Some means are only lower bounds: they rest on services or jobs too rare for these draws. Make more "
        "draws, or cut the law with upper=. jaxsim measure sees far more services in the same time."
    )
    return [said] * any(one.mean and 0 < one.mean.mean < one.mean.high == np.inf for one in summaries)
