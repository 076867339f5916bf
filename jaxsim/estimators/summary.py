"""The figures of a service network, and looking them up."""

from collections import OrderedDict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.estimate import Estimate
from jaxsim.core.exporting import exportable
from jaxsim.core.numbers import Numbers, is_traced, namespace
from jaxsim.core.record import Record
from jaxsim.service.engine.plan import may_deadlock
from jaxsim.service.model.network import ServiceNetwork
from jaxsim.service.model.servers import interrupts
from jaxsim.service.results import FROM_EMPTY, PROMISES, REPLAY

POOL_UTILISATION = "pool_utilisation"
OVERWORK, POOL_OVERWORK = ("overtime", "overrun"), ("pool_overtime", "pool_overrun")
BROKEN, POOL_BROKEN = "broken", "pool_broken"
OF_POOLS, OVERRUNS = (POOL_UTILISATION, *POOL_OVERWORK, POOL_BROKEN), ("overrun", "pool_overrun")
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


@exportable
class Labels(NamedTuple):
    """What a summary's tables run over, beside their totals; and what its cautions need to know."""

    stations: tuple[str, ...]
    classes: tuple[str, ...] = ()
    parts: int = 1
    pools: tuple[str, ...] = ()
    may_deadlock: bool = False
    restarts: bool = False

    @classmethod
    def of(cls, net: ServiceNetwork) -> "Labels":
        classes, pools = (tuple(one.name for one in named) for named in (net.classes, net.pools))
        return cls(
            net.names,
            classes,
            net.parts,
            pools,
            bool(may_deadlock(net)),
            bool(interrupts(net, "restart").any()),
        )

    def along(self, axis: str) -> list[Any]:
        """None stands for the total, which pools lack."""
        named = {"part": range(self.parts), "class": self.classes, "station": self.stations}
        return list(self.pools) if axis == "pool" else [None, *named[axis]]


