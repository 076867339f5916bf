"""Choosing the lag, and saying why where copies do not meet.

The pilot has one fixed key, so the lag depends on the model alone, and cannot bias any run.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsim.core.batch import run
from jaxsim.core.errors import DeadlockError, UnsettledError
from jaxsim.core.options import Options
from jaxsim.core.program import first_device
from jaxsim.core.progress import Stage
from jaxsim.service.engine.deadlock import deadlock_message
from jaxsim.service.engine.plan import STRIDES, Lags
from jaxsim.service.forward import GROWTH, Forward
from jaxsim.service.steady_state.lagged import Meeting

SHARE_THAT_MEETS = 0.95
MOST_HALVINGS = 5
SECONDS_PER_STEP = 1e-7
"""Roughly what a core takes for a step of a run."""
_PAIRS, _SEED = 64, 0x1A66ED
_MOST_APART = int((1 - SHARE_THAT_MEETS) * _PAIRS)
# The events in the first lag that is tried, and in the last. A rare spell, as behind a huge service, is
# corrected for only by the pairs that have one within their lag, so even a quick model needs a long one.
_LEAST_EVENTS, _MOST_EVENTS = 2**10, 2**19
# A long period may be tried four times over, but past this only if some pair has met.
_MOST_EVENTS_IN_VAIN = 2**22
# Past these a CPU runs a few pairs at a time, whose lags together have about the last.
_FEW_EVENTS, _FEW_SLOTS, _EVENTS_OF_A_FEW = 2**16, 2**10, 2**22
# The slots of a pilot's own program. A line past the second, and far past its prediction, seems endless.
_ROOMY, _LONG_LINE = 2**13, 2**15
_A_LINE = 30
_ROUNDING = 1e-12


class Pilot(NamedTuple):
    """The lag, the time by which `SHARE_THAT_MEETS` of the pairs had met, and the slots that they needed."""

    lag: float
    meeting_time: float
    capacity: int


def meeting_quantile(times: Any, counts: Any = None) -> float:
    return float(np.quantile(times, SHARE_THAT_MEETS, method="inverted_cdf", weights=counts))


def choose_lag(forward: Forward, capacity: int, options: Options, *, shares_program: bool = True) -> Pilot:
    """Lengthen the lag until nearly all pairs meet within one. `capacity` is the first to try."""
    net, rate = forward.net, _rate(forward)
    # Counted in events, a lag is the same in any unit.
    unit = 1 / float(forward.rate) if net.part_length is None else float(net.period)  # type: ignore[arg-type]
    least = max(_LEAST_EVENTS / rate, forward.loads.services.max())
    doublings = math.ceil(math.log2(least / unit) - 4 * _ROUNDING)
    lag = unit * 2.0 ** (doublings if net.part_length is None else max(doublings, 0))
    longest, pairs = max(_MOST_EVENTS / rate, 4 * lag), _Pairs(forward, capacity, options, shares_program)
    while True:
        # The lags that may follow are this one's doublings, and a try's work grows with its lag.
        further = 2 ** (int(math.log2(longest / lag)) + 1) - 2
        meeting = pairs.with_lag(lag, further)
        met = meeting.time < np.inf
        if np.sum(~met) <= _MOST_APART:
            while capacity < meeting.slots.max():
                capacity *= GROWTH
            return Pilot(lag, meeting_quantile(meeting.time), capacity)
        # Only these are run whatever the program, which must not change the lag.
        share = met[: _few(lag * rate)].mean()
        if 2 * lag > longest or 2 * lag * rate > _MOST_EVENTS_IN_VAIN and not share:
            raise UnsettledError(_why_apart(forward, lag, meeting))
        lag *= 4 if share < 0.4 and 4 * lag * rate <= _MOST_EVENTS else 2


def _rate(forward: Forward) -> float:
    """A shade under that of events. A lag that has just a limit's number is then within it, in any unit."""
    return float(forward.rate) * (1 - _ROUNDING)


def _few(events: float) -> int:
    """An even number of pairs, which are enough to fail a lag."""
    return 2 * int(np.clip(_EVENTS_OF_A_FEW / events, _MOST_APART + 1, _PAIRS / 4) / 2)


