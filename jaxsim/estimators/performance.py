"""From the runs of `measure` to the figures that people ask of a service network."""

import functools
from collections import Counter
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsim.core.derivatives import held_still, refused_if_read
from jaxsim.core.draws import Draws, spoilt_unless
from jaxsim.core.errors import ModelError
from jaxsim.core.estimate import Estimate, read_level
from jaxsim.core.numbers import Numbers, as_numbers, is_traced, namespace, ratio_or_zero, require, traced_part
from jaxsim.core.precision import standard_arithmetic
from jaxsim.estimators.allowances import Allowances, own_teams
from jaxsim.estimators.pooled import Ratio
from jaxsim.estimators.summary import (
    BROKEN,
    OVERRUNS,
    OVERWORK,
    POOL_BROKEN,
    POOL_UTILISATION,
    SHARES,
    Labels,
    Summary,
    quantile_name,
    with_totals,
)
from jaxsim.service.derivatives import REMEDY
from jaxsim.service.engine.tallies import BINS, Rates, bin_edges
from jaxsim.service.model.loads import loads_of
from jaxsim.service.model.network import ServiceNetwork
from jaxsim.service.model.servers import owners, per_pool
from jaxsim.service.results import REPLAY, Tallies
from jaxsim.service.steady_state.pilot import meeting_quantile

QUANTILES = (0.5, 0.9, 0.95, 0.99)
_NUMBERS_AT_A_TIME = 2**19
# Histograms are summed over groups of runs first. So many groups judge an interval as well as more would.
_GROUPS = 128


