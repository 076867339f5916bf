"""Choosing the lag, and saying why where copies do not meet.

The pilot has one fixed key, so the lag depends on the model alone, and cannot bias any run.
"""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsim.core.batch import run
from jaxsim.core.errors import ModelError
from jaxsim.core.options import Options
from jaxsim.service.deadlock import deadlock_message
from jaxsim.service.forward import GROWTH, Forward
from jaxsim.service.lagged import Meeting
from jaxsim.service.plan import STRIDES, Lags

SHARE_THAT_MEETS = 0.95
_PAIRS, _SEED = 64, 0x1A66ED
# The events in the first lag that is tried, and in the last: some seconds of one core.
_LEAST_EVENTS, _MOST_EVENTS = 2**7, 2**19
# A line that is longer than this, and far longer than predicted, is taken to have no end.
_LONG_LINE = 2**13
_A_LINE = 30


class Pilot(NamedTuple):
    """The lag, the time by which `SHARE_THAT_MEETS` of the pairs had met, and the slots that they needed."""

    lag: float
    meeting_time: float
    capacity: int


def meeting_quantile(times: Any, counts: Any = None) -> float:
    return float(np.quantile(times, SHARE_THAT_MEETS, method="inverted_cdf", weights=counts))


def choose_lag(forward: Forward, capacity: int, options: Options) -> Pilot:
    """Lengthen the lag until nearly all pairs meet within one. `capacity` is the first to try."""
    net, rate = forward.net, float(forward.rate)
    unit = 1.0 if net.part_length is None else float(net.period)  # type: ignore[arg-type]
    doublings = math.ceil(math.log2(max(_LEAST_EVENTS / rate, forward.loads.services.max()) / unit))
    lag = unit * 2.0 ** (doublings if net.part_length is None else max(doublings, 0))
    longest, most_slots = max(_MOST_EVENTS / rate, 4 * lag), max(_LONG_LINE, GROWTH * capacity)
    earlier = None
    while True:
        meeting = _try(forward, lag, capacity, options)
        share = np.mean(meeting.time < np.inf)
        if meeting.full.any():
            if capacity >= most_slots:
                raise ModelError(_growing(forward, meeting.waiting.max(axis=0) + meeting.serving.max(axis=0)))
            capacity *= GROWTH
        elif share >= SHARE_THAT_MEETS:
            return Pilot(lag, meeting_quantile(meeting.time), capacity)
        elif 2 * lag > longest:
            raise ModelError(_why_apart(forward, lag, meeting, earlier))
        else:
            lag, earlier = lag * (4 if share < 0.4 and 4 * lag <= longest else 2), meeting


def _try(forward: Forward, lag: float, capacity: int, options: Options) -> Meeting:
    task = forward.task(Lags.of(lag, 0.0, STRIDES), capacity, "Use a shorter period, or shorter services")
    own = Options(lanes=options.lanes, devices=options.devices, capacity=capacity)
    # A concrete model has its pilot at once, even while its runs are being traced.
    with jax.core.eval_context():
        key = jax.random.key(_SEED, impl="threefry2x32")
        stuck, meeting = jax.device_get(run(key, _PAIRS, task.picking(lambda value: value[1:]), own).value)
    if stuck.any():
        raise ModelError(
            f"This model has no steady state. In a pilot, {deadlock_message(forward.net, stuck)}"
        )
    return meeting


def _growing(forward: Forward, crowd: Any) -> str:
    return (
        f'This model seems to have no steady state: the line at "{forward.net.names[crowd.argmax()]}" keeps '
        f"growing, and reached {crowd.max():,.0f} in a pilot. Priorities, blocking and kept or shared "
        "servers can overload a station whose load is under 1. Add servers, patience or a room."
    )


def _why_apart(forward: Forward, lag: float, meeting: Meeting, earlier: Meeting | None) -> str:
    lines, apart = np.median(meeting.waiting, axis=0), meeting.time == np.inf
    before = lines if earlier is None else np.median(earlier.waiting, axis=0)
    growing = (lines > _A_LINE) & (lines > 1.6 * before)
    if growing.any() and apart.mean() > 0.5:
        return _growing(forward, lines * growing)
    crowd = (meeting.waiting + meeting.serving)[apart].mean(axis=0)
    name, held = forward.net.names[crowd.argmax()], f"it held {crowd.max():,.0f} customers on average"
    if apart.mean() > 0.9:
        cause = f'Runs forget through idleness, and "{name}" seems never to be idle: {held}. Add servers.'
    else:
        cause = (
            f'The likely cause is a load near 1, or very long services, at "{name}": in those pairs {held}.'
        )
        cause += f" To try anyway, give a lag (--lag) well over {lag:g}."
    return (
        f"This model's steady state is out of reach: {apart.sum()} of a pilot's {len(apart)} runs from empty "
        f"had not forgotten their start after a time of {lag:g}, or {lag * forward.rate:,.0f} events. {cause}"
    )
