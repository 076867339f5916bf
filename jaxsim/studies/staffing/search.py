"""The search for a plan. It knows plans only by their *excess*, and only proposes: other runs confirm.

A part's excess is 1 where its figure is just good enough, and falls towards 0 with more servers. Its log is
nearly linear in the levels of that part and a few around it. So all the parts move at once.
"""

from collections.abc import Callable

import numpy as np

_APPROACHES, _LIFTS, _REPAIRS, _TRIMS = 7, 5, 16, 12
# Further from 1 than these, an excess says little of how far the right level is.
_LEAST_LOG, _MOST_LOG = -3.0, 2.0
# A slope is only a guess, so a server is tried if it could be spared at this share of the slope.
_HOPE = 0.25
# Servers that bring less than this share of what was hoped are in the wrong part.
_LITTLE = 0.1
_LEAST_WEIGHT, _OWN_WEIGHT = 0.03, 0.7


def influence(service: float, waiting: float) -> dict[int, float]:
    """How much a part's figures rest on the servers of the part so many later. The arguments are in parts.

    It is a rough picture: a customer comes at any time in the part, is helped by servers while `waiting`, and
    half the time finds a backlog from about a `service` before.
    """
    grid = (np.arange(16) + 0.5) / 16
    back = np.append(0 * grid, -np.log(grid))
    offsets = np.floor(grid[:, None, None] + waiting * grid[:, None] - service * back)
    found, counts = np.unique(offsets, return_counts=True)
    kept = counts > _LEAST_WEIGHT * counts.max()
    return dict(zip(found[kept].astype(int).tolist(), counts[kept] / counts[kept].sum(), strict=True))


