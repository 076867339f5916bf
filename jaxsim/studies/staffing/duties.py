"""The figures that a plan must keep within limits, and those that it shows beside them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsim.core.errors import ModelError, TargetError
from jaxsim.core.words import listed, percent, plain, quoted
from jaxsim.estimators.summary import BROKEN, OF_POOLS, POOL_BROKEN
from jaxsim.service import ServiceNetwork
from jaxsim.studies.staffing.team import Team, Workforce
from jaxsim.studies.subjects import OF_TEAMS, Figure
from jaxsim.studies.targets import Target

MOST_OVERRUN = 0.25
"""The share of a part for which more servers may be busy than are on duty, as they finish their services."""
_RISE_WITH_SERVERS = ("service_level", "throughput")
_RISE_IF_CLOSED = ("arrivals", "customers")
_NEVER_HELPED = ("arrivals", BROKEN, POOL_BROKEN)
_OF_A_LINE = ("wait", "service_level", "delayed", "in_line")
_EVERYONE = re.compile(r"(at least )?100(\.0*)? ?%|all ")


class Duty(NamedTuple):
    """One figure that must meet a target in every part.

    Attributes:
        teams: for each team, whether the figure is its to answer for.
        asked: whether the user set it. If not, it is a team's overrun.
    """

    target: Target
    figure: Figure
    teams: np.ndarray
    asked: bool = True

    @property
    def sign(self) -> int:
        """Times this, a figure is worse the larger it is."""
        return -1 if self.target.above else 1


def figure_of(team: Team, quantity: str) -> Figure:
    """Its utilisation, overrun or overtime."""
    return Figure("pool_" * (team.kind == "pool") + quantity, place=team.name)


def losses(force: Workforce) -> list[Figure]:
    """Who gives up or finds no room. A target on waits is the easier to meet for each of them."""
    places = [force.net.names[number] for number in np.flatnonzero(force.serves.any(axis=0))]
    figures = (Figure(quantity, place=place) for place in places for quantity in ("abandoned", "lost"))
    return [figure for figure in figures if figure.can_happen(force.net)]


def read_duties(force: Workforce, targets: Sequence[str], unit: str | None) -> list[Duty]:
    """A target that names no place is for those that the teams serve."""
    net, duties = force.net, []
    for team, flows in zip(force.teams, force.at_stations(force.demand()[0]), strict=True):
        if not flows.any():
            raise ModelError(f"Nobody comes to {quoted(team.name)}, so it needs no servers: name another.")
    if not targets:
        raise ModelError('There is no target: give one, such as "80% wait under 20s".')
    for text in targets:
        if _EVERYONE.match(plain(str(text))):
            raise _never(quoted(text))
        target = Target.read(text, unit).in_runs(net)
        figures = _figures(force, target)
        _require_a_line(target, figures, net)
        # Here each team has one level throughout, which nobody overruns.
        possible = (x.can_happen(net) or x.quantity.removeprefix("pool_") in OF_TEAMS for x in figures)
        if not any(possible) and not target.above:
            raise ModelError(
                f"--target is {quoted(target.text)}, which this model meets at {listed(force.names)} with "
                "any servers: aim at another figure, or give the model the patience or room that it lacks."
            )
        duties += [Duty(target, one, _answering(force, one)) for one in figures]
    limit = Target.read(f"overrun at most {percent(MOST_OVERRUN)}", unit)
    for team, alone in zip(force.teams, np.eye(len(force.teams), dtype=bool), strict=True):
        if net.parts > 1 and (figure := figure_of(team, "overrun")) not in (x.figure for x in duties):
            duties.append(Duty(limit, figure, alone, asked=False))
    return duties


def _figures(force: Workforce, target: Target) -> list[Figure]:
    net, subject = force.net, target.subject
    assert subject
    _require_staffable(target, figure := subject.figure, net)
    quantity = figure.quantity.removeprefix("pool_")
    if figure.place is None and not subject.overall and quantity in OF_TEAMS:
        teams = [x for x in force.teams if x.kind == "pool" or figure.quantity not in OF_POOLS]
        own = [figure_of(team, quantity)._replace(kind=figure.kind) for team in teams]
        if own and all(one.applies(net).any() for one in own):
            return own
    figures = subject.figures([net])
    if figure.place is None and figures[0].place is not None and quantity not in OF_TEAMS:
        named = (figure._replace(place=net.names[j]) for j in np.flatnonzero(force.serves.any(axis=0)))
        return [one for one in named if one.applies(net).any()]
    return figures


def _answering(force: Workforce, figure: Figure) -> np.ndarray:
    """The teams at its place, or else all."""
    if figure.quantity in OF_POOLS:
        there = np.array([(team.kind, team.name) == ("pool", figure.place) for team in force.teams])
    else:
        there = force.serves @ (np.array(force.net.names) == figure.place)
    return np.asarray(there | ~there.any())


def _require_staffable(target: Target, figure: Figure, net: ServiceNetwork) -> None:
    said = quoted(target.text)
    # More servers make a population circle faster, and leave more of it at its other stations.
    circles = target.above and figure.quantity in _RISE_IF_CLOSED and net.closed.any()
    if not circles and (
        target.above != (figure.quantity in _RISE_WITH_SERVERS) or figure.quantity in _NEVER_HELPED
    ):
        raise ModelError(
            f"--target is {said}, and more servers bring that no nearer: aim at one that they help, such as "
            '"80% wait under 20s" or "abandoned under 2%".'
        )
    if figure.share is not None and net.parts > 1:
        raise ModelError(
            f"--target is {said}, but a quantile covers the whole period, and a plan must hold in each part: "
            'aim at a mean, or at a share who start in time, as in "80% wait under 20s".'
        )
    if target.limit == (1 if figure.quantity == "service_level" else 0) and not (
        circles or figure.quantity == "throughput"
    ):
        raise _never(said)


def _require_a_line(target: Target, figures: Sequence[Figure], net: ServiceNetwork) -> None:
    shared = [x.name for x in net.stations if x.sharing == np.inf and x.joins is None]
    if figures and all(x.quantity in _OF_A_LINE and x.place in shared for x in figures):
        raise ModelError(
            f"--target is {quoted(target.text)}, but with sharing at {quoted(figures[0].place)} everyone "
            'starts at once: aim at the time that they spend, as in "sojourn under 5".'
        )


def _never(said: str) -> TargetError:
    return TargetError(
        f"No staffing can meet {said}, since chance can bring more customers at once than any number of "
        'servers: allow a little, as in "99% wait under 20s" or "abandoned under 0.1%".'
    )
