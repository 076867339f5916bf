"""Where the search starts: the square-root rule, and what a trial with unlimited servers shows."""

import math
from collections.abc import Sequence

import numpy as np

from jaxsim.estimators.summary import Summary
from jaxsim.service import ServiceNetwork
from jaxsim.studies.staffing.duties import Duty
from jaxsim.studies.staffing.joint import JointSearch, share_out
from jaxsim.studies.staffing.scores import Scores
from jaxsim.studies.staffing.search import influence
from jaxsim.studies.staffing.team import Workforce
from jaxsim.studies.staffing.trials import Trials

SPILL = 0.01
"""A part with no demand of its own is judged if this share of the busiest part's visits spills into it."""
# The slope of the log of Erlang's delay, for each standard deviation of the load.
_SLOPE = 1.5
_UNLIMITED = 10**9
_MEANS_OF_TIME = ("wait", "sojourn", "in_line", "customers")


def typical_plan(force: Workforce, least: int) -> np.ndarray:
    flows, work = map(force.at_stations, force.demand())
    return np.asarray(np.ceil(work + _spread(force.net, work) / 2) + (flows > 0) * least)


def reached(net: ServiceNetwork, horizon: float | None) -> np.ndarray:
    """Whether each part begins before the horizon."""
    starts = np.arange(net.parts) * float(net.part_length or 0)
    return np.asarray(starts < (horizon or math.inf) * (1 - 1e-6))


def first_guess(trials: Trials, duties: Sequence[Duty], least: int) -> tuple[Scores, JointSearch, np.ndarray]:
    """A search, its scores, and for each team the parts in which someone comes."""
    force, net = trials.force, trials.force.net
    endless = np.full((len(force.teams), net.parts), np.inf)
    # If some other station is overloaded, a full trial says which.
    unlimited = trials.rough(endless) or trials.full(endless, 1)
    (flows, work), (visits, busy) = force.demand(), _offered(net, unlimited)
    begun, tallied = reached(net, trials.times.get("horizon")), ~np.isnan(visits).any(axis=0)
    busy = np.where(tallied, np.maximum(busy, 0), work)
    flows, work, visits = map(force.at_stations, (flows, work, visits))
    is_open = begun & ((flows > 0) | (visits > SPILL * np.nanmax(visits, axis=1, keepdims=True)))
    judged = tallied & np.array(
        [
            is_open[duty.teams].any(axis=0) & (duty.figure.applies(net) | ~flows[duty.teams].any(axis=0))
            for duty in duties
        ]
    )
    spread = _spread(net, force.at_stations(busy))
    guess = is_open * np.maximum(share_out(force, busy, spread), 1)
    # Someone left in line overnight would outweigh a whole part's waits, so a server first stays on.
    if any(duty.figure.quantity in _MEANS_OF_TIME for duty in duties):
        guess += begun & ~is_open & np.roll(is_open, 1, axis=1)
    # Parts that a warm-up leaves out have no figures to be staffed by.
    fixed = begun & ~tallied
    fewest = np.maximum(is_open * (force.helpers == 0) * least, fixed * np.ceil(guess)).astype(int)
    most, slopes = np.where(fixed, fewest, begun * _UNLIMITED), _SLOPE / (spread + 0.3)
    weights = [_weights(net, duties, *own) for own in zip(flows, work, strict=True)]
    scores = Scores(trials, duties, unlimited, judged, slopes)
    starts = list(zip(guess, fewest, most, slopes, weights, strict=True))
    return scores, JointSearch(force, duties, scores.excess, starts), is_open


def _offered(net: ServiceNetwork, unlimited: Summary) -> list[np.ndarray]:
    """[station, part], the visits and the busy servers when nobody waits; or NaN, if it is not tallied."""
    parts = slice(1, None) if net.parts > 1 else slice(None)
    return [np.asarray(unlimited.tables[name].mean[parts, 0, 1:]).T for name in ("arrivals", "customers")]


def _spread(net: ServiceNetwork, busy: np.ndarray) -> np.ndarray:
    """About the standard deviation of the number of busy servers, where that is their mean."""
    scv = min(sum(float(law.variance / law.mean**2) for law in net.factors.values()), 1.0)
    batch = max(1.0 if source.batch is None else float(source.batch.mean) for source in net.sources)
    return np.asarray(np.sqrt(batch * busy + scv * busy**2))


def _weights(
    net: ServiceNetwork, duties: Sequence[Duty], flows: np.ndarray, work: np.ndarray
) -> dict[int, float]:
    if net.parts == 1:
        return {0: 1.0}
    waits = [
        duty.target.limit if duty.figure.quantity == "wait" else duty.target.answer_within or 0
        for duty in duties
        if duty.asked
    ]
    part = float(net.part_length)  # type: ignore[arg-type]
    return influence(work.sum() / flows.sum() / part, min(min(waits) / part, net.parts))
