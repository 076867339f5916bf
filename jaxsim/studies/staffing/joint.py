"""The search for several teams' plans: a `Search` for each, which take turns.

A team is *backed* if another serves all of its stations. It gets about the servers that its stations keep
busy, and the team that backs it holds the margin against chance, which is smaller for being shared.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from jaxsim.core.routing import reachable
from jaxsim.service.model.servers import sharing
from jaxsim.studies.staffing.duties import Duty
from jaxsim.studies.staffing.search import Search
from jaxsim.studies.staffing.team import Workforce

_ROUNDS = 3


def backed(serves: np.ndarray) -> np.ndarray:
    """From `[team, station]`. Of two teams with the same stations, the later backs the earlier."""
    within = (serves[:, None] <= serves[None, :]).all(axis=2)
    return np.asarray((within & (~within.T | np.triu(within, 1))).any(axis=1))


def share_out(force: Workforce, busy: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """First levels, from the `busy` servers `[station, part]` and the `spread` of those at each team's."""
    serves, left, is_backed = force.serves, np.array(busy), backed(force.serves)
    levels = np.zeros_like(spread)
    for team in sorted(np.flatnonzero(is_backed), key=lambda team: serves[team].sum()):
        work = left[serves[team]].sum(axis=0)
        levels[team] = np.maximum(np.floor(work - spread[team] / 2), 0)
        left[serves[team]] *= 1 - levels[team] / np.maximum(work, 1)
    left /= np.maximum(serves[~is_backed].sum(axis=0), 1)[:, None]
    return np.where(is_backed[:, None], levels, force.kept_busy(left) + spread - force.helpers)


class JointSearch:
    """Levels are `[team, part]`.

    Args:
        excess: of a plan, `[duty, part]`.
        starts: for each team, the other arguments of its `Search`.
    """

    def __init__(
        self,
        force: Workforce,
        duties: Sequence[Duty],
        excess: Callable[[np.ndarray], np.ndarray],
        starts: Sequence[tuple[Any, ...]],
    ) -> None:
        self.excess = excess
        self.searches = [
            Search(functools.partial(self._worst, i), *own, is_smooth=not force.net.rules)
            for i, own in enumerate(starts)
        ]
        answers, serves = np.array([duty.teams for duty in duties]), force.serves
        leads = answers & ~backed(serves)
        self._leads = np.where(leads.any(axis=1, keepdims=True), leads, answers)
        # A server that one team loses is missed wherever servers are shared with it, even at second hand.
        self._feels = answers @ (serves @ reachable(sharing(force.net)) @ serves.T) > 0
        self._approaches = self._minded = leads

    @property
    def levels(self) -> np.ndarray:
        return np.array([search.levels for search in self.searches])

    @levels.setter
    def levels(self, levels: np.ndarray) -> None:
        for search, own in zip(self.searches, levels, strict=True):
            search.levels = own

    def approach(self, judged: np.ndarray) -> None:
        for search, own in self._turns(self._approaches):
            search.approach(judged[own].any(axis=0))

    def repair(self) -> None:
        for _ in range(_ROUNDS if len(self.searches) > 1 else 1):
            for search, _ in self._turns(self._leads):
                search.repair()

    def trim(self) -> None:
        for search, _ in self._turns(self._feels):
            search.trim()

    def _turns(self, minded: np.ndarray) -> Iterator[tuple[Search, np.ndarray]]:
        """The search of each team that is to mind some duties, `[duty, team]`, and which those are."""
        self._minded = minded
        return (pair for pair in zip(self.searches, minded.T, strict=True) if pair[1].any())

    def _worst(self, team: int, levels: np.ndarray) -> np.ndarray:
        """Among the duties that a team minds, if it had these levels and the others kept theirs."""
        plan = self.levels
        plan[team] = levels
        return np.asarray(self.excess(plan)[self._minded[:, team]].max(axis=0))
