"""The figures of a service network, and looking them up."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.estimate import Estimate
from jaxsim.core.numbers import Numbers, is_traced, namespace
from jaxsim.service.model import ServiceNetwork
from jaxsim.service.plan import may_deadlock
from jaxsim.service.results import FROM_EMPTY, PROMISES

POOL_UTILISATION = "pool_utilisation"
SHARES = ("delayed", "abandoned", "lost", "service_level")
_MOST_NAMED = 6


def quantile_name(quantity: str, share: float) -> str:
    return f"{quantity}_p{100 * share:.10g}"


def with_totals(net: ServiceNetwork, values: Numbers, classes: bool = True, stations: bool = True) -> Numbers:
    """`[run, part, class, station, …]`, with a total put first on each axis that has more to tell."""
    wanted = values.shape[1] > 1, classes and bool(net.classes), stations
    for axis in (np.flatnonzero(wanted) + 1).tolist():
        values = namespace(values).concatenate([values.sum(axis=axis, keepdims=True), values], axis=axis)
    return values


class Summary:
    """Quantities with intervals. `get` gives one, iterating gives them all, and `to_frame` takes it.

    Attributes:
        method: how the runs were made.
        promise: a sentence on what that guarantees.
        runs: their number.
        length: the time that each measured.
        warm_up_needed: from lagged runs, the time after which 95% of runs from empty had forgotten their
            start. Otherwise None.
        level: the intervals' confidence.
        tables: for each quantity an `Estimate` of arrays `[part, class, station]`. Index 0 of an axis covers
            them all. It is NaN where there is nothing to average, such as a wait where nobody came.
    """

    def __init__(
        self,
        net: ServiceNetwork,
        method: str,
        runs: int,
        length: Numbers,
        level: float,
        tables: dict[str, Estimate],
        warm_up_needed: float | None = None,
    ) -> None:
        self.method, self.promise, self.runs, self.length = method, PROMISES[method], runs, length
        self.level, self.tables, self.warm_up_needed = level, tables, warm_up_needed
        self._net = net
        self._labels: dict[str, Sequence[Any]] = {
            "part": [None, *range(net.parts)],
            "class": [None, *(kind.name for kind in net.classes)],
            "station": [None, *net.names],
            "pool": [pool.name for pool in net.pools],
        }

    @property
    def cautions(self) -> list[str]:
        """Sentences on means that are infinite or only lower bounds, and on any risk of deadlock."""
        return list(_cautions(self._net, self.method, self.tables))

    def get(
        self,
        quantity: str,
        station: str | None = None,
        customer_class: str | None = None,
        part: int | None = None,
        *,
        pool: str | None = None,
    ) -> Estimate:
        """One figure. Whatever is left out is covered as a whole.

        Args:
            quantity: such as "wait", "abandoned", "service_level" or "wait_p95".
            station: a station's name.
            customer_class: a class's name.
            part: a part of the period, from 0.
            pool: a pool's name, for "pool_utilisation".

        Returns:
            The figure and its interval. `high` is infinite for a figure that is only a lower bound, and so is
                every field for a mean that is infinite.
        """
        if quantity not in self.tables:
            hints = {"service_level": " It needs answer_within.", POOL_UTILISATION: " It needs pools."}
            advice = f"{hints.get(quantity, '')} Give one of {', '.join(self.tables)}."
            raise ModelError(f"There is no quantity {quantity!r}.{advice}")
        table, asked = self.tables[quantity], {"part": part, "class": customer_class}
        asked[_last_axis(quantity)] = pool if quantity == POOL_UTILISATION else station
        index = []
        for (axis, label), size in zip(asked.items(), table.mean.shape, strict=True):
            if label not in (known := self._labels[axis][:size]):
                choices = ", ".join(map(repr, known[:13])) + ", …" * (size > 13)
                raise ModelError(f"{quantity} has no figure for the {axis} {label!r}: give one of {choices}.")
            index.append(known.index(label))
        return Estimate(*(field[tuple(index)] for field in table))

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """Each figure's quantity, station, class, part, mean, stderr, low and high, and perhaps its pool."""
        for quantity, table in self.tables.items():
            places = np.argwhere(~np.isnan(table.mean.T))
            numbers = np.stack([field.T[tuple(places.T)] for field in table], axis=1)
            for (column, kind, part), row in zip(places.tolist(), numbers.tolist(), strict=True):
                yield {
                    "quantity": quantity,
                    "station": None,
                    _last_axis(quantity): self._labels[_last_axis(quantity)][column],
                    "class": self._labels["class"][kind],
                    "part": self._labels["part"][part],
                    **dict(zip(Estimate._fields, row, strict=True)),
                }

    def __repr__(self) -> str:
        whole = [(name, self.get(name)) for name in self.tables if name != POOL_UTILISATION]
        lines = (
            f"  {name:<14}{x.mean:<11.4g}({x.low:.4g} to {x.high:.4g})"
            for name, x in whole
            if x.mean == x.mean
        )
        head = f"Summary of {self.runs:,} runs, over all stations, classes and parts. {self.promise}"
        return "\n".join((head, *lines, *self.cautions))


def _cautions(net: ServiceNetwork, method: str, tables: dict[str, Estimate]) -> Iterator[str]:
    def stations(where: Numbers) -> str:
        names = [f'"{name}"' for name in np.array(net.names)[where.any(axis=(0, 1, 2))[1:]]]
        return ", ".join(names[:_MOST_NAMED]) + ", …" * (len(names) > _MOST_NAMED)

    if not is_traced(tables):
        means, _, _, highs = np.stack([tables[name] for name in ("customers", "in_line", "wait")], axis=1)
        if endless := stations(means == np.inf):
            yield (
                f"The mean line and wait at {endless} are infinite, since a service has so heavy a tail. "
                "Shares and quantiles still hold. For finite means, cut the law with upper=."
            )
        if bounded := stations((highs == np.inf) & (means > 0) & (means < np.inf)):
            yield (
                f"Some means at {bounded} are only lower bounds: services or batches too rare for these runs "
                "carry more of them than their intervals are wide. Cut the law with upper=, or make far "
                "more runs."
            )
    if method != FROM_EMPTY and may_deadlock(net):
        yield (
            "Blocked or kept servers can wait on one another in a circle. No run deadlocked, but if one can, "
            "however rarely, these figures are those of the time before it."
        )


def _last_axis(quantity: str) -> str:
    return "pool" if quantity == POOL_UTILISATION else "station"
