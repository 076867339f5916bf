"""For each station, a change of measure under which its autonomous queue grows.

The queue at station i gains a customer at each mark i and loses one at each of its own activities. One
tilt θ acts on all of these streams at once, so the ceiling is a few decay lengths however many feed it.

- A mark i becomes e^θ times likelier, which weighs an event of node n by w = log(1 − q + q e^θ), with q
  the share from n to i. An own activity has θ less.
- The times of node n get an exponential tilt, just strong enough to pay for w: own activities lengthen
  and the others shorten. Per unit of time the first must earn what the others cost, which fixes θ.
- A long gap that is still open would hide a burst on the other streams from the likelihood ratio. So an
  input's density is weighed by exp(−ηx) + exp(−ηb)·1{x > b} rather than exp(−ηx), for a rarely reached b.
  That caps the harm at ηb, and asks no exponential moment of an arrival law.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxsim.core.numbers import Numbers, namespace
from jaxsim.core.planning import each, planner, running_max, stacked
from jaxsim.core.roots import largest_where
from jaxsim.laws.forms import Closed, Form, moment_rules
from jaxsim.laws.tabulated import Quadrature, log_mgfs, survival
from jaxsim.queues.nodes import Nodes

LEAST_TILT = 1e-6
_MOST_TILT = 2.0
# Tilts are tabulated in units of 1/mean. A chord of the convex log moment function errs on the safe side,
# and on this grid it gives up about 4% of θ.
_TILT_GRID = [0.0] + [2 ** (k / 2) for k in range(-40, 9)]
# In means, and off any round multiple, where an atom might be rounded to either side.
_CUT_GRID = [1.0123 * 2 ** (k / 3) for k in range(48)]
_TAIL_COST = 0.08


class Times(NamedTuple):
    """Each node's law, and what a plan asks of it. `scvs` are variances over squared means."""

    forms: list[Form]
    rules: list[Closed | Quadrature]
    means: Numbers
    scvs: Numbers
    tilt_limits: Numbers


class Tilts(NamedTuple):
    """The matrices are `[station, node]`, in the units of each node's unslowed times.

    Attributes:
        thetas: each station's θ; infinite if nobody reaches it, and 0 if none was found.
        slopes: the exponent's factor on a time: positive for own activities, and −η for the others.
        cuts: an input's b; infinite for the other nodes. `least_cuts` is each node's least.
        favours: the chance that a mark is turned to the station, which makes it e^θ times likelier.
        leeway: by how much the log of what normalises an event's tilted law is under what was paid for it.
        spare: what the station earns per unit of time beyond its costs, when θ is short of the root.
    """

    thetas: Numbers
    slopes: Numbers
    cuts: Numbers
    least_cuts: Numbers
    favours: Numbers
    leeway: Numbers
    spare: Numbers


class _Grids(NamedTuple):
    shortening: Numbers
    shortened: Numbers
    lengthening: Numbers
    lengthened: Numbers
    cuts: Numbers
    tails: Numbers


@planner
def _grids(form: Form, mean: Numbers, tilt_limit: Numbers) -> _Grids:
    """Grids of η, with −log E exp(−ηX) and log E exp(ηX) on them, and of b with a bound on P(X > b)."""
    xp = namespace(form, mean)
    shortening, cuts = xp.asarray(_TILT_GRID) / mean, xp.asarray(_CUT_GRID) * mean
    lengthening = shortening / (1 + xp.where(tilt_limit > 0, shortening / tilt_limit, 0))
    shortened, lengthened = moment_rules([form])[0].log_mgf(xp.stack([-shortening, lengthening]))
    lengthening, lengthened = running_max(
        xp, xp.where(xp.isfinite(lengthened)[None], xp.stack([lengthening, lengthened]), 0)
    )
    tails = form.survival_bound(cuts) if isinstance(form, Closed) else survival(form, cuts)
    return _Grids(shortening, running_max(xp, -shortened), lengthening, lengthened, cuts, tails)


