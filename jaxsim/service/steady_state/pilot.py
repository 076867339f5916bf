"""Choosing how runs reach the steady state: their lag, whether they snap, or else their warm-up."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxsim.core.errors import UnsettledError
from jaxsim.core.numbers import Numbers
from jaxsim.core.options import Options
from jaxsim.core.progress import Stage
from jaxsim.service.forward import Forward
from jaxsim.service.model.network import ServiceNetwork
from jaxsim.service.results import LAGGED, WARMED_UP
from jaxsim.service.steady_state.pairs import ROUND, ROUNDING, SECONDS_PER_STEP, Pairs, RunFault, Trial
from jaxsim.service.steady_state.snapping import can_snap, may_stay_busy
from jaxsim.service.steady_state.warm_up import LAGS_IN_A_WARM_UP, settling_time

SHARE_THAT_MEETS = 0.95
_PAIRS = ROUND
_MOST_APART = int((1 - SHARE_THAT_MEETS) * _PAIRS)
# The events in the first lag that is tried, and in the last. A rare spell, as behind a huge service, is
# corrected for only by the pairs that have one within their lag, so even a quick model needs a long one.
LEAST_EVENTS, _MOST_EVENTS = 2**10, 2**19
# Copies meet only once all who were in service have left, so the last lag has this many for each of those.
_EVENTS_FOR_EACH_SERVED = 2**9
# Past so many times the last, a long period is tried again only if some pair has met.
_IN_VAIN = 8
# Once this share of the pairs meets, a doubling or two should do.
_MANY = 0.4
# Plain pairs are slow if fewer meet within a lag of so many events, and so many of the longest service.
_SLOW_EVENTS, _SLOW_SERVICES = 2**13, 16
# A station of so many servers, offered so many standard deviations more than they can do, is never idle.
_MANY_SERVERS, _SWAMPED = 16, 2.0
# Where a CPU runs a few pairs at a time, their lags together have about so many events.
_EVENTS_OF_A_FEW = 2**22


class Pilot(NamedTuple):
    """What a pilot chose.

    Attributes:
        lag: or the warm-up, if that is the `method`.
        meeting_time: by when `SHARE_THAT_MEETS` of the pairs had met, or their mean difference was gone.
        capacity: the slots that they needed.
        fault: the `Status` with which some pair ended, or 0. The runs are to have it too.
    """

    lag: Numbers
    meeting_time: Numbers
    capacity: int
    snapped: Any = False
    method: str = LAGGED
    fault: int = 0


def meeting_quantile(times: Any, counts: Any = None) -> float:
    return float(np.quantile(times, SHARE_THAT_MEETS, method="inverted_cdf", weights=counts))


def run_pilot(
    forward: Forward,
    capacity: int,
    options: Options,
    method: str | None = None,
    snap: bool | None = None,
    *,
    shares_program: bool = True,
) -> Pilot:
    """With no `method`, a lag if copies meet and otherwise a warm-up. `capacity` is the first to try."""
    net, may_snap = forward.net, snap is not False and bool(can_snap(forward.net).any())
    refuse_closed(net, method)
    warms_up = method == WARMED_UP or bool(net.closed.any())
    snapped = may_snap and not warms_up and (snap or _is_swamped(forward))
    pairs = Pairs(forward._replace(snapped=snapped), capacity, options, shares_program)
    first, longest = _first_and_longest(pairs)
    try:
        if warms_up:
            late = _tried(pairs, longest, 0, _few(pairs, longest)) if net.sources else None
        else:
            lag, trial = _lengthened(pairs, first, longest, may_snap and may_stay_busy(net))
            if not _have_failed(trial):
                needed = meeting_quantile(trial.meeting.time)
                return Pilot(lag, needed, pairs.enough_slots(trial), pairs.forward.snapped)
            late = trial
        if late is not None:
            # Only these are run whatever the program, which must not change the outcome.
            pairs.refuse_growth(late := late.first(_few(pairs, longest if warms_up else lag)))
            if method == LAGGED:
                raise UnsettledError(_why_apart(pairs.forward, lag, late))
        settled, trial = settling_time(pairs, first, longest, late)
    except RunFault as fault:
        return Pilot(first, first, capacity, method=WARMED_UP if warms_up else LAGGED, fault=fault.status)
    return Pilot(LAGS_IN_A_WARM_UP * settled, settled, pairs.enough_slots(trial), method=WARMED_UP)


def refuse_closed(net: ServiceNetwork, method: str | None) -> None:
    if method == LAGGED and net.closed.any():
        raise UnsettledError(
            f'A population never leaves, so the two copies of the method "{LAGGED}" never meet: leave out '
            f'the method and the lag, for "{WARMED_UP}".'
        )


def _first_and_longest(pairs: Pairs) -> tuple[float, float]:
    """Lags, of which the second is a doubling of the first."""
    net, loads = pairs.forward.net, pairs.forward.loads
    # Counted in events, a lag is the same in any unit.
    unit = 1 / float(pairs.forward.rate) if net.part_length is None else float(net.period)  # type: ignore[arg-type]
    least = max(LEAST_EVENTS / pairs.rate, loads.services.max())
    doublings = math.ceil(math.log2(least / unit) - 4 * ROUNDING)
    first = unit * 2.0 ** (doublings if net.part_length is None else max(doublings, 0))
    return first, first * 2 ** max(int(math.log2(_most_events(pairs.forward) / pairs.rate / first)), 2)


def _most_events(forward: Forward) -> float:
    loads = forward.loads
    served = np.minimum((loads.flows * loads.services).sum(axis=1), loads.servers).mean(axis=0).sum()
    return max(_MOST_EVENTS, _EVENTS_FOR_EACH_SERVED * float(served))


def _is_swamped(forward: Forward) -> bool:
    """Whether plain pairs are sure to be slow, which saves compiling them."""
    work, servers = forward.loads.work.sum(axis=1).min(axis=0), forward.loads.servers.max(axis=0)
    has_line = np.array([station.room is None or station.room > 0 for station in forward.net.stations])
    swamped = (servers >= _MANY_SERVERS) & (work >= servers + _SWAMPED * np.sqrt(servers)) & has_line
    return bool(swamped.any())


def _lengthened(pairs: Pairs, first: float, longest: float, may_snap: bool) -> tuple[float, Trial]:
    """The lag within which nearly all pairs meet, or else the last that was tried; and its pairs."""
    lag, forward = first, pairs.forward
    slow = min(max(_SLOW_EVENTS / pairs.rate, _SLOW_SERVICES * forward.loads.services.max()), longest)
    while _have_failed(trial := _tried(pairs, lag, max(2 * longest / lag - 2, 0))):
        few = trial.first(_few(pairs, lag))
        share, events = 1 - few.apart.mean(), lag * pairs.rate
        is_slow = lag >= slow * (1 - ROUNDING) and share < _MANY
        if is_slow and may_snap and not pairs.forward.snapped and _have_lines(few):
            pairs.forward, lag = forward._replace(snapped=True), first
        # Where many pairs meet, a little further is worth the stronger promise.
        elif (
            lag >= longest * (4 if share >= _MANY else 1)
            or 2 * events > _IN_VAIN * _most_events(forward)
            and not share
        ):
            break
        else:
            lag *= 4 if share < _MANY and 4 * events <= _most_events(forward) else 2
    return lag, trial


def _tried(pairs: Pairs, lag: float, further: float, count: int = _PAIRS) -> Trial:
    """Later tries may add `further` times this one's work."""
    stage = Stage(
        f"A pilot of the steady state is trying a lag of {lag:g}", count, "pairs", may_end_early=True,
        may_follow=further, seconds_per_step=SECONDS_PER_STEP,
    )  # fmt: skip
    return pairs.run(lag, stage, _few(pairs, lag), _have_failed)


