"""The differences between two summaries whose runs had common random numbers.

Run i of one model and run i of the other depend on each other, and on no other run. So groups of such pairs
are independent, and the delta method over the groups gives each difference of ratios its standard error.
"""

import math
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jaxsim.core.estimate import Estimate
from jaxsim.estimators.summary import Labels, Summary, last_axis

# With fewer groups that differ, their spread says too little of the runs that would.
_FEW = 30
# A group differs if its gap is over this share of a typical group's error, which rounding never is.
_TELLING = 1e-3


class Scenario(NamedTuple):
    """A summary, and for each of its ratios the sums of both terms in each group, `[group, …]`."""

    summary: Summary
    sums: Mapping[str, tuple[np.ndarray, ...]]


@np.errstate(all="ignore")
def differences(first: Scenario, other: Scenario, *, by_part: bool, identical: bool) -> Summary:
    """`other` less `first`, for the quantities and names that both have.

    Args:
        by_part: whether their parts are the same times.
        identical: whether they are one model, whose differences are known to be 0.
    """
    ours, theirs = first.summary.labels, other.summary.labels
    stations, classes, pools = (
        tuple(name for name in getattr(ours, axis) if name in getattr(theirs, axis))
        for axis in ("stations", "classes", "pools")
    )
    labels, tables = Labels(stations, classes, ours.parts if by_part else 1, pools), OrderedDict()
    for name in (name for name in first.summary.tables if name in other.summary.tables):
        (a, a_sums), (b, b_sums) = (_shared(one, name, labels) for one in (first, other))
        mean: Any = b.mean - a.mean
        if not mean.size:
            continue
        if identical:
            stderr = below = above = 0 * mean
        elif a_sums and b_sums:
            stderr, below, above = _paired(a, b, a_sums, b_sums, first.summary)
        else:
            # A quantile is read from a histogram, whose error common numbers do not lessen.
            stderr, below, above = a.stderr + b.stderr, mean - (b.low - a.high), b.high - a.low - mean
        ends: Any = (np.where(np.isfinite(mean), end, mean) for end in (mean - below, mean + above))
        tables[name] = Estimate(mean, stderr, *ends)
    return first.summary._with(labels=labels, tables=tables, warm_up_needed=None)


def _shared(scenario: Scenario, name: str, labels: Labels) -> tuple[Estimate, list[np.ndarray]]:
    """A quantity's table and sums, at `labels`."""
    table, picks = scenario.summary.tables[name], []
    for axis, size in zip(("part", "class", last_axis(name)), table.mean.shape, strict=True):
        places = {label: place for place, label in enumerate(scenario.summary.labels.along(axis)[:size])}
        wanted = [None] if axis == "part" and labels.parts == 1 else labels.along(axis)
        picks.append(np.array([places[label] for label in wanted if label in places], int))

    def picked(array: Any) -> Any:
        whole: Any = np.broadcast_to(array, (*array.shape[:-3], *table.mean.shape))
        return whole[(..., *np.ix_(*picks))]

    return Estimate(*map(picked, table)), list(map(picked, scenario.sums.get(name, ())))


def _paired(
    a: Estimate, b: Estimate, a_sums: list[np.ndarray], b_sums: list[np.ndarray], summary: Summary
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The standard error of b less a, and how far its interval reaches below and above it."""
    (x, y), (u, v), tail = a_sums, b_sums, (1 + summary.level) / 2
    groups, ratio = len(x), x.sum(axis=0) / y.sum(axis=0)
    errors = (x - ratio[None] * y) / y.sum(axis=0)
    gaps = (u - u.sum(axis=0) / v.sum(axis=0) * v) / v.sum(axis=0) - errors
    stderr = np.sqrt((gaps**2).sum(axis=0) * groups / (groups - 1))
    reach = special.stdtrit(groups - 1, tail) * stderr

    # The rule of three: so many runs that differ may have gone unseen, each by as much as runs vary.
    moved = np.abs((u - ratio[None] * v) / y.sum(axis=0) - errors) > _TELLING * errors.std(axis=0)
    unseen = -math.log(1 - tail) * np.fmax(a.stderr, b.stderr) / math.sqrt(summary.runs)
    reach = np.where(moved.sum(axis=0) < min(_FEW, groups / 2), np.hypot(reach, unseen), reach)

    # Whatever either figure allows beyond its own sampling error, the difference allows too.
    score = special.stdtrit(summary.runs - 1, tail)
    under_a, under_b = (np.maximum(one.mean - score * one.stderr - one.low, 0) for one in (a, b))
    over_a, over_b = (np.maximum(one.high - one.mean - score * one.stderr, 0) for one in (a, b))
    return stderr, reach + under_b + over_a, reach + over_b + under_a
