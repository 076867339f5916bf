"""The law from which the importance sampler draws: a mixture, over target times, of most likely paths.

Each path is rounded to tables, and every likelihood ratio is that of the tables as they stand. So their
coarseness, and any error in the large deviations, costs variance and never bias.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import special

from jaxsim.core.planning import planner
from jaxsim.infinite_server.events import Event, Overflow
from jaxsim.infinite_server.model import InfiniteServer
from jaxsim.infinite_server.tables import cell_chances, rounded
from jaxsim.infinite_server.tilts import Problem, Tilt, cheapest
from jaxsim.laws import Exponential, Law, tabulated
from jaxsim.laws.base import drawable
from jaxsim.laws.table import LawTable

CELLS = 256
"""Cells of the time left until a target. Services share their edges, and have more beyond the horizon."""
RUNGS = 32
"""Tilts of the gap law on each side of none."""
_TAIL_CELLS = 31
_PROFILES = 12
_MOST_TARGETS, _WIDEST_BAND = 2**16, 512
_NOT_RARE = 1.0
_IGNORED = 10.0
"""Times whose rate is this much above the least are no targets. Their paths can still be drawn."""
_LARGEST_RATIO = 2000.0
"""Services are tilted by rejection, which takes as many tries as their largest likelihood ratio."""


class Proposal(NamedTuple):
    """The tables of the mixture.

    Attributes:
        targets: evenly spaced times at which a path may aim to reach the level.
        cumulative: running sums of their chances.
        profiles: for each target, which of the tables below it uses.
        unit, spread: the time r left until a target is in cell ⌊spread·log1p(r/unit)⌋.
        time_edges, edges: the edges of those cells, and the inner edges of the service cells.
        log_ratios: [profile, service cell, time cell], the log of a service's chance over its usual one.
        log_peaks: [profile, time cell], the largest of those.
        rungs: [profile, time cell], the rung on which the next gap is tilted.
        slopes, log_scales: on a rung, a gap U is exp(log_scale − slope·U) times as likely as usual.
        gaps, services: what draws a gap on each rung, and a service.
        extra_arrivals: [profile, time edge], the integral of the slope over the time left.
    """

    queue: InfiniteServer
    event: Event
    targets: Any
    cumulative: Any
    profiles: Any
    unit: Any
    spread: Any
    time_edges: Any
    edges: Any
    log_ratios: Any
    log_peaks: Any
    rungs: Any
    slopes: Any
    log_scales: Any
    gaps: Any
    services: Any
    extra_arrivals: Any


class Forecast(NamedTuple):
    """A path's mean number of arrivals, the mean tries for a service, and the targets an arrival can sway.

    If the paths are not `tilted`, they have the queue's own law.
    """

    decay_rate: float
    arrivals: float
    tries: float
    band: int
    tilted: bool


def make_proposal(problem: Problem) -> tuple[Proposal, Forecast]:
    tilts = problem.tilts()
    best, horizon = cheapest(tilts), problem.horizon
    decay_rate = best.rate
    if not _NOT_RARE <= best.rate < np.inf:
        best = Tilt(horizon, 0.0, 0.0)
    arrivals, spacing, reach = _pace(problem, best)
    if problem.event.at_horizon or best.theta == 0:
        tilts, targets, chances, band = [best], np.array([horizon]), np.ones(1), 1
    else:
        tilts = _contenders(problem, tilts, best.rate)
        targets, chances, band = _targets(tilts, spacing, reach)
        # A path that reaches the level just before the horizon has no later targets to share its weight. So
        # the last one counts for those near it too: for few if the sum is a count, which soon falls back.
        lingering = spacing * (1 if isinstance(problem.event, Overflow) else 8)
        chances[-1] += chances[targets > targets[-1] - lingering].sum()
        tilts = [tilt for tilt in tilts if tilt.rate < np.inf]
        tilts = [tilts[i] for i in np.linspace(0, len(tilts) - 1, _PROFILES).round().astype(int)]
    profiles = np.abs(np.subtract.outer(targets, [tilt.time for tilt in tilts])).argmin(axis=1)

    # The stretch keeps the edges off round numbers, where a law may have atoms.
    unit, end = float(np.clip(problem.service.quantile(0.25), 1e-9 * horizon, horizon)), 1.000618 * horizon
    spread = CELLS / np.log1p(end / unit)
    time_edges = unit * np.expm1(np.arange(CELLS + 1) / spread)
    tail = problem.service.quantile(problem.service.survival(end) * 0.5 ** np.arange(1, _TAIL_CELLS + 1))
    edges = rounded(np.concatenate([time_edges, np.maximum(1.000618 * tail, time_edges[-1]), [np.inf]]))
    with jax.ensure_compile_time_eval():
        masses = cell_chances(problem.queue.service, edges)
    tables = [_service_ratios(problem, tilt, time_edges, edges, masses) for tilt in tilts]
    log_mgfs, log_ratios = map(np.array, zip(*tables, strict=True))
    if not isinstance(problem.queue.arrivals, Exponential):
        log_mgfs = np.array([_over_next_gap(problem, z, time_edges) for z in log_mgfs])
    rungs, slopes = _ladder(problem, log_mgfs)
    extra_arrivals = np.pad(np.cumsum(slopes[rungs] * np.diff(time_edges), axis=1), ((0, 0), (1, 0)))
    log_scales, gaps = _gap_tilts(problem.queue.arrivals, slopes)
    log_peaks = log_ratios.max(axis=1)
    event = problem.event.up_to_rounding(problem.queue, arrivals)
    proposal = Proposal(
        problem.queue, event, targets, np.cumsum(chances), profiles.astype(np.int32), unit, spread,
        time_edges, edges[1:-1], log_ratios, log_peaks, rungs, slopes, log_scales, gaps,
        drawable(problem.queue.service), extra_arrivals,
    )  # fmt: skip
    return proposal, Forecast(decay_rate, arrivals, float(np.exp(log_peaks).mean()), band, best.theta != 0)


def _pace(problem: Problem, tilt: Tilt) -> tuple[float, float, float]:
    """The path's arrivals, the time in which θ times its sum moves by about 2, and how long it is tilted."""
    times, widths = problem.arrival_rule(tilt.time, tilt.time)
    customers = problem.customers(times, tilt.time)
    log_mgfs, weights = customers.tilted(tilt.theta)
    rates = problem.cumulant(log_mgfs)[1]
    variances = tilt.theta**2 * rates * (weights * customers.payoffs**2).sum(axis=1)
    first = min(int(np.searchsorted(np.cumsum(widths * variances), 0.25)), len(times) - 1)
    arrivals = widths @ rates + problem.cumulant.rate * (problem.horizon - tilt.time)
    return arrivals, 2 / max(variances.max(), 2 / problem.horizon), tilt.time - times[first]


