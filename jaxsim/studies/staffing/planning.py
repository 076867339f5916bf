"""From a team and its duties to a confirmed plan, with Erlang C's beside it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jax import Array

from jaxsim.core.errors import ModelError, TargetError, UnfinishedError
from jaxsim.core.estimate import Estimate
from jaxsim.core.numbers import whole_number
from jaxsim.core.words import counted
from jaxsim.estimators.summary import Summary
from jaxsim.service import ServiceNetwork
from jaxsim.studies.run import Run
from jaxsim.studies.staffing.erlang import ErlangPlan, erlang_plan
from jaxsim.studies.staffing.plan import Outcome, Staffing
from jaxsim.studies.staffing.scores import Scores
from jaxsim.studies.staffing.search import Search, influence
from jaxsim.studies.staffing.team import Duty, Team, read_duties
from jaxsim.studies.staffing.trials import Trials
from jaxsim.studies.targets import NO, UNCLEAR, each_text, overall
from jaxsim.studies.units import read_times, unit_of, with_unit
from jaxsim.studies.views import require_kind

MOST_ATTEMPTS = 3
SPILL = 0.01
"""A part with no demand of its own is judged if this share of the busiest part's visits spills into it."""
# The slope of the log of Erlang's delay, for each standard deviation of the load.
_SLOPE = 1.5
_SHARE_FOR_ERLANG = 0.25
_UNLIMITED, _MOST_LEAST = 10**9, 10**6
_MEANS_OF_TIME = ("wait", "sojourn", "in_line", "customers")


def staff(
    key: Array,
    model: Any,
    station: str,
    targets: str | Sequence[str],
    *,
    least: int = 1,
    horizon: float | str | None = None,
    warm_up: float | str | None = None,
    n: int | None = None,
    level: float = 0.95,
    time_unit: str | None = None,
    **options: Any,
) -> Staffing:
    """Servers for each part of the period, so that every target holds in every part.

    The plan has few server-hours, but is not proved to have the fewest. Its figures come from runs that had
    no part in the search. If they show that it misses a target, or no plan can meet one, that is a
    `TargetError`.

    Args:
        key: a PRNG key.
        model: a `ServiceNetwork` or a `QueueNetwork`.
        station: the name of the station or pool to staff.
        targets: one or several that more servers help, such as "80% wait under 20s".
        least: the fewest servers in a part in which someone comes.
        horizon: plan runs from empty until this time, such as "8 h", in place of the steady state.
        warm_up: with a horizon, leave out the time before this.
        n: the runs that confirm the plan. The search grows with it.
        level: the confidence of the intervals, by which the targets are judged.
        time_unit: the unit of the model's times, if no file has said.
        **options: the verbs' `max_steps`, `progress`, `lanes`, `devices`, `kernel` and `capacity`.

    Returns:
        The `servers`, the `model` that has them, and the verdicts `meets` and `meets_by_part`.
    """
    model = require_kind(with_unit(model, time_unit), "queue", "staff")
    run, times = (
        Run.read(key, n, None, None, level, options),
        read_times(unit_of(model), horizon=horizon, warm_up=warm_up),
    )
    if not 1 <= whole_number("--least", least) <= _MOST_LEAST:
        raise ModelError(f"--least is {least}: give from 1 to {_MOST_LEAST:,} servers.")
    if warm_up is not None and horizon is None:
        raise ModelError("--warm-up belongs to a run from empty: add --horizon, or leave it out.")
    team = Team.named(ServiceNetwork.of(model), str(station))
    duties, (flows, work) = read_duties(team, each_text(targets), unit_of(model)), team.demand()
    typical = np.ceil(work + _spread(team.net, work) / 2) + (flows > 0) * least
    trials = Trials(team, duties, run, times, np.where(typical.any(), typical, 1))
    with trials.stage:
        plan = _search(trials, duties, int(least), model)
    if plan.meets == NO:
        raise TargetError(
            "No plan was found that meets the target. Try more runs (-n), or ease the target.", plan
        )
    return plan


