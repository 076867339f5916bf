"""From the runs of `measure` to the figures that people ask of a service network."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxsim.core.draws import Draws
from jaxsim.core.errors import ModelError
from jaxsim.core.estimate import read_level
from jaxsim.core.numbers import as_numbers, is_traced, require
from jaxsim.estimators.pooled import Ratio
from jaxsim.estimators.summary import POOL_UTILISATION, Summary, quantile_name
from jaxsim.service.loads import loads_of, serving
from jaxsim.service.model import ServiceNetwork
from jaxsim.service.pilot import meeting_quantile
from jaxsim.service.results import Tallies
from jaxsim.service.tallies import BINS, Rates, bin_edges

QUANTILES = (0.5, 0.9, 0.95, 0.99)
SHARES = ("delayed", "abandoned", "lost", "service_level")
_NUMBERS_AT_A_TIME = 2**19
# Histograms are summed over groups of runs first. So many groups judge an interval as well as more would.
_GROUPS = 128


def summarize(runs: Draws, model: Any, level: float = 0.95, *, quantiles: Any = QUANTILES) -> Summary:
    """Every quantity with its interval, by station, class and part of the period.

    A share or a mean wait is a ratio of two tallies, each summed over all the runs. The figures keep the
    promise of the runs, but for that ratio's bias, which is of the order of 1/n in n runs.

    Args:
        runs: what `measure` returned for two or more runs, outside `jit`.
        model: the model that it was given.
        level: the intervals' confidence.
        quantiles: the shares at which to give quantiles of waits and sojourns.

    Returns:
        The figures, with the runs' `method` and `promise`. `get("wait", "doctor")` gives one of them.
    """
    if not isinstance(runs, Draws) or not isinstance(runs.value, Tallies):
        raise ModelError(
            f"summarize cannot take a {type(runs).__name__} like this: give the result of measure."
        )
    if is_traced(runs, model):
        raise ModelError(
            "summarize cannot be traced: return the runs from jit or vmap, and summarize each batch."
        )
    if np.ndim(runs.ok) != 1 or len(runs.ok) < 2:
        raise ModelError(f"The runs have shape {np.shape(runs.ok)}: give one batch of two or more, from n=.")
    if not np.all(runs.ok):
        raise ModelError(
            f"{np.sum(~np.asarray(runs.ok)):,} of {len(runs.ok):,} runs are unfinished, and skipping "
            "them would bias the figures: see their status, and finish them with the same key."
        )
    pooled = Pooled(ServiceNetwork.of(model))
    pooled.add(runs.value)
    return pooled.summary(level, quantiles)


class Pooled:
    """What the runs so far add up to, in memory that does not grow with their number."""

    def __init__(self, net: ServiceNetwork) -> None:
        self.net, self.runs, self.length = net, 0, 0.0
        self._ratios: dict[str, Ratio] = {}
        self._histograms: dict[str, Ratio] = {}
        self._meetings: Counter[float] = Counter()
        self._servers, self._levels = loads_of(net).servers, net.by_part(net.teams)

    def add(self, tallies: Tallies) -> None:
        tallies, net = jax.tree.map(np.asarray, tallies), self.net
        shape = len(net.kinds), len(net.stations), net.parts
        given = *tallies.arrived.shape[1:], 1 if tallies.part_length is None else tallies.part_length.shape[1]
        if given != shape:
            raise ModelError(
                f"The runs have {given} classes, stations and parts, and the model has {shape}: give the "
                "model that was measured."
            )
        count = len(tallies.length)
        self.runs, self.length = self.runs + count, self.length + float(tallies.length.sum(dtype=float))
        self._method, self._least_time = tallies.method, tallies.least_time
        self._meetings.update([] if tallies.meeting_time is None else tallies.meeting_time.tolist())
        for rows in _slices(count, np.prod(np.add(shape, 1))):
            for name, x, y in self._fractions(jax.tree.map(lambda x, rows=rows: x[rows], tallies)):
                _merge(self._ratios, name, Ratio.of(x, y))
        if tallies.wait_counts is not None and tallies.sojourn_counts is not None:
            self._add_histograms("wait", tallies.wait_counts, True)
            self._add_histograms("sojourn", tallies.sojourn_counts[:, :, None], False)

    def summary(self, level: float, shares: Any = QUANTILES) -> Summary:
        level, shares = read_level(level), np.atleast_1d(as_numbers("quantiles", shares, (0, 1)))
        require("quantiles", shares, lambda q: (q > 0) & (q < 1), "shares between 0 and 1, such as 0.95")
        found = {
            name: one.estimate(level, 1 if name in SHARES else np.inf) for name, one in self._ratios.items()
        }
        for name, histogram in self._histograms.items():
            edges = bin_edges(float(self._least_time[0]))
            found |= {quantile_name(name, q): histogram.quantile(q, edges, level) for q in shares}
        needed = meeting_quantile(*zip(*self._meetings.items(), strict=True)) if self._meetings else None
        return Summary(self.net, self._method, self.runs, self.length / self.runs, level, found, needed)

    def _fractions(self, tallies: Tallies) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """Each quantity's numerators and denominators, `[run, part, class, station]` with totals first."""
        if tallies.by_part is None:
            lengths, rates = (
                np.asarray(tallies.length)[:, None],
                jax.tree.map(lambda x: x[:, None], tallies.rates),
            )
        else:
            lengths, rates = np.asarray(tallies.part_length), tallies.by_part
        lengths = lengths.astype(float)
        sums: Rates = jax.tree.map(lambda x: x * np.expand_dims(lengths, tuple(range(2, x.ndim))), rates)
        time, each = self._totals(lengths[:, :, None, None], False, False), self._totals
        arrived, started, present = (
            each(sums.arrived),
            each(sums.started),
            each(sums.in_line + sums.in_service),
        )
        # Someone who keeps a server is at two stations, and in the network once.
        present[..., 0] -= each(sums.kept)[..., 0]
        yield "customers", present, time
        yield "in_line", each(sums.in_line), time
        yield "blocked", each(sums.blocked), time
        yield "utilisation", *self._utilisation(np.asarray(sums.in_service), lengths)
        yield "arrivals", arrived, time
        yield "wait", each(sums.wait), started
        yield "delayed", each(sums.delayed), started
        yield "abandoned", each(sums.abandoned), arrived
        yield "lost", each(sums.lost), arrived
        if sums.answered is not None:
            yield "service_level", each(sums.answered), arrived
        yield (
            "sojourn",
            each(sums.sojourn[..., None], stations=False),
            each(sums.entered[..., None], stations=False),
        )
        yield "throughput", each(sums.finished[..., None], stations=False), time
        if sums.by_pool is not None:
            busy = np.zeros((*sums.by_pool.shape[:3], len(self.net.teams)))
            for station, teams in enumerate(self.net.preferences):
                busy[..., teams] += sums.by_pool[:, :, :, station, : len(teams)]
            pools = slice(len(self.net.pools))
            offered = self._on_duty(self._levels[:, pools], lengths)
            yield POOL_UTILISATION, each(busy[..., pools], stations=False), offered

    def _utilisation(self, busy: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The whole network's leaves out unlimited stations, and counts a shared pool once."""
        limited = np.isfinite(self._servers).all(axis=0)
        whole = self._levels[:, serving(self.net)[limited].any(axis=0)].sum(axis=1)
        return self._totals(busy * limited), self._on_duty(np.column_stack([whole, self._servers]), lengths)

    def _on_duty(self, servers: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """The servers' time, from `[part, column]`. It is 0 in a column that is ever unlimited."""
        servers = np.where(np.isfinite(servers).all(axis=0), servers, 0)
        return self._totals(lengths[:, :, None, None] * servers[None, :, None], False, False)

    def _totals(self, values: Any, classes: bool = True, stations: bool = True) -> np.ndarray:
        """`[run, part, class, station, …]`, with a total put first on each axis that has more to tell."""
        wanted = values.shape[1] > 1, classes and bool(self.net.classes), stations
        for axis in np.flatnonzero(wanted) + 1:
            values = np.concatenate([values.sum(axis=axis, keepdims=True), values], axis=axis)
        return values

    def _add_histograms(self, name: str, counts: Any, stations: bool) -> None:
        size = -(-len(counts) // _GROUPS)
        groups = [counts[first : first + size] for first in range(0, len(counts), size)]
        for rows in _slices(len(groups), counts[0].size + BINS):
            summed = np.stack([group.sum(axis=0, dtype=np.int64) for group in groups[rows]])
            below = self._totals(summed[:, None], stations=stations).cumsum(axis=-1).astype(float)
            _merge(self._histograms, name, Ratio.of(below, below[..., -1:]))


def _slices(count: int, numbers_each: Any) -> Iterator[slice]:
    size = max(1, _NUMBERS_AT_A_TIME // int(numbers_each))
    return (slice(first, first + size) for first in range(0, count, size))


def _merge(ratios: dict[str, Ratio], name: str, more: Ratio) -> None:
    ratios[name] = ratios[name].plus(more) if name in ratios else more