def _contenders(problem: Problem, tilts: list[Tilt], least: float) -> list[Tilt]:
    """Tilts across the times whose rate is near the least, close enough together to interpolate."""

    def handicaps() -> np.ndarray:
        return np.minimum([tilt.rate - least for tilt in tilts], _IGNORED)

    for _ in range(48):
        place = int(np.abs(np.diff(handicaps())).argmax())
        if np.ptp(handicaps()[place : place + 2]) < 2:
            break
        middle = problem.tilt_for((tilts[place].time + tilts[place + 1].time) / 2)
        tilts = sorted([*tilts, middle])
    near = np.flatnonzero(handicaps() < _IGNORED)
    return tilts[max(near[0] - 1, 0) : near[-1] + 2]


def _targets(tilts: list[Tilt], spacing: float, reach: float) -> tuple[np.ndarray, np.ndarray, int]:
    """The targets, their chances, and how many of those ahead an arrival must heed.

    Both counts are raised to powers of two, so that similar problems share a compiled program.
    """
    times, _, rates = np.transpose(tilts)
    width = times[-1] - times[0]
    spacing = max(spacing, width / _MOST_TARGETS, min(reach, width) / _WIDEST_BAND)
    count = _power_of_two(width / spacing)
    targets = np.linspace(times[0], times[-1], count + 1)[1:]
    handicaps = np.interp(targets, times, np.minimum(rates - rates.min(), _IGNORED))
    return targets, special.softmax(-handicaps), min(count, _power_of_two(count * reach / width))


