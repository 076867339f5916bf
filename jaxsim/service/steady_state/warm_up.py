"""A warm-up for a model whose copies do not meet. Their mean difference still dies away.

A lag *passes* if the pairs show no difference between a copy of that age and one twice as old: neither in the
mean numbers at any station, nor in how they spread. A line that grows, however slowly, fails at every lag,
and so does someone who is never served.
"""

import numpy as np
from scipy import special

from jaxsim.core.draws import Status
from jaxsim.core.errors import UnsettledError
from jaxsim.core.numbers import Numbers
from jaxsim.core.progress import Stage
from jaxsim.service.forward import Forward
from jaxsim.service.steady_state.pairs import ROUND, SECONDS_PER_STEP, Pairs, RunFault, Trial

LAGS_IN_A_WARM_UP = 4
"""A difference that falls by a factor within a lag falls by its fourth power within the warm-up."""
# With so many pairs a line at load 1, which grows as the root of time, stands 8 standard errors from none.
_PAIRS, _CHEAP_PAIRS, _CHEAP_EVENTS = 128, 256, 2**14
_FALSE_ALARMS = 0.01
# A difference under this share of a station's crowd is nothing, however little it varies.
_NEGLIGIBLE = 1e-3
_SPELLS_IN_A_LAG, _EVENTS_FOR_EACH = 4, 16


def settling_time(pairs: Pairs, lag: float, longest: float, late: Trial | None) -> tuple[float, Trial]:
    """The first doubling of `lag` that passes, as does the next on fresh pairs; and those pairs.

    `late` has a few pairs with a lag of `longest`, to show a growth that is too slow for a shorter one to.
    """
    while lag < min(_slowest(pairs.forward), longest / 4):
        lag *= 2
    passed, first = False, 0
    while True:
        total = _CHEAP_PAIRS if lag * pairs.rate <= _CHEAP_EVENTS else _PAIRS
        look = ROUND // 2 if pairs.is_dear(lag) else ROUND
        stage = Stage(
            f"A pilot of the warm-up is trying a lag of {lag:g}", total, "pairs", may_end_early=True,
            may_follow=0 if passed else 2, seconds_per_step=SECONDS_PER_STEP,
        )  # fmt: skip
        trial = pairs.run(lag, stage, look, lambda trial, look=look: _failed_at(trial, look) > 0, first)  # type: ignore[misc]
        failed_at, first = _failed_at(trial, look), first + total
        passes = not failed_at and not trial.starved.any() and not (late and _is_outgrown(trial, late))
        if passes and passed:
            return lag / 2, trial
        if not passes and 2 * lag > longest:
            raise _unsettled(pairs, lag, trial.first(failed_at or total))
        passed = passes
        lag *= 4 if failed_at == look and 4 * lag <= longest else 2


def _slowest(forward: Forward) -> float:
    """A lag in which every spell that the model states comes and goes, and a population moves round."""
    net = forward.net
    spells: list[Numbers] = [
        forward.loads.services.max(),
        *(law.mean for rule in net.rules for law in rule.times(net)),
    ]
    if net.environment is not None:
        spells += [-1 / rate for rate in np.diagonal(net.environment) if rate < 0]
    return float(max(_SPELLS_IN_A_LAG * max(spells), _EVENTS_FOR_EACH * net.populations.sum() / forward.rate))


def _failed_at(trial: Trial, look: int) -> int:
    """The first multiple of `look` pairs that shows a difference, or 0. No program has a say in it."""
    counts = range(look, len(trial.differences) + 1, look)
    return next((count for count in counts if _excess(trial.first(count)).max() > 1), 0)


def _excess(trial: Trial) -> np.ndarray:
    """For each station and then the whole network, its clearest difference over what chance allows."""
    crowds = trial.crowds.astype(float)
    spreads = abs(crowds - crowds.mean(axis=(0, 1)))
    tallies = trial.differences.reshape(len(crowds), -1, crowds.shape[-1])
    found = np.concatenate([tallies, *(-np.diff(x, axis=1) for x in (crowds, spreads))], axis=1)
    found = np.concatenate([found, found.sum(axis=-1, keepdims=True)], axis=-1)
    levels, stderrs = crowds.mean(axis=(0, 1)), found.std(axis=0, ddof=1) / np.sqrt(len(found))
    score = -special.stdtrit(len(found) - 1, _FALSE_ALARMS / 2 / max(int(np.count_nonzero(stderrs)), 1))
    allowed = score * stderrs + _NEGLIGIBLE * (np.append(levels, levels.sum()) + _NEGLIGIBLE)
    return (abs(found.mean(axis=0)) / allowed).max(axis=0)


def _is_outgrown(trial: Trial, late: Trial) -> bool:
    """Whether at some station most of the much older copies hold more than any of these do."""
    return bool((np.median(late.crowds[:, 0], axis=0) > trial.crowds.max(axis=(0, 1))).any())


def _unsettled(pairs: Pairs, lag: float, trial: Trial) -> Exception:
    pairs.refuse_growth(trial)
    station, forward = _excess(trial)[:-1].argmax(), pairs.forward
    if trial.starved.any() and forward.net.policy is not None:
        return RunFault(Status.STALLED)
    if trial.starved.any():
        name = forward.net.names[trial.starved.argmax()]
        return UnsettledError(
            f'This model seems to have no steady state: some at "{name}" are never served, and in a pilot '
            f"had waited for over {1.5 * lag:g}. A better priority or other stations may always have its "
            "servers, or its groups may never fill. Add servers, or patience."
        )
    elders, youngers = trial.crowds[..., station].mean(axis=0)
    return UnsettledError(
        f'This model has no steady state within reach: "{forward.net.names[station]}" was still changing '
        f"after {lag * forward.rate:,.0f} events. In a pilot it held {youngers:,.1f} on average at a time of "
        f"{lag:g}, and {elders:,.1f} at twice that. The likely cause is a load of 1 or very near it, or very "
        'long services. If it does settle, give the method "warmed-up" a warm_up (--warm-up) well over '
        f"{2 * lag:g}."
    )
