"""From a series of quotes to the intervals over which they can pass for a diffusion."""

from typing import Any

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import finite, is_traced, positive, require, whole_number
from jaxsim.order_book.calibration.likelihood import Intervals

FEWEST_INTERVALS = 100
_ROWS_FOR_NORMAL = 64
"""How many single moves add up to one that is nearly normal."""
_LONG_GAP = 100


def read_intervals(
    times: Any, bids: Any, asks: Any, every: int | None, max_gap: float | None
) -> tuple[Intervals, list[str]]:
    """The intervals to fit, and sentences on what was left out."""
    quotes = _read_quotes(times, bids, asks)
    stride = _choose_stride(quotes) if every is None else whole_number("every", every)
    intervals, notes = _between(quotes[:, ::stride]), []
    if every is None and stride > 1:
        notes.append(
            f"One quote in {stride:,} is used: from row to row they move in steps, not as a diffusion. "
            "Choose another spacing with every (--every)."
        )
    if len(intervals.duration):
        longest = (
            _LONG_GAP * np.median(intervals.duration) if max_gap is None else positive("max_gap", max_gap)
        )
        kept = intervals.duration <= longest
        intervals = Intervals(*(field[kept] for field in intervals))
        if not kept.all():
            notes.append(
                f"Intervals longer than {longest:.4g} are left out as closures: {np.sum(~kept):,} in all. "
                "Choose another limit with max_gap (--max-gap)."
            )
    if len(intervals.duration) < FEWEST_INTERVALS:
        raise ModelError(
            f"There are {len(intervals.duration)} usable intervals between quotes: give a series with at "
            f"least {FEWEST_INTERVALS}, and far more to see jumps."
        )
    if not intervals.spread.any():
        raise ModelError("The spread is always 0: check that the bids and the asks are different columns.")
    if (still := _still_share(intervals)) >= 0.5:
        raise ModelError(
            f"The mid price stands still in {still:.0%} of the intervals, so no diffusion fits: give a "
            "longer series, or a larger every (--every)."
        )
    if _ticks_show(intervals) or _moves_by_row(intervals):
        if every is None:
            raise ModelError(
                "The quotes move in steps at every spacing that leaves enough of them, which biases the "
                "fit: give a longer series, or choose a spacing all the same with every (--every)."
            )
        notes.append("The quotes move in steps even at this spacing: the errors may be larger than stated.")
    return intervals, notes


def _read_quotes(times: Any, bids: Any, asks: Any) -> np.ndarray:
    """Rows of times, bids and asks, with only the last quote of each time."""
    if is_traced(times, bids, asks):
        raise ModelError("calibrate cannot be traced: call it outside jit and vmap.")
    times, bids, asks = finite("times", times, 1), finite("bids", bids, 1), finite("asks", asks, 1)
    if not len(times) == len(bids) == len(asks):
        raise ModelError(
            f"There are {len(times):,} times, {len(bids):,} bids and {len(asks):,} asks: make them equal."
        )
    require("times", times, lambda t: np.diff(t, prepend=-np.inf) >= 0, "times in increasing order")
    require("bids", bids, lambda b: b <= asks, "a bid no higher than its ask")
    return np.stack([times, bids, asks])[:, np.diff(times, append=np.inf) > 0]


def _between(quotes: np.ndarray) -> Intervals:
    duration, bid, ask = np.diff(quotes)
    return Intervals(duration, (quotes[2] - quotes[1])[:-1], -bid, ask)


def _moved(intervals: Intervals) -> np.ndarray:
    """Where the mid price moved by more than the rounding of the two moves that make it up."""
    return np.abs(intervals.ask - intervals.bid) > 1e-7 * (np.abs(intervals.ask) + np.abs(intervals.bid))


def _still_share(intervals: Intervals) -> float:
    return 1 - float(_moved(intervals).mean())


def _ticks_show(intervals: Intervals) -> bool:
    """Whether rounding to ticks would bias the variance by more than about half of its standard error.

    If a share s of n intervals stand still, the relative bias is 2πs²/3 and the relative error 1/√n.
    """
    return _still_share(intervals) > 0.5 * len(intervals.duration) ** -0.25


def _moves_by_row(intervals: Intervals) -> bool:
    """Whether a move's size depends less on the time that it took than a diffusion's does."""
    moved = _moved(intervals)
    log_time, log_noise = np.log(intervals.duration[moved]), np.log(np.abs(intervals.mid_noise[moved]))
    if len(log_time) < FEWEST_INTERVALS or log_time.std() < 0.3:
        return False
    return np.corrcoef(log_time, log_noise)[0, 1] < -max(0.1, 4 / len(log_time) ** 0.5)


def _choose_stride(quotes: np.ndarray) -> int:
    longest = quotes.shape[1] // (2 * FEWEST_INTERVALS)
    if longest <= 1:
        return 1
    stride = _ROWS_FOR_NORMAL if _moves_by_row(_between(quotes)) else 1
    while stride < longest and _ticks_show(_between(quotes[:, ::stride])):
        stride *= 2
    return min(stride, longest)