def _power_of_two(least: float) -> int:
    return 1 << max(int(np.ceil(least)) - 1, 31).bit_length()


def _service_ratios(
    problem: Problem, tilt: Tilt, time_edges: np.ndarray, edges: np.ndarray, masses: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """log M for each time cell, and the log likelihood ratio of each service cell within it."""
    tails = np.cumsum(masses[::-1])[::-1] - masses / 2
    services = np.clip(problem.service.quantile(tails), edges[:-1], edges[1:])
    # Where the payoff jumps inside a cell, the root mean square of exp(θh) gives the least variance.
    left = (time_edges[:-1, None] + np.diff(time_edges)[:, None] * [0.1, 0.9]).reshape(-1, 1)
    times = np.maximum(tilt.time, left)
    payoffs = problem.payoffs(times - left, np.broadcast_to(services, (len(left), len(services))), times)
    exponents = (np.logaddexp(2 * tilt.theta * payoffs[::2], 2 * tilt.theta * payoffs[1::2]) - np.log(2)) / 2
    exponents = np.where(masses > 0, exponents, -np.inf)
    log_mgfs = special.logsumexp(exponents, b=masses, axis=1)
    if tilt.theta == 0:
        return 0 * log_mgfs, np.zeros(exponents.T.shape)
    ratios = np.exp(np.clip(exponents - log_mgfs[:, None], -30, np.log(_LARGEST_RATIO)))
    # What the cap takes away is given back as a share of the usual law.
    ratios += np.maximum(1 - ratios @ masses, 0)[:, None]
    return log_mgfs, np.log(np.where(masses > 0, ratios / (ratios @ masses)[:, None], 1)).T


def _over_next_gap(problem: Problem, log_mgfs: np.ndarray, time_edges: np.ndarray) -> np.ndarray:
    """The mean of log M over the next two mean gaps, since a gap keeps the tilt with which it starts."""
    left = (time_edges[:-1] + time_edges[1:]) / 2
    spans = left / np.maximum(left * problem.cumulant(log_mgfs)[1] / 2, 1)
    integrals = np.append(0, np.cumsum(log_mgfs * np.diff(time_edges)))
    return (np.interp(left, time_edges, integrals) - np.interp(left - spans, time_edges, integrals)) / spans


def _ladder(problem: Problem, log_mgfs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rung nearest to each log M, and the slope ψ(log M) on each rung."""
    lowest, highest = np.clip(log_mgfs.min(), -3, -1e-30), max(log_mgfs.max(), 1e-30)
    heights = np.concatenate([np.linspace(lowest, 0, RUNGS + 1)[:-1], np.linspace(0, highest, RUNGS + 1)])
    slopes = np.maximum(problem.cumulant(heights)[0], -0.95 * float(problem.queue.arrivals.tilt_limit))
    rungs = np.interp(log_mgfs, heights, np.arange(len(heights))).round().astype(np.int32)
    return rungs, rounded(np.where(heights == 0, 0, slopes))


@planner
def _gap_tilts(gaps: Law, slopes: np.ndarray) -> tuple[np.ndarray, LawTable | None]:
    """Poisson arrivals are sped up without a table."""
    if isinstance(gaps, Exponential):
        return np.log1p(slopes / gaps.rate), None
    tables = tabulated.tabulate([gaps])
    return -tabulated.quadrature(tables[0]).log_mgf(-slopes), LawTable(
        tabulated.tilt(tables * len(slopes), list(-slopes))
    )
