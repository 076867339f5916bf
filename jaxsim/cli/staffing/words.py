"""What a plan costs and what its runs show, in sentences."""

from collections.abc import Iterator

import numpy as np

from jaxsim.cli.output import number, percent
from jaxsim.cli.staffing.planning import Outcome
from jaxsim.cli.staffing.rota import Rota
from jaxsim.cli.target import NO, UNCLEAR, YES
from jaxsim.core.words import counted, quoted, some
from jaxsim.io.tables.column import SECONDS
from jaxsim.service.results import FROM_EMPTY

# The name of a part may hold a comma.
_MOST_NAMED, _BETWEEN = 6, "; "
# Fewer than this in line, on average, are not worth a remark.
_LEFT_IN_LINE = 0.01


def conclusions(rota: Rota) -> list[str]:
    _, duties, outcome, attempts, erlang, compared, _ = rota.staffing
    summary, targets = outcome.summary, " and ".join(dict.fromkeys(quoted(duty.said) for duty in duties))
    plan, every = f"The plan has {_cost(rota, outcome.levels)}", " in every part" * (rota.net.parts > 1)
    if outcome.verdict == YES:
        said = [f"{plan}, and meets {targets}{every}."]
    else:
        doubts = [
            f"{words} {targets}{_where(rota, outcome, verdict)}"
            for verdict, words in ((NO, "misses"), (UNCLEAR, "is not shown to meet"))
            if verdict in outcome.verdicts
        ]
        said = [f"{plan}, and {', and '.join(doubts)}. More runs (-n) may settle it."]
    earlier = f" Servers were added after {attempts - 1} earlier {'try' if attempts == 2 else 'tries'}."
    said.append(
        f"Its figures come from {summary.runs:,} runs on a fresh key, which had no part in the search. A "
        f"part meets the target only if its whole {percent(summary.level)} confidence interval (±) does."
        + earlier
        * (attempts > 1)
    )
    if isinstance(erlang, str) or isinstance(compared, str):
        said.append(erlang if isinstance(erlang, str) else str(compared))
    elif compared is outcome:
        said.append("Erlang C gives the same plan.")
    else:
        result = (
            f"misses the target{_where(rota, compared, NO)}"
            if compared.verdict == NO
            else "is not shown to miss the target"
        )
        result = "meets the target too" if compared.verdict == YES else result
        said.append(f"Erlang C's plan has {_cost(rota, erlang.levels)}, and {result}.")
    meanings = dict.fromkeys(duty.goal.meaning for duty in duties if duty.goal.meaning)
    return [*said, *meanings, *remarks(rota)]


def remarks(rota: Rota) -> list[str]:
    return [*_left_waiting(rota), *_unmeasured(rota), *rota.staffing.outcome.summary.cautions]


def _cost(rota: Rota, levels: np.ndarray) -> str:
    if rota.net.parts == 1:
        return counted(levels[0], "server")
    if (hours := rota.server_hours(levels)) is None:
        return f"{number(rota.server_time(levels), 6)} units of server time a period"
    days = float(rota.net.period) * SECONDS[rota.unit] / SECONDS["days"]  # type: ignore[arg-type, index]
    each = {1: "day", 7: "week"}.get(round(days, 6), "period")  # type: ignore[call-overload]
    return f"{number(hours, 6)} server-hours a {each}"


def _where(rota: Rota, outcome: Outcome, verdict: str) -> str:
    names = [name for name, one in zip(rota.parts, outcome.verdicts, strict=True) if one == verdict]
    judged = sum(map(bool, outcome.verdicts))
    return f" in {len(names)} of {judged} parts ({some(names, _MOST_NAMED, _BETWEEN)})" * (rota.net.parts > 1)


def _left_waiting(rota: Rota) -> Iterator[str]:
    team, outcome = rota.staffing.team, rota.staffing.outcome
    closed = (outcome.levels == 0) & (team.helpers == 0)
    # Someone with patience is gone by the last closed part.
    last = np.flatnonzero(closed & ~np.roll(closed, -1))
    lines = outcome.summary.tables["in_line"].mean[1 + last, 0][:, 1 + team.stations].sum(axis=1)
    if np.nanmax(lines, initial=0) > _LEFT_IN_LINE:
        yield (
            f"When the servers leave, an average of up to {number(np.nanmax(lines), 2)} customers are "
            "still in line, and in this model they wait for the next servers. If staff really stay on to "
            "serve them, that time is not in the plan."
        )


def _unmeasured(rota: Rota) -> Iterator[str]:
    outcome = rota.staffing.outcome
    if outcome.summary.method == FROM_EMPTY and rota.net.parts > 1:
        untallied = np.isnan(outcome.summary.tables["arrivals"].mean[1:, 0, 0]) & (rota.rates() > 0)
        for staffed, why in (
            (True, "lie in the warm-up, so their servers are a guess"),
            (False, "lie past the horizon, and get no servers"),
        ):
            if names := [
                rota.parts[i] for i in np.flatnonzero(untallied & ((outcome.levels > 0) == staffed))
            ]:
                yield f"Some parts {why}: {some(names, _MOST_NAMED, _BETWEEN)}."