def _search(trials: Trials, duties: Sequence[Duty], least: int, model: Any) -> Staffing:
    team = trials.team
    unlimited = trials.rough(np.full(team.net.parts, np.inf))
    if unlimited is None:
        # Some other station is overloaded, and a full trial says which.
        unlimited = trials.full(np.full(team.net.parts, np.inf), 1)
    scores, search, is_open = _first_guess(trials, duties, unlimited, least)
    scores.require_reach(unit_of(model))
    search.approach(np.logical_or.reduce(scores.judged))
    search.repair()
    try:
        scores.anchor(search.levels, trials.full(search.levels, 1))
    except ModelError as error:
        found = f"The search reached a plan of up to {counted(search.levels.max(), 'server')}"
        raise error.within(f"{found}, which cannot be confirmed. ") from None
    search.repair()
    search.trim()
    search.repair()

    def tried(levels: np.ndarray, attempt: int, share: float = 1.0) -> Outcome:
        return _outcome(team, duties, scores.judged, levels, trials.full(levels, 1 + attempt, share))

    attempt, outcome = 1, tried(search.levels, 1)
    while outcome.verdict in (NO, UNCLEAR) and attempt < MOST_ATTEMPTS:
        scores.anchor(search.levels, outcome.summary)
        search.repair()
        # To try the same plan again until it passes would be to pick a seed.
        if (search.levels == outcome.levels).all():
            break
        attempt += 1
        outcome = tried(search.levels, attempt)

    erlang = erlang_plan(team, duties, is_open * least)
    compared: Outcome | str = ""
    if isinstance(erlang, ErlangPlan):
        erlang = erlang._replace(levels=erlang.levels * is_open)
        try:
            same = (erlang.levels == outcome.levels).all()
            compared = outcome if same else tried(erlang.levels, attempt, _SHARE_FOR_ERLANG)
        except (ModelError, UnfinishedError) as error:
            compared = f"Erlang C's plan cannot be measured. {error}"
    return Staffing(
        outcome, attempt, erlang, compared, trials.events, team, duties, model, trials.run, trials.times
    )


def _first_guess(
    trials: Trials, duties: Sequence[Duty], unlimited: Summary, least: int
) -> tuple[Scores, Search, np.ndarray]:
    """A search from the square-root rule, its scores, and the parts in which someone comes."""
    team, (flows, work) = trials.team, trials.team.demand()
    net, (visits, busy) = team.net, _offered(team, unlimited)
    reached, tallied = _reached(net, trials.words), ~np.isnan(visits)
    is_open = reached & ((flows > 0) | (visits > SPILL * np.nanmax(visits)))
    judged = np.array([is_open & tallied & (duty.figure.applies(net) | (flows == 0)) for duty in duties])
    busy = np.where(tallied, busy, work)
    spread = _spread(net, busy)
    guess = is_open * np.maximum(busy + spread - team.helpers, 1)
    # Someone left in line overnight would outweigh a whole part's waits, so a server first stays on.
    if any(duty.figure.quantity in _MEANS_OF_TIME for duty in duties):
        guess += reached & ~is_open & np.roll(is_open, 1)
    # Parts that a warm-up leaves out have no figures to be staffed by.
    fixed = reached & ~tallied
    fewest = np.maximum(is_open * (team.helpers == 0) * least, fixed * np.ceil(guess)).astype(int)
    most, slopes = np.where(fixed, fewest, reached * _UNLIMITED), _SLOPE / (spread + 0.3)
    scores = Scores(trials, duties, unlimited, judged, slopes)
    return scores, Search(scores.excess, guess, fewest, most, slopes, _weights(team, duties)), is_open


def _outcome(
    team: Team, duties: Sequence[Duty], judged: np.ndarray, levels: np.ndarray, summary: Summary
) -> Outcome:
    figures = [duty.by_part(summary, team.staffed(levels)) for duty in duties]

    def verdict(part: int) -> str | None:
        found = [
            duty.target.verdict(Estimate(*(field[part] for field in figure)))
            for duty, figure, counts in zip(duties, figures, judged[:, part], strict=True)
            if counts
        ]
        return overall(found) if found else None

    return Outcome(levels, summary, figures, [verdict(part) for part in range(len(levels))])


def _offered(team: Team, unlimited: Summary) -> tuple[np.ndarray, np.ndarray]:
    """In each part, the visits and the busy servers when nobody waits; or NaN, if it is not tallied."""
    parts = slice(1, None) if team.net.parts > 1 else slice(None)
    visits, busy = (
        unlimited.tables[name].mean[parts, 0][:, 1 + team.stations] for name in ("arrivals", "customers")
    )
    return np.sum(np.asarray(visits), axis=1), np.maximum(busy.sum(axis=1), 0)


def _spread(net: ServiceNetwork, busy: np.ndarray) -> np.ndarray:
    """About the standard deviation of the number of busy servers, where that is their mean."""
    factor = net.demand_factor
    scv = 0.0 if factor is None else min(float(factor.variance / factor.mean**2), 1.0)
    batch = max(1.0 if source.batch is None else float(source.batch.mean) for source in net.sources)
    return np.asarray(np.sqrt(batch * busy + scv * busy**2))


def _reached(net: ServiceNetwork, times: Mapping[str, Any]) -> np.ndarray:
    """Whether each part begins before the horizon."""
    starts = np.arange(net.parts) * float(net.part_length or 0)
    return np.asarray(starts < times.get("horizon", math.inf) * (1 - 1e-6))


def _weights(team: Team, duties: Sequence[Duty]) -> dict[int, float]:
    if team.net.parts == 1:
        return {0: 1.0}
    flows, work = team.demand()
    waits = [
        duty.target.limit if duty.figure.quantity == "wait" else duty.target.answer_within or 0
        for duty in duties
    ]
    part = float(team.net.part_length)  # type: ignore[arg-type]
    return influence(work.sum() / flows.sum() / part, min(min(waits) / part, team.net.parts))