def _have_failed(trial: Trial) -> bool:
    return bool(trial.apart.sum() > _MOST_APART)


def _have_lines(trial: Trial) -> bool:
    """Whether many copies that are apart end with a line at some station. Only that calls for snapping."""
    return bool(
        trial.apart.any() and (trial.meeting.waiting[trial.apart] > 0).mean(axis=(0, 1)).max() >= 0.25
    )


def _few(pairs: Pairs, lag: float) -> int:
    """An even number of pairs, which are enough to fail a lag."""
    return 2 * int(np.clip(_EVENTS_OF_A_FEW / (lag * pairs.rate), _MOST_APART + 1, _PAIRS / 4) / 2)


def _why_apart(forward: Forward, lag: float, trial: Trial) -> str:
    lines = trial.meeting.waiting.mean(axis=(0, 1))
    station = (lines if lines.any() else trial.crowds.mean(axis=(0, 1))).argmax()
    return (
        f"This model's copies do not meet: {trial.apart.sum()} of a pilot's {len(trial.apart)} pairs were "
        f"still apart after a time of {lag:g}, or {lag * forward.rate:,.0f} events, when "
        f'"{forward.net.names[station]}" held {trial.crowds[..., station].mean():,.0f} customers on average. '
        f'Leave out the method, for "{WARMED_UP}"; or to try anyway, give a lag (--lag) well over {lag:g}.'
    )
