"""Where the search starts: the square-root rule, and what a trial with unlimited servers shows."""

import math
from collections.abc import Sequence

import numpy as np

from jaxsim.core.numbers import ratio_or_zero
from jaxsim.estimators.summary import Summary
from jaxsim.service import ServiceNetwork
from jaxsim.service.model.servers import availability
from jaxsim.service.rules.breakdowns import MOST_SERVERS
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
# Under these, the number present says little of the servers that they would keep busy.
_NOT_ONE_EACH = ("together", "sharing", "needs", "speeds")
# In standard deviations of the load.
_AMPLE_MARGIN = 8


def typical_plan(force: Workforce, least: int) -> np.ndarray:
    flows, work = force.demand()
    flows, work = force.at_stations(flows), force.kept_busy(work)
    return np.asarray(
        np.ceil(work + _spread(force.net, work) / 2) + (flows > 0) * np.maximum(least, force.fewest)
    )


def ample_plan(force: Workforce) -> np.ndarray:
    """Unlimited servers; but those that break down are followed one by one, so they are only plenty."""
    net, numbers = force.net, [team.number for team in force.teams]
    busy = force.kept_busy(force.demand()[1]).max(axis=1)
    busy = busy + net.populations.sum() / availability(net)[numbers]
    plenty = np.minimum(np.ceil(busy + _AMPLE_MARGIN * _spread(net, busy + 1)), MOST_SERVERS)
    return np.where(force.may_fail, plenty, np.inf)[:, None].repeat(net.parts, axis=1)


def reached(net: ServiceNetwork, horizon: float | None) -> np.ndarray:
    """Whether each part begins before the horizon."""
    starts = np.arange(net.parts) * float(net.part_length or 0)
    return np.asarray(starts < (horizon or math.inf) * (1 - 1e-6))


def first_guess(trials: Trials, duties: Sequence[Duty], least: int) -> tuple[Scores, JointSearch, np.ndarray]:
    """A search, its scores, and for each team the parts in which someone comes."""
    force, net = trials.force, trials.force.net
    endless = ample_plan(force)
    # If some other station is overloaded, a full trial says which.
    unlimited = trials.rough(endless) or trials.full(endless, 1)
    (flows, work), (visits, busy) = force.demand(), _offered(net, unlimited)
    begun, tallied = reached(net, trials.times.get("horizon")), ~np.isnan(visits).any(axis=0)
    uneven = np.any([net.uses(key) for key in _NOT_ONE_EACH], axis=0)[:, None]
    busy = np.where(uneven, visits * ratio_or_zero(work, flows), busy)
    busy = np.where(tallied, np.maximum(busy, 0), work)
    flows, work, visits = map(force.at_stations, (flows, work, visits))
    is_open = begun & ((flows > 0) | (visits > SPILL * np.nanmax(visits, axis=1, keepdims=True)))
    judged = tallied & np.array(
        [
            is_open[duty.teams].any(axis=0) & (duty.figure.applies(net) | ~flows[duty.teams].any(axis=0))
            for duty in duties
        ]
    )
    spread = _spread(net, force.kept_busy(busy))
    guess = is_open * np.maximum(share_out(force, busy, spread), 1)
    # Someone left in line overnight would outweigh a whole part's waits, so a server first stays on.
    if any(duty.figure.quantity in _MEANS_OF_TIME for duty in duties):
        guess += begun & ~is_open & np.roll(is_open, 1, axis=1)
    # Parts that a warm-up leaves out have no figures to be staffed by.
    fixed = begun & ~tallied
    fewest = np.maximum(is_open * (force.helpers == 0) * least, fixed * np.ceil(guess)).astype(int)
    fewest = np.maximum(fewest, is_open * (force.takes * force.needy).max(axis=1, keepdims=True)).astype(int)
    most = np.where(fixed, fewest, begun * np.clip(endless, fewest, _UNLIMITED).astype(int))
    slopes = _SLOPE / (spread + 0.3)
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
    batch = max((float(source.batch.mean) for source in net.sources if source.batch is not None), default=1)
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