def _on_grid(grid: Numbers, index: Numbers) -> Numbers:
    """From `[node, point]`, the points of a matrix `[station, node]`."""
    return grid[np.arange(len(grid))[None, :], index]


def _invert(xp: Any, level: Numbers, levels: Numbers, slopes: Numbers) -> Numbers:
    """The slope at which the chords reach `level`; the last one if they never do."""
    upper = xp.clip(xp.sum(levels[None] < level[..., None], axis=-1), 1, levels.shape[1] - 1)
    low, high, first, last = (_on_grid(grid, upper - back) for grid in (levels, slopes) for back in (1, 0))
    return first + xp.where(level < high, (level - low) / (high - low), 1) * (last - first)


def _pay(
    xp: Any, thetas: Numbers, weights: Numbers, own: Numbers, grids: _Grids, scvs: Numbers
) -> tuple[Numbers, ...]:
    """The slope, cut and tail chance that pay for each node's weight in each station's tilt."""
    tolerable = (
        _TAIL_COST * thetas[:, None] * weights * xp.exp(-2 * weights) * xp.clip(scvs, 0.02, 4)[None, :]
    )
    cut = xp.minimum(xp.sum(grids.tails[None] > tolerable[..., None], axis=-1), len(_CUT_GRID) - 1)
    tails = _on_grid(grids.tails, cut)
    owed = weights - xp.log1p(-tails * xp.exp(weights))
    shortening = _invert(xp, owed, grids.shortened, grids.shortening)
    shortening = xp.where(owed <= grids.shortened[None, :, -1], shortening, np.inf)
    feeds = ~own & (weights > 0)
    slopes = xp.where(own, _invert(xp, -weights, grids.lengthened, grids.lengthening), 0)
    cuts = xp.where(feeds, _on_grid(grids.cuts, cut), np.inf)
    return xp.where(feeds, -shortening, slopes), cuts, xp.where(feeds, tails, 0)


def choose_tilts(nodes: Nodes, speeds: Numbers, times: Times) -> Tilts:
    """`speeds` is each node's share of its full speed: 0 for one that is never used."""
    xp, stations, active = namespace(speeds), nodes.stations, speeds > 0
    grids = stacked(xp, each(_grids, times.forms, list(times.means), list(times.tilt_limits)))
    own = xp.eye(stations, len(speeds), dtype=bool) & active[None, :]
    shares = xp.where(active[None, :], nodes.shares[:, :-1].T, 0)

    def payments(thetas: Numbers) -> tuple[Numbers, ...]:
        favours = xp.log1p(shares * xp.expm1(thetas)[:, None])
        weights = favours - own * thetas[:, None]
        slopes, cuts, tails = _pay(xp, thetas, weights, own, grids, times.scvs)
        return (slopes * (speeds * nodes.sizes)[None, :]).sum(axis=1), favours, weights, slopes, cuts, tails

    thetas = largest_where(lambda x: payments(x)[0] >= 0, xp.full(stations, LEAST_TILT), _MOST_TILT, 12, xp)
    spare, favours, weights, slopes, cuts, tails = payments(thetas)
    slopes = xp.where((spare >= 0)[:, None], slopes, 0)
    # A bound on the tail pays enough, but what is left over must be exact.
    columns = zip(times.forms, cuts.T, tails.T, strict=True)
    tails = xp.stack(
        [form.survival(b) if isinstance(form, Closed) else tail for form, b, tail in columns], axis=1
    )
    log_norms = log_mgfs(times.rules, slopes.T).T
    log_norms += xp.log1p(xp.where(tails > 0, tails * xp.exp(slopes * cuts - log_norms), 0))
    return Tilts(
        thetas=xp.where(active[:stations], xp.where(spare >= 0, thetas, 0), np.inf),
        slopes=slopes,
        cuts=cuts,
        least_cuts=cuts.min(axis=0),
        favours=-xp.expm1(-favours),
        leeway=-weights - xp.where(slopes == 0, 0, log_norms),
        spare=spare,
    )