@standard_arithmetic()
def summarize(runs: Draws, model: Any, level: float = 0.95, *, quantiles: Any = QUANTILES) -> Summary:
    """Every quantity with its interval, by station, class and part of the period.

    A share or a mean wait is a ratio of two tallies, each summed over all the runs. The figures keep the
    promise of the runs, but for that ratio's bias, which is of the order of 1/n in n runs. Intervals allow
    for what no run saw. A figure that rests on services too rare for the runs is given as a lower bound.
    `jax.grad` passes through each `mean` that is not a quantile.

    Args:
        runs: what `measure` returned for two or more runs. If any is unfinished that is an error, and
            under tracing every figure is NaN.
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
    if np.ndim(runs.ok) != 1 or len(runs.ok) < 2:
        raise ModelError(f"The runs have shape {np.shape(runs.ok)}: give one batch of two or more, from n=.")
    if not is_traced(runs.ok) and not np.asarray(runs.ok).all():
        raise ModelError(
            f"{np.sum(~np.asarray(runs.ok)):,} of {len(runs.ok):,} runs are unfinished, and skipping "
            "them would bias the figures: see their status, and finish them with the same key."
        )
    net = ServiceNetwork.of(held_still(model))
    pooled = Pooled(net)
    pooled.add(held_still(runs.value))
    summary = pooled.summary(level, quantiles)
    if is_traced(runs.ok):
        summary = summary._with(
            tables=jax.tree.map(lambda x: jnp.where(runs.ok.all(), x, np.nan), summary.tables)
        )
    if not is_traced(runs.value):
        return summary
    arrays, rebuilt = traced_part(net)
    return summary._with(tables=_differentiable(rebuilt, summary.tables, runs.value, arrays))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _differentiable(rebuilt: Any, tables: Any, tallies: Tallies, arrays: list[Any]) -> Any:
    """The tables of the network that is `rebuilt` from the `arrays`, as a function of the tallies."""
    return tables


@_differentiable.defjvp
@standard_arithmetic()
def _with_tangents(rebuilt: Any, primals: Any, tangents: Any) -> tuple[Any, Any]:
    """Only a mean has one. Histograms are counts, and the spread of runs is not that of the steady state."""
    tables, tallies, arrays = primals

    def means(tallies: Tallies) -> dict[str, Numbers]:
        fractions = Pooled(rebuilt(arrays))._fractions(tallies)
        found = {name: ratio_or_zero(x.sum(axis=0), y.sum(axis=0)) for name, x, y in fractions}
        return {
            name: spoilt_unless(jnp.isfinite(tables[name].mean), mean, tallies.arrived)
            for name, mean in found.items()
        }

    changes, moving = jax.jvp(means, (tallies,), (tangents[1],))[1], tangents[1].arrived.sum()

    def of(name: str, figure: Estimate) -> Estimate:
        what = "an interval or a standard error" if name in changes else "a quantile"
        none = refused_if_read(
            figure.mean, moving, f"summarize has no unbiased derivative of {what}. {REMEDY}"
        )
        return Estimate(changes.get(name, none), none, none, none)

    return tables, type(tables)((name, of(name, figure)) for name, figure in tables.items())


class Pooled:
    """What the runs so far add up to, in memory that does not grow with their number.

    Args:
        levels: [part, team], the mean servers on duty, where the runs' parts are not the model's.

    Attributes:
        grouped: with a number of `groups`, each ratio's sums over each. Run i is in group i mod that number.
    """

    def __init__(self, net: ServiceNetwork, groups: int = 0, levels: Numbers | None = None) -> None:
        self.net, self.runs, self.length = net, 0, 0.0
        self.groups, self.grouped = groups, dict[str, tuple[np.ndarray, ...]]()
        self._ratios: dict[str, Ratio] = {}
        self._histograms: dict[str, Ratio] = {}
        self._meetings: Counter[float] = Counter()
        self._loads, self._levels = loads_of(net), net.by_part(net.teams) if levels is None else levels

    def add(self, tallies: Tallies) -> None:
        xp, net = namespace(tallies, self.net), self.net
        tallies = jax.tree.map(xp.asarray, tallies)
        shape = len(net.kinds), len(net.stations), len(self._levels)
        given = *tallies.arrived.shape[1:], 1 if tallies.part_length is None else tallies.part_length.shape[1]
        if given != shape:
            raise ModelError(
                f"The runs have {given} classes, stations and parts, and the model has {shape}: give the "
                "model that was measured."
            )
        count = len(tallies.length)
        self.runs, self.length = self.runs + count, self.length + tallies.length.astype(float).sum()
        self._method, self._least_time = tallies.method, tallies.least_time
        if tallies.meeting_time is not None and xp is np:
            self._meetings.update(tallies.meeting_time.tolist())
        for rows in _slices(count, np.prod(np.add(shape, 1)) if xp is np else 0):
            for name, x, y in self._fractions(jax.tree.map(lambda x, rows=rows: x[rows], tallies)):
                _merge(self._ratios, name, Ratio.of(x, y))
                if self.groups:
                    self._add_to_groups(name, self.runs - count + rows.start, x, y)
        if tallies.wait_counts is not None and tallies.sojourn_counts is not None:
            self._add_histograms("wait", tallies.wait_counts, True)
            self._add_histograms("sojourn", tallies.sojourn_counts[:, :, None], False)

    def summary(self, level: float, shares: Any = QUANTILES) -> Summary:
        level, shares = read_level(level), np.atleast_1d(as_numbers("quantiles", shares, (0, 1)))
        require("quantiles", shares, lambda q: (q > 0) & (q < 1), "shares between 0 and 1, such as 0.95")
        seen = {
            name: one.estimate(level, 1 if name in (*SHARES, *OVERRUNS) else np.inf)
            for name, one in self._ratios.items()
        }
        length = self.length / self.runs
        # A replay is of the log's own services, so there are no rare ones to allow for.
        given = self.net, self._loads, self._method, self.runs, length, level
        allowances = None if self._method == REPLAY else Allowances(*given)
        found: dict[str, Estimate] = allowances.figures(seen) if allowances else seen
        for name, histogram in self._histograms.items():
            edges, beyond = (
                bin_edges(self._least_time[0]),
                allowances.share_beyond(name, found) if allowances else 0,
            )
            found |= {quantile_name(name, q): histogram.quantile(q, edges, level, beyond) for q in shares}
        needed = meeting_quantile(*zip(*self._meetings.items(), strict=True)) if self._meetings else None
        length = length if is_traced(length) else float(length)
        labels = Labels.of(self.net)._replace(parts=len(self._levels))
        return Summary(labels, self._method, self.runs, length, level, found, needed)

    def _fractions(self, tallies: Tallies) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """Each quantity's numerators and denominators, `[run, part, class, station]` with totals first."""
        xp, each = namespace(tallies, self.net), functools.partial(with_totals, self.net)
        lengths, rates = tallies.part_length, tallies.by_part
        if lengths is None:
            lengths, rates = tallies.length[:, None], jax.tree.map(lambda x: x[:, None], tallies.rates)
        lengths = lengths.astype(float)
        sums: Rates = jax.tree.map(lambda x: x * xp.expand_dims(lengths, tuple(range(2, x.ndim))), rates)
        time = each(lengths[:, :, None, None], False, False)
        arrived, started, present = (
            each(sums.arrived),
            each(sums.started),
            each(sums.in_line + sums.in_service),
        )
        # Someone who keeps a server is at two stations, and in the network once.
        present -= xp.concatenate([each(sums.kept)[..., :1], 0 * present[..., 1:]], axis=-1)
        yield "customers", present, time
        yield "in_line", each(sums.in_line), time
        yield "blocked", each(sums.blocked), time
        working = sums.in_service if sums.unworked is None else sums.in_service - sums.unworked.sum(axis=-1)
        yield "utilisation", *self._utilisation(working, lengths)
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
        # Where all never leave, there is nothing to average.
        is_open = each(~self.net.closed[None, None, :, None] * 1.0, stations=False) > 0
        yield (
            "throughput",
            each(sums.finished[..., None], stations=False),
            time * is_open if self.net.closed.any() else time,
        )
        if sums.by_pool is not None:
            # [station, choice, pool]
            chosen = np.zeros((*sums.by_pool.shape[3:], len(self.net.teams)))
            for station, teams in enumerate(self.net.preferences):
                chosen[station, 0 if self.net.stations[station].needs else range(len(teams)), teams] = 1
            chosen = chosen * per_pool(self.net, "needs")[:, None]
            working = sums.by_pool if sums.unworked is None else sums.by_pool - sums.unworked
            pools = slice(len(self.net.pools))
            busy = xp.tensordot(working, chosen[..., pools], 2)
            yield POOL_UTILISATION, each(busy, stations=False), self._on_duty(self._levels[:, pools], lengths)
        for name in OVERWORK:
            if (by_team := getattr(sums, name)) is not None:
                yield from self._of_teams(name, each(by_team[:, :, None], False, False), time)
        if sums.broken is not None:
            yield from self._broken(sums.broken[:, :, None, : len(self.net.teams)], time)

    def _broken(self, by_team: Numbers, time: Numbers) -> Iterator[tuple[str, Numbers, Numbers]]:
        """Only servers that can break down have a figure."""
        xp, fails = namespace(by_team), np.array([x.breakdown is not None for x in owners(self.net)])
        teams, own = own_teams(self.net)
        by_team = with_totals(self.net, by_team, False, False)
        with_all, own = (
            xp.concatenate([by_team, by_team.sum(axis=3, keepdims=True)], axis=3),
            own & np.append(fails, True)[teams],
        )
        yield BROKEN, with_all[..., teams] * own[None, None, None], time * own[None, None, None]
        if (pools := fails[: len(self.net.pools)]).any():
            yield POOL_BROKEN, by_team[..., : len(pools)], time * pools[None, None, None]

    def _of_teams(self, name: str, by_team: Numbers, time: Numbers) -> Iterator[tuple[str, Numbers, Numbers]]:
        """A station has the figure of its own servers, and none if it uses pools."""
        teams, own = own_teams(self.net)
        yield name, by_team[..., teams] * own[None, None, None], time * own[None, None, None]
        if self.net.pools:
            yield f"pool_{name}", by_team[..., : len(self.net.pools)], time

    def _utilisation(self, busy: Numbers, lengths: Numbers) -> tuple[Numbers, Numbers]:
        """The whole network's leaves out unlimited stations, and counts a shared pool once."""
        net, xp, levels = self.net, namespace(self.net), self._levels
        # With `needs` a service holds servers of each pool, and any unlimited pool is left out.
        needy, finite = net.uses("needs"), xp.isfinite(levels).all(axis=0, keepdims=True)
        limited = ~(net.serving & ~finite).any(axis=1)
        counted = net.serving & xp.where(needy[:, None], finite, limited[:, None])
        held = xp.where(needy, (per_pool(net, "needs") * counted).sum(axis=1), limited)
        servers = xp.where(finite, levels, 0) @ xp.column_stack([counted.any(axis=0), counted.T])
        return with_totals(net, busy * held[None, None, None]), self._on_duty(servers, lengths)

    def _on_duty(self, servers: Numbers, lengths: Numbers) -> Numbers:
        """The servers' time, from `[part, column]`. It is 0 in a column that is ever unlimited."""
        servers = namespace(servers).where((servers < np.inf).all(axis=0, keepdims=True), servers, 0)
        return with_totals(self.net, lengths[:, :, None, None] * servers[None, :, None], False, False)

    def _add_to_groups(self, name: str, first: int, *terms: np.ndarray) -> None:
        if name not in self.grouped:
            self.grouped[name] = tuple(np.zeros((self.groups, *one.shape[1:])) for one in terms)
        for sums, one in zip(self.grouped[name], terms, strict=True):
            np.add.at(sums, (first + np.arange(len(one))) % self.groups, one)

    def _add_histograms(self, name: str, counts: Numbers, stations: bool) -> None:
        xp, size = namespace(counts), -(-len(counts) // _GROUPS)
        for rows in _slices(-(-len(counts) // size), counts[0].size + BINS if xp is np else 0):
            some = counts[rows.start * size : rows.stop * size]
            some = xp.pad(some, [(0, -len(some) % size)] + [(0, 0)] * 3) if len(some) % size else some
            summed = some.reshape(-1, size, 1, *some.shape[1:]).sum(axis=1, dtype=float)
            below = with_totals(self.net, summed, stations=stations).cumsum(axis=-1)
            _merge(self._histograms, name, Ratio.of(below, below[..., -1:]))


def _slices(count: int, numbers_each: Any) -> Iterator[slice]:
    size = max(1, _NUMBERS_AT_A_TIME // int(numbers_each)) if numbers_each else count
    return (slice(first, first + size) for first in range(0, count, size))


def _merge(ratios: dict[str, Ratio], name: str, more: Ratio) -> None:
    ratios[name] = ratios[name].plus(more) if name in ratios else more