class Search:
    """Moves `levels` to a plan in which no excess is over 1 and no one server can be spared.

    Args:
        excess: of a plan, for each part. It is 0 where a part has no figure to answer for.
        guess: the first levels, which need not be whole.
        least, most: each part's bounds.
        slopes: a guess of how much one more server throughout takes off the log of each part's excess.
        weights: as `influence` gives them.
        is_smooth: whether each server is worth about as much as the last. If not, any may be spared.
    """

    def __init__(
        self,
        excess: Callable[[np.ndarray], np.ndarray],
        guess: np.ndarray,
        least: np.ndarray,
        most: np.ndarray,
        slopes: np.ndarray,
        weights: dict[int, float],
        *,
        is_smooth: bool = True,
    ) -> None:
        self._hope = _HOPE if is_smooth else 0
        self.excess, self.least, self.most, self.slopes, self.weights = excess, least, most, slopes, weights
        self._smooth = np.clip(guess, least, most)
        self.levels = self._whole(guess)

    def approach(self, judged: np.ndarray) -> None:
        """Newton's steps in the `judged` parts, which end within a server or so of the plan.

        Each step is spread over the parts that share in its effect, which keeps the plan smooth.
        """
        logs, gain, last = self._logs(self.levels), 1.0, np.zeros(len(judged))
        for _ in range(_APPROACHES):
            step = self._spread(logs / self.slopes, judged)
            gain /= 2 if step @ last < 0 else 1
            before, earlier, smooth = self.levels, logs, self._smooth
            last, logs = self._step(gain * step), self._logs(self.levels)
            felt = self._sum(self.levels - before, -1)
            stalled = self._stalled(before, felt) & (felt * self.slopes > 1)
            judged, self._smooth = judged & ~stalled, np.where(stalled, smooth, self._smooth)
            telling = (np.abs(felt) >= 0.5) & ~stalled
            seen = np.divide(earlier - logs, felt, out=self.slopes.copy(), where=telling)
            self.slopes = np.clip(seen, self.slopes / 1.5, self.slopes * 1.5)
            if np.abs(last).max() < (1.5 if self._is_local else 0.5):
                break
        if self._is_local:
            return
        # A service that has begun is finished whatever the level. Where services outlast a part, a plan that
        # saws up and down would count that work as free, and nobody could work it. So it is kept smooth.
        for _ in range(_LIFTS):
            if (logs <= 0).all():
                break
            self._step(self._spread((logs > 0) * (logs / self.slopes + 1) / 2, judged))
            logs = self._logs(self.levels)
        self.least = np.maximum(self.least, self.levels - 1)

    def repair(self) -> None:
        """Add servers until no part fails. One that its own do not help gets them in the parts around it."""
        stalls = np.zeros(len(self.levels), int)
        for turn in range(_REPAIRS):
            before, logs = self.levels, self._logs(self.levels)
            if (logs <= 0).all():
                return
            moves = (logs > 0) * np.where(stalls, 2 ** (stalls // 3), np.ceil(logs / self.slopes) + turn // 4)
            for part in np.flatnonzero(stalls * moves):
                moves = np.maximum(moves, moves[part] * (self._distances(part) <= (stalls[part] + 1) // 2))
            self.levels = self._whole(before + moves)
            stalls += self._stalled(before, self.levels - before)

    def trim(self) -> None:
        """Take away the servers that can be spared, in many parts at once if those are far enough apart."""
        steps, sure = np.ones(len(self.levels), int), self.levels
        logs = allowed = self._logs(self.levels)
        for turns_left in reversed(range(_TRIMS)):
            steps = np.minimum(steps, self.levels - self.least)
            slack = self._slack(logs)
            chosen = self._spaced(np.where((steps > 0) & (slack > self._hope) & (turns_left > 1), slack, 0))
            levels = self.levels - chosen * steps
            if (levels == sure).all():
                return
            tried = self._logs(levels)
            failing = tried > np.maximum(allowed, 0)
            blamed = self._blamed(levels < sure, failing)
            self.levels = np.where(blamed, np.where(chosen, self.levels, sure), levels)
            # A step doubles while it leaves room for more, and halves when it fails.
            bold = chosen & (self._slack(tried) > 2 * steps)
            steps = np.where(blamed, steps // 2, np.where(bold, 2 * steps, steps))
            logs = np.where(self._sum(blamed, -1) + failing > 0, logs, tried)
            sure = sure if failing.any() else levels

    @property
    def _is_local(self) -> bool:
        return len(self.levels) == 1 or self.weights.get(0, 0) > _OWN_WEIGHT

    def _spread(self, moves: np.ndarray, judged: np.ndarray) -> np.ndarray:
        return np.asarray(
            judged * self._sum(judged * moves, 1) / np.maximum(self._sum(judged, 1), _LEAST_WEIGHT)
        )

    def _step(self, moves: np.ndarray) -> np.ndarray:
        """Move the smooth plan, and return what its bounds let it move."""
        before, self._smooth = self._smooth, np.clip(self._smooth + moves, self.least, self.most)
        self.levels = self._whole(self._smooth)
        return np.asarray(self._smooth - before)

    def _logs(self, levels: np.ndarray) -> np.ndarray:
        return np.log(np.clip(self.excess(levels), np.exp(_LEAST_LOG), np.exp(_MOST_LOG)))

    def _stalled(self, before: np.ndarray, added: np.ndarray) -> np.ndarray:
        """The parts that still fail, and that the servers `added` since `before` have hardly helped."""
        now, hoped = self.excess(self.levels), np.minimum(added * self.slopes, 1)
        return np.asarray((added > 0) & (now > np.maximum(self.excess(before) * (1 - _LITTLE * hoped), 1)))

    def _whole(self, levels: np.ndarray) -> np.ndarray:
        return np.clip(np.ceil(levels), self.least, self.most).astype(int)

    def _sum(self, values: np.ndarray, direction: int) -> np.ndarray:
        """Weighted: with -1 over the parts on which each rests, and with 1 over those that rest on it."""
        return np.sum(
            [weight * np.roll(values, direction * later) for later, weight in self.weights.items()], 0
        )

    def _slack(self, logs: np.ndarray) -> np.ndarray:
        """About how many servers each part alone could lose."""
        room = -logs / self.slopes
        return np.min([np.roll(room, later) / weight for later, weight in self.weights.items()], axis=0)

    def _distances(self, part: int | np.integer) -> np.ndarray:
        """From each part to this one, round the period."""
        back = (part - np.arange(len(self.levels))) % len(self.levels)
        return np.minimum(back, len(self.levels) - back)

    def _spaced(self, merits: np.ndarray) -> np.ndarray:
        """Parts of some merit, best first, and so far apart that their effects can be told apart."""
        reach = min(len(self.weights), 3)
        chosen = np.zeros(len(merits), bool)
        for part in np.argsort(-merits, kind="stable")[: np.count_nonzero(merits)]:
            chosen[part] = not chosen[self._distances(part) <= reach].any()
        return chosen

    def _blamed(self, trimmed: np.ndarray, failing: np.ndarray) -> np.ndarray:
        """For each failing part, the trimmed one on which it rests most, or else the nearest."""
        blamed = np.zeros(len(trimmed), bool)
        for part in np.flatnonzero(failing):
            suspicion = -1e-6 * self._distances(part)
            for later, weight in self.weights.items():
                suspicion[(part + later) % len(trimmed)] += weight
            blamed[np.argmax(np.where(trimmed, suspicion, -np.inf))] = True
        return blamed
