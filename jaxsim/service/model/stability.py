"""Refusing a steady state to servers that are surely overloaded."""

from typing import Any

import numpy as np

from jaxsim.core.errors import UnstableError
from jaxsim.core.numbers import is_traced
from jaxsim.core.routing import FULL_LOAD, reachable
from jaxsim.core.words import listed
from jaxsim.service.model.bounds import least_services, left_over, overtime, patient, sure_work
from jaxsim.service.model.least_load import Bottleneck, bottleneck, restarted_services
from jaxsim.service.model.loads import DIVERSIONS, Loads, loads_of
from jaxsim.service.model.network import ServiceNetwork
from jaxsim.service.model.servers import at_stations, availability, owners, sharing
from jaxsim.service.model.traffic import chooses, visited

_SHED = "add patience or a room"


def check_stable(net: ServiceNetwork) -> None:
    """Raise `UnstableError` if some servers are surely overloaded. Passing does not prove a steady state."""
    if not is_traced(net):
        (_check_every_choice if net.rules else _check_sure_work)(net, loads_of(net))


def _check_sure_work(net: ServiceNetwork, loads: Loads) -> None:
    """With no rule the flows are known, and sums over stations that share servers are enough."""
    work, teams = sure_work(net, loads).sum(axis=0), net.serving
    levels, beyond = net.by_part(net.teams).mean(axis=0), overtime(net)
    linked = reachable(sharing(net)) @ teams
    for chosen in np.unique(np.concatenate([teams, linked]), axis=0):
        within = ~teams[:, ~chosen].any(axis=1)
        asked, present, extra = work[within].sum(), levels[chosen].sum(), beyond[chosen].sum()
        if (paced := asked / _pace(net, loads, within, chosen)) > asked and paced >= present:
            asked, extra = paced, 0
        if asked >= (present + extra) * FULL_LOAD:
            raise _overloaded(net, _subject("station", np.array(net.names)[within]), asked, present)


@np.errstate(all="ignore")
def _pace(net: ServiceNetwork, loads: Loads, stations: Any, teams: Any) -> float:
    """A bound on the `sure_work` that each of these teams' servers can do, since schedules slow them."""
    means, levels = loads.services[:, :, stations], net.by_part(net.teams)[:, teams].sum(axis=1)
    if not net.has_schedules or levels.max() == np.inf:
        return 1.0
    paces = np.nan_to_num(means.min(axis=0) / means).max(axis=(1, 2), initial=0)
    # The services that start in a part may go on past it.
    stretch = 1 + left_over(net)[stations].max(initial=0) / net.part_length
    return float(np.fmin(stretch * (paces @ levels) / levels.sum(), 1)) or 1.0


def _check_every_choice(net: ServiceNetwork, loads: Loads) -> None:
    levels, up, services = net.by_part(net.teams), availability(net), restarted_services(net, loads)
    working = levels.mean(axis=0) * np.where([_ignores_shifts(x.breakdown) for x in owners(net)], up, 1)
    capacities = np.minimum(working + overtime(net), up * levels.max(axis=0))
    found = bottleneck(net, loads, services, capacities)
    if found.load < FULL_LOAD:
        return _check_whole_services(net, loads)
    subject, here = _subject("station", np.array(net.names)[found.stations]), found.stations[None]
    for kind, station in np.argwhere((services == np.inf) & here)[:1]:
        raise UnstableError(
            f'{subject} overloaded: a service of class "{net.kinds[kind].name}" at "{net.names[station]}" '
            'starts again so often that its mean time is infinite. Use preempt = "resume", or cut the '
            "service's law with upper=."
        )
    if (found.stations & net.uses("needs")).any():
        subject = _subject("pool", [x.name for x, hit in zip(owners(net), found.teams, strict=True) if hit])
    present = np.minimum(working, capacities)[found.teams].sum()
    restarts = ((services > least_services(net, loads) / FULL_LOAD) & here).any()
    raise _overloaded(
        net, subject, found.load * capacities[found.teams].sum(), present, *_words(net, found, restarts)
    )


def _check_whole_services(net: ServiceNetwork, loads: Loads) -> None:
    """Servers who are too few for one more service's `needs` are of no use to it."""
    if not (needy := net.uses("needs")).any():
        return
    work, most = (
        sure_work(net, loads).sum(axis=0),
        at_stations(net, net.by_part(net.teams).max(axis=0)[None])[0],
    )
    for station in np.flatnonzero(needy & (work >= most * FULL_LOAD)):
        raise UnstableError(
            f'station "{net.names[station]}" is overloaded: its customers bring work for {work[station]:.3g} '
            f"services at once, and its pools meet the needs of only {most[station]:g}. Add servers to them, "
            f"or lower the needs, or {_SHED}."
        )


def _ignores_shifts(breakdown: Any) -> bool:
    """Otherwise its repairs might all fall while their servers are off duty."""
    laws = (breakdown.up, breakdown.repair) if breakdown and breakdown.clock == "time" else ()
    return any(law._parts().unbinned().smooth for law in laws)


def _words(net: ServiceNetwork, found: Bottleneck, restarts: bool) -> tuple[str, str, str, str, float]:
    """The last arguments of `_overloaded`, for the rules that bear on these servers."""
    here, pooled = (
        found.stations,
        any(x.speeds for x, hit in zip(net.stations, found.stations, strict=True) if hit),
    )
    names = {name for name, hit in zip(net.names, here, strict=True) if hit}
    senders = np.array([x.send is not None and not names.isdisjoint(x.send.to) for x in net.stations])
    choosing, up = senders & chooses(net).any(axis=0), availability(net)[found.teams].min()
    sheds = net.uses("room") | net.uses("joins"), (visited(net) & ~patient(net)).any(axis=0)
    keys = [key for key, may in zip(DIVERSIONS, sheds, strict=True) if (here & may & net.uses(key)).any()]
    notes = {
        "however they are sent": choosing.any(),
        "when sent in turn": (senders & ~choosing).any(),
        "even in full groups": (here & net.uses("together")).any(),
        "at these speeds": pooled,
        "counting services that start again": restarts,
    }
    remedies = {
        f"let more leave by lowering the shares of {' and '.join(keys)}": bool(keys),
        "let joins fall further": (here & net.uses("joins")).any() and not keys,
        "raise together's most": (here & net.uses("together")).any(),
        "shorten the repairs": up < 1,
        'use preempt = "resume"': restarts,
        'send by the rule "shortest"': (senders & ~choosing).any(),
        _SHED: not keys,
    }
    who = "customers who never give up"
    if keys:
        who = "those who are turned away or give up do not leave, so customers"
    elif (here & net.uses("joins")).any():
        who = "customers who join however long the line is"
    how = "".join(f", {note}" for note, holds in notes.items() if holds)
    return who, how, " working" * bool(up < 1), ", or ".join(x for x, holds in remedies.items() if holds), up


def _subject(noun: str, names: Any) -> str:
    return f"{noun} {listed(names)} is" if len(names) == 1 else f"{noun}s {listed(names)} are"


def _overloaded(
    net: ServiceNetwork,
    subject: str,
    asked: float,
    present: float,
    who: str = "customers who never give up",
    how: str = "",
    state: str = "",
    remedy: str = _SHED,
    availability: float = 1.0,
) -> UnstableError:
    average = " on average" * bool(net.parts > 1 or availability < 1)
    return UnstableError(
        f"{subject} overloaded: {who} bring work for {asked:.3g} servers{how}, and there are {present:.3g}"
        f"{state}{average} (load {asked / present:.3g}). A steady state needs load below 1: use more than "
        f"{asked / availability:.3g} servers, or {remedy}."
    )
