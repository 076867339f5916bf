"""From teams and their duties to a confirmed plan, with Erlang C's and the log's own days beside it."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from jax import Array

from jaxsim.core.errors import ModelError, TargetError, UnfinishedError
from jaxsim.core.numbers import positive, whole_number
from jaxsim.core.words import counted
from jaxsim.service import ServiceNetwork
from jaxsim.studies.run import Run
from jaxsim.studies.staffing.duties import Duty, read_duties
from jaxsim.studies.staffing.erlang import ErlangPlan, erlang_plan
from jaxsim.studies.staffing.guess import ample_plan, first_guess, reached, typical_plan
from jaxsim.studies.staffing.hindsight import replayed
from jaxsim.studies.staffing.outcome import Outcome
from jaxsim.studies.staffing.plan import Staffing
from jaxsim.studies.staffing.rota import Terms
from jaxsim.studies.staffing.team import Workforce
from jaxsim.studies.staffing.trials import Trials
from jaxsim.studies.targets import NO, UNCLEAR, each_text
from jaxsim.studies.units import read_times, unit_of, with_unit
from jaxsim.studies.views import require_kind

MOST_ATTEMPTS = 3
_SHARE_FOR_ERLANG = 0.25
_MOST_LEAST = 10**6


def staff(
    key: Array,
    model: Any,
    station: str | Sequence[str],
    targets: str | Sequence[str],
    *,
    least: int = 1,
    shrinkage: float | str | None = None,
    shifts: str | Sequence[float | str] | None = None,
    horizon: float | str | None = None,
    warm_up: float | str | None = None,
    n: int | None = None,
    level: float = 0.95,
    time_unit: str | None = None,
    **options: Any,
) -> Staffing:
    """Servers for each part of the period, so that every target holds in every part, and a rota for them.

    The plan has few server-hours, but is not proved to have the fewest. Its figures come from runs that had
    no part in the search. If they show that it misses a target, or no plan can meet one, that is a
    `TargetError`.

    Args:
        key: a PRNG key.
        model: a `ServiceNetwork` or a `QueueNetwork`.
        station: the name of the station or pool to staff, or a list of several.
        targets: one or several that more servers help, such as "80% wait under 20s".
        least: the fewest servers in a part in which someone comes.
        shrinkage: the share of paid time that is not on duty, as 0.3 or "30%".
        shifts: cover the need with shifts of these lengths, such as "8h,4h".
        horizon: plan runs from empty until this time, such as "8 h", in place of the steady state.
        warm_up: with a horizon, leave out the time before this.
        n: the runs that confirm the plan. The search grows with it.
        level: the confidence of the intervals, by which the targets are judged.
        time_unit: the unit of the model's times, if no file has said.
        **options: the verbs' `max_steps`, `progress`, `lanes`, `devices`, `kernel` and `capacity`.

    Returns:
        The `servers`, the `model` that has them, the `shifts`, and the verdicts `meets` and `meets_by_part`.
    """
    model = require_kind(with_unit(model, time_unit), "queue", "staff")
    run, unit = Run.read(key, n, None, None, level, options), unit_of(model)
    times = read_times(unit, horizon=horizon, warm_up=warm_up)
    if not 1 <= whole_number("--least", least) <= _MOST_LEAST:
        raise ModelError(f"--least is {least}: give from 1 to {_MOST_LEAST:,} servers.")
    if warm_up is not None and horizon is None:
        raise ModelError("--warm-up belongs to a run from empty: add --horizon, or leave it out.")
    force = Workforce.named(ServiceNetwork.of(model), list(map(str, each_text(station))))
    net, end = force.net, None if horizon is None else float(positive("horizon", times["horizon"]))
    duties = read_duties(force, each_text(targets), unit)
    terms = Terms.read(shrinkage, shifts, net.parts, net.period, end, unit)
    typical = typical_plan(force, least)
    if len(net.stations) == 1:
        # With more, those who come late from another station may keep this one open for longer.
        terms.require_cover((typical > 0) & reached(net, end))
    trials = Trials(force, duties, run, times, typical)
    with trials.stage:
        plan = _search(trials, duties, int(least), terms, model)
    if plan.meets == NO:
        raise TargetError(
            "No plan was found that meets the target. Try more runs (-n), or ease the target.", plan
        )
    found = replayed(plan.model, duties, run) if horizon is None else ""
    return dataclasses.replace(plan, hindsight=found)


def _search(trials: Trials, duties: Sequence[Duty], least: int, terms: Terms, model: Any) -> Staffing:
    force = trials.force
    scores, search, is_open = first_guess(trials, duties, least)
    scores.require_reach(unit_of(model), ample_plan(force))
    terms.require_cover(is_open)
    search.approach(scores.judged)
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
        return Outcome.of(duties, scores.judged, levels, trials.full(levels, 1 + attempt, share))

    needs = search.levels
    rota = terms.cover(force.names, needs, is_open)
    attempt, outcome = 1, tried(rota.on_duty, 1)
    while outcome.verdict in (NO, UNCLEAR) and attempt < MOST_ATTEMPTS:
        search.levels = outcome.levels
        scores.anchor(outcome.levels, outcome.summary)
        search.repair()
        # To try the same plan again until it passes would be to pick a seed.
        if not (short := search.levels > outcome.levels).any():
            break
        attempt, needs = attempt + 1, np.where(short, search.levels, needs)
        rota = terms.cover(force.names, needs, is_open)
        outcome = tried(rota.on_duty, attempt)

    erlang = erlang_plan(force, duties, is_open * least)
    compared: Outcome | str = ""
    if isinstance(erlang, ErlangPlan):
        erlang = erlang._replace(levels=erlang.levels * is_open)
        try:
            same = (erlang.levels == outcome.levels).all()
            compared = outcome if same else tried(erlang.levels, attempt, _SHARE_FOR_ERLANG)
        except (ModelError, UnfinishedError) as error:
            compared = f"Erlang C's plan cannot be measured. {error}"
    return Staffing(
        outcome, needs, rota, terms, attempt, erlang, compared, trials.events, force, duties, model,
        trials.run, trials.times,
    )  # fmt: skip
