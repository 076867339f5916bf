"""The search for a plan. It knows plans only by their *excess*, and only proposes: other runs confirm.

A part's excess is 1 where its figure is just good enough, and falls towards 0 with more servers. Its log is
nearly linear in the part's own level, and depends less on its neighbours'. So all parts move at once.
"""

from collections.abc import Callable

import numpy as np

_APPROACHES, _REPAIRS, _TRIMS = 7, 16, 12
# Further from 1 than these, an excess says little of how far the right level is.
_LEAST_LOG, _MOST_LOG = -3.0, 2.0
# A slope is only a guess, so a server is tried if it could be spared at this share of the slope.
_HOPE = 0.4


class Search:
    """Moves `levels` to a plan in which no excess is over 1 and no one server can be spared.

    Args:
        excess: of a plan, for each part. It is 0 where a part has no figure to answer for.
        least, most: each part's bounds.
        slopes: a guess of how much one more server takes off the log of each part's excess.
        reach: how many parts on a change of level is still felt.
    """

    def __init__(
        self,
        excess: Callable[[np.ndarray], np.ndarray],
        levels: np.ndarray,
        least: np.ndarray,
        most: np.ndarray,
        slopes: np.ndarray,
        reach: int,
    ) -> None:
        self.excess, self.least, self.most, self.slopes, self.reach = excess, least, most, slopes, reach
        self.levels = np.clip(levels, least, most)

    def approach(self, judged: np.ndarray) -> None:
        """Newton's steps in the `judged` parts, which end within a server or so of the plan."""
        logs = self._logs(self.levels)
        for _ in range(_APPROACHES):
            before = self.levels
            self.levels = self._moved(judged * np.ceil(logs / self.slopes))
            moves, earlier, logs = self.levels - before, logs, self._logs(self.levels)
            with np.errstate(all="ignore"):
                seen = np.where(moves != 0, (earlier - logs) / moves, self.slopes)
            self.slopes = np.clip(seen, self.slopes / 2, self.slopes * 1.5)
            if (
                np.abs(moves).max() <= 1
                and np.abs(logs / self.slopes)[judged & (self.levels > self.least)].max(initial=0) < 2
            ):
                return

    def repair(self) -> None:
        """Add servers until no part fails. One that goes on failing gets them in the parts around it too."""
        rounds = np.zeros(len(self.levels), int)
        for _ in range(_REPAIRS):
            logs = self._logs(self.levels)
            if (logs <= 0).all():
                return
            rounds = np.where(logs > 0, rounds + 1, 0)
            moves = np.where(logs > 0, np.maximum(np.ceil(logs / self.slopes), 2 ** (rounds // 4)), 0)
            for part in np.flatnonzero(rounds > 2):
                moves = np.maximum(moves, moves[part] * (self._distances(part) <= rounds[part] // 3))
            self.levels = self._moved(moves)

    def trim(self) -> None:
        """Take away the servers that can be spared, in many parts at once if those are far enough apart."""
        steps = np.ones(len(self.levels), int)
        logs = self._logs(self.levels)
        for _ in range(_TRIMS):
            steps = np.minimum(steps, self.levels - self.least)
            slack = -logs / self.slopes
            chosen = self._spaced(np.where((steps > 0) & (slack > _HOPE), slack, 0))
            if not chosen.any():
                return
            tried = self._logs(self.levels - chosen * steps)
            kept = self._blamed(chosen, (tried > 0) & (tried > logs))
            self.levels = self.levels - (chosen & ~kept) * steps
            # A step doubles while it leaves room for more, and halves when it fails.
            bold = chosen & (-tried / self.slopes > 2 * steps)
            steps = np.where(kept, steps // 2, np.where(bold, 2 * steps, steps))
            logs = np.where(kept | (tried > 0), logs, tried)

    def _logs(self, levels: np.ndarray) -> np.ndarray:
        return np.log(np.clip(self.excess(levels), np.exp(_LEAST_LOG), np.exp(_MOST_LOG)))

    def _moved(self, moves: np.ndarray) -> np.ndarray:
        return np.clip(self.levels + moves, self.least, self.most).astype(int)

    def _distances(self, part: int) -> np.ndarray:
        """From each part to this one, round the period. Of two as near, the earlier is nearer."""
        back = (part - np.arange(len(self.levels))) % len(self.levels)
        return np.minimum(back - 0.25, len(self.levels) - back)

    def _spaced(self, merits: np.ndarray) -> np.ndarray:
        """Parts of some merit, best first, with none in reach of another."""
        chosen = np.zeros(len(merits), bool)
        for part in np.argsort(-merits, kind="stable")[: np.count_nonzero(merits)]:
            chosen[part] = not chosen[self._distances(part) <= self.reach].any()
        return chosen

    def _blamed(self, chosen: np.ndarray, failing: np.ndarray) -> np.ndarray:
        """The chosen part that is nearest to each failing one."""
        blamed = np.zeros(len(chosen), bool)
        for part in np.flatnonzero(failing):
            blamed[np.argmin(np.where(chosen, self._distances(part), np.inf))] = True
        return blamed