class _Pairs:
    """Runs the pilot's pairs, which are the same in any program.

    While it is cheap they use the program of the runs, which is slow to compile for each capacity. After that
    they have a lean one with room for long lines, in which a CPU can stop as soon as a lag has failed.
    """

    def __init__(self, forward: Forward, capacity: int, options: Options, shares_program: bool) -> None:
        self.forward, self.shares_program = forward, shares_program
        self.options = Options(lanes=options.lanes, devices=options.devices, kernel=options.kernel)
        self.capacity, self.most_slots = capacity, max(_LONG_LINE, GROWTH * capacity)
        self.on_a_cpu = first_device(options.devices).platform == "cpu"

    def with_lag(self, lag: float, further: float) -> Meeting:
        """All the pairs, or the first of them if those have failed the lag.

        Later tries may add `further` times this one's work.
        """
        dear = lag * _rate(self.forward) > _FEW_EVENTS or self.capacity > _FEW_SLOTS
        if self.shares_program and self.on_a_cpu and dear:
            self.shares_program, self.capacity = False, max(self.capacity, _ROOMY)
        while (meeting := self._run(lag, further)).full.any():
            if self.capacity >= self.most_slots:
                raise UnsettledError(
                    _growing(self.forward, (meeting.waiting + meeting.serving).max(axis=(0, 1)))
                )
            self.shares_program, self.capacity = False, max(GROWTH * self.capacity, _ROOMY)
        return meeting

    def _run(self, lag: float, further: float) -> Meeting:
        forward, lanes, first = self.forward, self.options.lanes, _PAIRS
        if not self.shares_program:
            forward = forward._replace(answer_within=None, quantiles=False)
            if self.on_a_cpu:
                lanes, first = 1, _few(lag * _rate(forward))
        lags, remedy = Lags.of(lag, 0.0, STRIDES, MOST_HALVINGS), "Use a shorter period, or shorter services"
        task = forward.task(lags, self.capacity, remedy).picking(lambda value: value[1:])
        stage = Stage(
            f"A pilot of the steady state is trying a lag of {lag:g}", _PAIRS, "pairs",
            may_end_early=True, may_follow=further, seconds_per_step=SECONDS_PER_STEP,
        )  # fmt: skip
        groups, done, apart = [], 0, 0
        while done < _PAIRS and apart <= _MOST_APART:
            count = min(max(first, done // 4 * 2), _PAIRS - done)
            options = dataclasses.replace(self.options, lanes=lanes, capacity=self.capacity, offset=done)
            options = dataclasses.replace(options, progress=stage.from_here())
            # A concrete model has its pilot at once, even while its runs are being traced.
            with stage, jax.core.eval_context():
                key = jax.random.key(_SEED, impl="threefry2x32")
                stuck, meeting = jax.device_get(run(key, count, task, options).value)
            if stuck.any():
                cause = deadlock_message(forward.net, stuck)
                raise DeadlockError(f"This model has no steady state. In a pilot, {cause}")
            groups.append(meeting)
            done, apart = done + count, apart + np.sum(meeting.time == np.inf)
        return jax.tree.map(lambda *parts: np.concatenate(parts), *groups)


def _growing(forward: Forward, crowd: Any) -> str:
    return (
        f'This model seems to have no steady state: the line at "{forward.net.names[crowd.argmax()]}" keeps '
        f"growing, and reached {crowd.max():,.0f} in a pilot. Priorities, blocking and kept or shared "
        "servers can overload a station whose load is under 1. Add servers, patience or a room."
    )


def _why_apart(forward: Forward, lag: float, meeting: Meeting) -> str:
    # One copy has run twice as long as the other.
    shorter, longer = np.median(np.sort(meeting.waiting, axis=1), axis=0)
    growing, apart = (longer > _A_LINE) & (longer > 1.5 * shorter), meeting.time == np.inf
    if growing.any() and apart.mean() > 0.75:
        return _growing(forward, longer * growing)
    crowd = (meeting.waiting + meeting.serving)[apart].max(axis=1).mean(axis=0)
    name, held = forward.net.names[crowd.argmax()], f"it held {crowd.max():,.0f} customers on average"
    if apart.mean() > 0.9 and forward.loads.servers[:, crowd.argmax()].min() < np.inf:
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
