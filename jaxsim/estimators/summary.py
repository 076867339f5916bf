"""The figures of a service network, and looking them up."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.estimate import Estimate
from jaxsim.laws import Law
from jaxsim.laws.tabulated import quadrature, tabulate
from jaxsim.service.model import ServiceNetwork
from jaxsim.service.plan import may_deadlock
from jaxsim.service.results import FROM_EMPTY, PROMISES

POOL_UTILISATION = "pool_utilisation"
# A default batch has some millions of services.
_SEEN, _UNSEEN_THAT_MATTERS = 1e-7, 0.03


def quantile_name(quantity: str, share: float) -> str:
    return f"{quantity}_p{100 * share:.10g}"


class Summary:
    """Quantities with intervals. `get` gives one, iterating gives them all, and `to_frame` takes it.

    Attributes:
        method: how the runs were made.
        promise: a sentence on what that guarantees.
        cautions: sentences on whatever in this model could void the promise or the intervals.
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
        length: float,
        level: float,
        tables: dict[str, Estimate],
        warm_up_needed: float | None = None,
    ) -> None:
        self.method, self.promise, self.runs, self.length = method, PROMISES[method], runs, length
        self.level, self.tables, self.warm_up_needed = level, tables, warm_up_needed
        self.cautions = list(cautions_of(net, method))
        self._labels: dict[str, Sequence[Any]] = {
            "part": [None, *range(net.parts)],
            "class": [None, *(kind.name for kind in net.classes)],
            "station": [None, *net.names],
            "pool": [pool.name for pool in net.pools],
        }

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
            The figure and its interval.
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


def cautions_of(net: ServiceNetwork, method: str) -> Iterator[str]:
    if method == FROM_EMPTY:
        return
    for name, by_class in zip(net.names, zip(*net.laws("service"), strict=True), strict=True):
        laws = {id(law): law for law in by_class if law is not None}.values()
        if heavy := [law for law in laws if law._has_power_tail]:
            endless = " The mean wait may even be infinite." * any(law.variance == np.inf for law in heavy)
            yield (
                f'A service at "{name}" has a power tail. Services too rare for any run to see may carry '
                f"much of the mean wait, and its interval is then too narrow.{endless} Cut it with upper=."
            )
        elif (unseen := max(map(_unseen_share, laws), default=0)) > _UNSEEN_THAT_MATTERS:
            yield (
                f'At "{name}", services that come less than once in {1 / _SEEN:,.0f} carry {unseen:.0%} of '
                "the mean square, on which a mean wait rests. Its interval is too narrow unless the runs "
                "have many times that number. Make longer runs, or cut the law with upper=."
            )
    if may_deadlock(net):
        yield (
            "Blocked or kept servers can wait on one another in a circle. No run deadlocked, but if one can, "
            "however rarely, these figures are those of the time before it."
        )


def _unseen_share(law: Law) -> float:
    """The share of its second moment that lies past a tail chance of `_SEEN`."""
    if law.variance <= law.mean**2:
        return 0.0
    values, log_weights = quadrature(tabulate([law])[0])
    order = np.argsort(values)[::-1]
    weights = np.exp(log_weights[order])
    squares = weights * values[order] ** 2
    return float(squares[np.cumsum(weights) < _SEEN].sum() / squares.sum())


def _last_axis(quantity: str) -> str:
    return "pool" if quantity == POOL_UTILISATION else "station"