class Summary(Record):
    """Quantities with intervals. `get` gives one, iterating gives them all, and `to_frame` takes it.

    It is a pytree of its figures, so a function under `jit` may return it.

    Attributes:
        method: how the runs were made.
        promise: a sentence on what that guarantees.
        runs: their number.
        length: the time that each measured, or None for exact draws.
        warm_up_needed: from lagged runs, the time after which 95% of runs from empty had forgotten their
            start. Otherwise None, as it is under tracing.
        level: the intervals' confidence.
        tables: for each quantity an `Estimate` of arrays `[part, class, station]`. Index 0 of an axis covers
            them all. It is NaN where there is nothing to average, such as a wait where nobody came.
    """

    _static = ("labels", "method", "promise", "runs", "level")
    labels: Labels
    method: str
    promise: str
    runs: int
    length: Numbers
    level: float
    tables: Mapping[str, Estimate]
    warm_up_needed: float | None

    def __init__(
        self,
        labels: Labels,
        method: str,
        runs: int,
        length: Numbers,
        level: float,
        tables: Mapping[str, Estimate],
        warm_up_needed: float | None = None,
        promise: str | None = None,
    ) -> None:
        self._set(labels=labels, method=method, promise=promise or PROMISES[method], runs=runs, length=length)
        # JAX would sort the keys of a plain dict.
        self._set(level=level, tables=OrderedDict(tables), warm_up_needed=warm_up_needed)

    @property
    def cautions(self) -> list[str]:
        """Sentences on means that are infinite or only lower bounds, and on any risk of deadlock."""
        return list(_cautions(self.labels, self.method, self.tables)) if self.method in PROMISES else []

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
            pool: a pool's name, for "pool_utilisation", "pool_overtime", "pool_overrun" and "pool_broken".

        Returns:
            The figure and its interval. `high` is infinite for a figure that is only a lower bound, and so is
                every field for a mean that is infinite.
        """
        index = self._index(quantity, station, customer_class, part, pool)
        return Estimate(*(field[index] for field in self.tables[quantity]))

    def _index(
        self, quantity: str, station: str | None, kind: str | None, part: int | None, pool: str | None
    ) -> tuple[int, ...]:
        if quantity not in self.tables:
            hints = {"service_level": " It needs answer_within.", POOL_UTILISATION: " It needs pools."}
            hints |= dict.fromkeys(OVERWORK, " It needs a period of several parts.")
            hints |= dict.fromkeys(POOL_OVERWORK, " It needs pools, and a period of several parts.")
            hints |= {BROKEN: " It needs a breakdown.", POOL_BROKEN: " It needs a pool with a breakdown."}
            advice = f"{hints.get(quantity, '')} Give one of {', '.join(self.tables)}."
            raise ModelError(f"There is no quantity {quantity!r}.{advice}")
        table, asked = self.tables[quantity], {"part": part, "class": kind}
        asked[last_axis(quantity)] = pool if quantity in OF_POOLS else station
        index = []
        for (axis, label), size in zip(asked.items(), table.mean.shape, strict=True):
            if label not in (known := self.labels.along(axis)[:size]):
                choices = ", ".join(map(repr, known[:13])) + ", …" * (size > 13)
                raise ModelError(f"{quantity} has no figure for the {axis} {label!r}: give one of {choices}.")
            index.append(known.index(label))
        return tuple(index)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """Each figure's quantity, station, class, part, mean, stderr, low and high, and perhaps its pool."""
        kinds, parts = map(self.labels.along, ("class", "part"))
        for quantity, table in jax.device_get(self.tables).items():
            columns = self.labels.along(last_axis(quantity))
            places = np.argwhere(~np.isnan(table.mean.T))
            numbers = np.stack([field.T[tuple(places.T)] for field in table], axis=1)
            for (column, kind, part), row in zip(places.tolist(), numbers.tolist(), strict=True):
                yield {
                    "quantity": quantity,
                    "station": None,
                    last_axis(quantity): columns[column],
                    "class": kinds[kind],
                    "part": parts[part],
                    **dict(zip(Estimate._fields, row, strict=True)),
                }

    def rows(self) -> list[dict[str, Any]]:
        """Those of its frame: each figure, with the `method` and the `promise`."""
        return [entry | {"method": self.method, "promise": self.promise} for entry in self]

    def __repr__(self) -> str:
        if is_traced(self):
            return f"Summary of {self.runs:,} traced runs"
        # Exact draws may have figures for each station and none for the whole.
        rows = [one for one in self if one["class"] is None and one["part"] is None and "pool" not in one]
        totalled = {one["quantity"] for one in rows if one["station"] is None}
        named = {
            " at ".join(filter(None, (one["quantity"], one["station"]))): one
            for one in rows
            if one["station"] is None or one["quantity"] not in totalled
        }
        width = max(map(len, named), default=0) + 2
        lines = (
            f"  {name:<{width}}{x['mean']:<11.4g}({x['low']:.4g} to {x['high']:.4g})"
            for name, x in named.items()
        )
        noun = "draws" if self.length is None else "runs, over all stations, classes and parts"
        return "\n".join((f"Summary of {self.runs:,} {noun}. {self.promise}", *lines, *self.cautions))


def _cautions(labels: Labels, method: str, tables: Mapping[str, Estimate]) -> Iterator[str]:
    def stations(where: Numbers) -> str:
        names = [f'"{name}"' for name in np.array(labels.stations)[where.any(axis=(0, 1, 2))[1:]]]
        return ", ".join(names[:_MOST_NAMED]) + ", …" * (len(names) > _MOST_NAMED)

    if not is_traced(tables):
        means, _, _, highs = np.stack([tables[name] for name in ("customers", "in_line", "wait")], axis=1)
        cause = "a service" + ", with its restarts," * labels.restarts + " or a repair" * (BROKEN in tables)
        rare = "services, repairs or batches" if BROKEN in tables else "services or batches"
        if endless := stations(means == np.inf):
            yield (
                f"The mean line and wait at {endless} are infinite, since {cause} has so heavy a tail. "
                "Shares and quantiles still hold. For finite means, cut the law with upper=."
            )
        if bounded := stations((highs == np.inf) & (means > 0) & (means < np.inf)):
            yield (
                f"Some means at {bounded} are only lower bounds: {rare} too rare for these runs "
                "carry more of them than their intervals are wide. Cut the law with upper=, or make far "
                "more runs."
            )
    if method not in (FROM_EMPTY, REPLAY) and labels.may_deadlock:
        yield (
            "Blocked or kept servers can wait on one another in a circle. No run deadlocked, but if one can, "
            "however rarely, these figures are those of the time before it."
        )


def last_axis(quantity: str) -> str:
    return "pool" if quantity in OF_POOLS else "station"
