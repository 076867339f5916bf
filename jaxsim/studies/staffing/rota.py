"""From the servers that each part needs to the people who are paid: shrinkage, and shifts that cover it."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import as_numbers
from jaxsim.core.words import quoted
from jaxsim.io.tables.column import SECONDS
from jaxsim.io.tables.durations import seconds_in
from jaxsim.studies.units import duration, moment_names, read_amount

# A week of five minutes.
_MOST_SLOTS = 2016
# A shift may run through a closure, as at lunch, for so much of its length.
_MOST_CLOSED = 0.25
# A limit of time would make the rota depend on the machine.
_MOST_NODES = 2000
_ROUNDING = 1e-9


class Shift(NamedTuple):
    """So many `people` of a `team` who start together. The times are in the model's unit."""

    team: str
    start: float
    length: float
    people: int


class Rota(NamedTuple):
    """Arrays are `[team, part]`.

    Attributes:
        on_duty: the servers that are left after shrinkage.
        rostered: the people who are paid for the whole of each part.
        paid: the time of them all, in one cycle.
        proved: whether no other shifts that cover the need are paid for less.
    """

    on_duty: np.ndarray
    rostered: np.ndarray
    shifts: list[Shift]
    paid: float
    proved: bool = True


class Terms(NamedTuple):
    """How people are employed. Shifts start and end on a grid of `slots`, which divides the parts.

    Attributes:
        shrinkage: the share of paid time that is not on duty.
        lengths: those of the shifts, in slots, from the longest. With none, each part is paid alone.
        cycle: the time that a rota covers, if there is one.
        repeats: whether a shift may run on from the cycle's end into its start.
    """

    shrinkage: float
    lengths: tuple[int, ...]
    slots: int
    cycle: float | None
    repeats: bool
    unit: str | None

    @classmethod
    def read(
        cls, shrinkage: Any, shifts: Any, parts: int, period: Any, horizon: Any, unit: str | None
    ) -> "Terms":
        cycle = period if period is not None else horizon
        if shifts is None:
            return cls(_read_shrinkage(shrinkage), (), parts, cycle and float(cycle), True, unit)
        if cycle is None and unit is None:
            raise ModelError("--shifts need a time to cover: give the model a period, or a time_unit.")
        cycle = SECONDS["days"] / SECONDS[str(unit)] if cycle is None else float(cycle)
        given = shifts.split(",") if isinstance(shifts, str) else list(np.ravel(np.array(shifts, object)))
        shares = [_share_of_cycle(one, cycle, unit) for one in given or [""]]
        slots = math.lcm(parts, *(share.denominator for share in shares))
        if slots > max(parts, _MOST_SLOTS):
            raise _too_fine(",".join(map(str, given)))
        repeats = horizon is None or horizon > cycle * (1 + _ROUNDING)
        lengths = sorted({int(share * slots) for share in shares}, reverse=True)
        return cls(_read_shrinkage(shrinkage), tuple(lengths), slots, cycle, repeats, unit)

    @property
    def slot(self) -> float:
        return (self.cycle or 0) / self.slots

    def require_cover(self, is_open: np.ndarray) -> None:
        """Refuse shifts that leave some of these parts, `[team, part]`, to nobody."""
        for hours in is_open if self.lengths else ():
            self._patterns(hours, hours)

    def cover(self, names: Sequence[str], needs: np.ndarray, is_open: np.ndarray) -> Rota:
        """For each team, the shifts of least paid time that leave its `needs` on duty."""
        people = np.ceil(needs / (1 - self.shrinkage) - _ROUNDING).astype(int)
        if not self.lengths:
            return Rota(needs, people, [], float(people.sum() * self.slot))
        shifts, rostered, proved, is_open = list[Shift](), [], True, is_open | (needs > 0)
        for name, wanted, hours in zip(names, people, is_open, strict=True):
            starts, lengths, covers = self._patterns(hours, wanted > 0)
            taken, best = _cheapest(covers, lengths, np.repeat(wanted, self.slots // len(wanted)))
            shifts += [
                Shift(name, float(starts[i] * self.slot), float(lengths[i] * self.slot), int(taken[i]))
                for i in np.flatnonzero(taken)
            ]
            rostered.append((covers @ taken).reshape(len(wanted), -1).min(axis=1))
            proved &= best
        on_duty = np.floor(np.array(rostered) * (1 - self.shrinkage) + _ROUNDING).astype(int) * is_open
        return Rota(on_duty, np.array(rostered), shifts, sum(x.length * x.people for x in shifts), proved)

    def _patterns(self, is_open: np.ndarray, needed: np.ndarray) -> tuple[np.ndarray, np.ndarray, Any]:
        """The start and length of each shift that begins and ends in open time, and `[slot, shift]`."""
        from scipy import sparse

        is_open, needed = (np.repeat(x, self.slots // len(x)) for x in (is_open, needed))
        spans = [
            (start + np.arange(length)) % self.slots
            for start in np.flatnonzero(is_open)
            for length in self.lengths
            if self.repeats or start + length <= self.slots
        ]
        spans = [x for x in spans if is_open[x[-1]] and np.mean(~is_open[x]) <= _MOST_CLOSED]
        lengths, covered = np.array(list(map(len, spans)), int), np.concatenate([np.zeros(0, int), *spans])
        if (missed := np.setdiff1d(np.flatnonzero(needed), covered)).size:
            raise self._uncovered(is_open, missed[0])
        covers = sparse.csc_array(
            (np.ones_like(covered), covered, np.append(0, np.cumsum(lengths))), (self.slots, len(spans))
        )
        return np.array([span[0] for span in spans]), lengths, covers

    def _uncovered(self, is_open: np.ndarray, slot: int) -> ModelError:
        """For the opening hours that hold this slot."""
        shut = np.flatnonzero(~is_open)
        shut = np.append(shut - self.slots, [shut, shut + self.slots]) if self.repeats else shut
        first, end = shut[shut < slot].max(initial=-self.slots * self.repeats - 1) + 1, shut[shut > slot]
        end = end.min(initial=self.slots * (1 + self.repeats))
        opens, closes = moment_names(np.array([first, end]) % self.slots * self.slot, self.cycle, self.unit)
        lengths = " or ".join(duration(length * self.slot, self.unit) for length in self.lengths)
        return ModelError(
            f"No shift of {lengths} fits the opening hours from {opens} to {closes}: add one of "
            f"{duration((end - first) * self.slot, self.unit)} or less to --shifts. If you are closed then, "
            "set those rates to 0, or give fit your hours with --open."
        )


def _cheapest(covers: Any, lengths: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, bool]:
    """The people on each shift for the least paid time, and whether that is proved.

    Two short shifts are paid as much as one long one, so a second program takes the fewest people.
    """
    from scipy.optimize import LinearConstraint, milp

    def least(costs: np.ndarray, *constraints: Any) -> Any:
        options = {"mip_rel_gap": 0, "node_limit": _MOST_NODES}
        return milp(costs, constraints=constraints, integrality=np.ones(len(costs)), options=options)

    enough = LinearConstraint(covers, lb=wanted)
    paid = least(lengths, enough)
    fewest = least(np.ones(len(lengths)), enough, LinearConstraint(lengths, ub=round(paid.fun)))
    return np.rint(paid.x if fewest.x is None else fewest.x).astype(int), bool(paid.success)


def _read_shrinkage(given: Any) -> float:
    share = float(
        as_numbers("--shrinkage", read_amount("--shrinkage", 0 if given is None else given, None), 0)
    )
    if not 0 <= share < 1:
        cause = ", which leaves nobody on duty" * (share == 1)
        raise ModelError(
            f"--shrinkage is {quoted(given)}{cause}: give the share of paid time that is not on duty, from "
            "0% to under 100%, such as 30%."
        )
    return share


def _share_of_cycle(given: Any, cycle: float, unit: str | None) -> Fraction:
    # Whoever types 8 means hours, whatever the model counts in.
    if isinstance(given, str) and (
        not given.strip() or unit not in (None, "hours") and seconds_in(given) is None
    ):
        raise ModelError(f"--shifts has {quoted(given)}: give lengths with their units, such as 8h,4h.")
    length = float(as_numbers("--shifts", read_amount("--shifts", given, unit), 0))
    if not 0 < length <= cycle * (1 + _ROUNDING):
        raise ModelError(
            f"--shifts has {quoted(given)}: give lengths above 0, and no longer than the "
            f"{duration(cycle, unit)} that they are to cover."
        )
    share = Fraction(length / cycle).limit_denominator(5 * _MOST_SLOTS)
    if not math.isclose(share, length / cycle, rel_tol=1e-6):
        raise _too_fine(given)
    return share


def _too_fine(given: Any) -> ModelError:
    return ModelError(
        f"--shifts has {quoted(given)}, which cannot be laid on the model's parts: give rounder lengths, "
        "such as 7h30 or 4h."
    )
