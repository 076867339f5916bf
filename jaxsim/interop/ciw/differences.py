"""The rules in which our model of a network would differ from Ciw's. Each is refused until it is accepted."""

import difflib
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from jaxsim.core.errors import ModelError
from jaxsim.interop.ciw.arithmetic import atoms_of, is_discrete
from jaxsim.interop.ciw.baulking import MOST_PRESENT
from jaxsim.interop.ciw.network import Network
from jaxsim.interop.ciw.ties import tied_nodes
from jaxsim.interop.ciw.timetables import Rota, common_step
from jaxsim.laws import Law

_RARE_OVERRUN = 1e-6
"""The chance for one service of outlasting a crew's rest that is neglected, where no rota makes it less."""


def read_accepted(accept: Any) -> set[str]:
    names = list(accept) if isinstance(accept, Iterable) and not isinstance(accept, str) else [accept]
    for name in names:
        if not isinstance(name, str) or name not in _RULES:
            nearest = difflib.get_close_matches(str(name), _RULES, 1)
            advice = f'Did you mean "{nearest[0]}"?' if nearest else f"Give some of {_listed(_RULES)}."
            raise ModelError(f"accept has {name!r:.60}, which names no rule. {advice}")
    return set(names)


def refuse_differences(network: Network, accepted: set[str]) -> None:
    found = {name: list(rule(network)) for name, rule in _RULES.items()}
    found = {name: texts for name, texts in found.items() if texts}
    if refused := [f'- "{name}": {" ".join(found[name])}' for name in found if name not in accepted]:
        remedy = f"To take jaxsim's rules, give from_ciw accept={_listed(found)}."
        raise ModelError("\n".join(["This model's figures could differ from Ciw's.", *refused, remedy]))


def _listed(names: Iterable[str]) -> str:
    return str(list(names)).replace("'", '"')


def _nodes(numbers: Iterable[int]) -> str:
    listed = [str(i + 1) for i in sorted(set(numbers))]
    return f"node{'s' * (len(listed) > 1)} {', '.join(listed)}"


def _rotas(network: Network) -> Iterator[tuple[int, Rota]]:
    for i, node in enumerate(network.nodes):
        if isinstance(node.servers, Rota) and network.priorities(i):
            yield i, node.servers


def _long_overtime(network: Network) -> Iterator[str]:
    for i, rota in _rotas(network):
        blocks, chance = network.may_block(i), rota.overrun(network.laws("service", i))
        if rota.crews > 1 and not network.nodes[i].preempt and (blocks or chance > _RARE_OVERRUN):
            cause = (
                "Blocking could make it last so long"
                if blocks
                else f"A service is so long with chance {chance:.2g}"
            )
            yield (
                f"In Ciw each shift at node {i + 1} starts with all its servers free. Here overtime that "
                f"lasts over {rota.rest:g} keeps a server from a later shift. {cause}. If that matters, "
                "simulate the network in Ciw."
            )


def _offset(network: Network) -> Iterator[str]:
    for i, rota in _rotas(network):
        if rota.schedule.starts_late:
            yield (
                f"The schedule at node {i + 1} has no servers in Ciw until its offset, "
                f"{rota.schedule.offset:g}. Here it repeats from time 0. Only a run from empty differs: "
                "give measure no horizon, or a warm_up well beyond the offset."
            )


def _phases(network: Network) -> Iterator[str]:
    """Streams whose gaps are all multiples of one step never forget that they started together."""
    sources = [(i, law) for one in network.classes for i, law in one.arrivals.items() if isinstance(law, Law)]
    gaps = [(i, atoms_of(law)[0]) for i, law in sources if is_discrete(law)]
    steps = [(i, step) for i, values in gaps if (step := common_step(values[values > 0][::-1]))]

    def in_step(*times: float) -> bool:
        return common_step(sorted(times)) is not None

    pairs = [(i, j) for (i, a), (j, b) in itertools.combinations(steps, 2) if in_step(a, b)]
    timed = [i for i, step in steps if network.period and in_step(step, network.period)]
    if pairs or timed:
        partners = " and with ".join(["one another"] * bool(pairs) + ["the period"] * bool(timed))
        yield (
            f"The arrivals at {_nodes([*itertools.chain(*pairs), *timed])} have deterministic gaps, or gaps "
            "that are multiples of one step. Ciw starts them at time 0, so they stay in phase with "
            f"{partners}. A steady state here gives each stream an independent, uniform phase, which can "
            "change waits greatly. A run from empty starts in phase, so for Ciw's rule accept this and give "
            "measure a horizon and a warm_up."
        )


def _last_arrivals(network: Network) -> Iterator[str]:
    ends = [(i, date) for one in network.classes for i, date in one.last_arrivals.items()]
    for last in sorted({date for _, date in ends}):
        yield (
            f"The PoissonIntervals at {_nodes(i for i, date in ends if date == last)} end in Ciw at "
            f"{last:g}, by max_sample_date, and every simulation of the network reuses one sample of them. "
            "Here the rates repeat for ever, and each run has its own arrivals. To end them there, accept "
            f"this and give measure horizon={last:g}."
        )


def _self_blocking(network: Network) -> Iterator[str]:
    for i, node in enumerate(network.nodes):
        if node.places < math.inf and network.goes(i, i):
            yield (
                f"Node {i + 1} has a queue capacity and a route to itself. In Ciw, someone who goes round "
                "again while it is full is blocked by their own place, which can deadlock it. Here they "
                "give up their server and rejoin the line. For one rule in both, send them round through "
                "another node."
            )


def _interrupted_patience(network: Network) -> Iterator[str]:
    for i in range(len(network.nodes)):
        if any(i in one.patience for one in network.displaced(i)):
            yield (
                f"In Ciw, someone whom a better priority interrupts at node {i + 1} reneges at the date "
                "drawn on arrival, and if that has passed the clock runs backwards. Here someone who has "
                "begun service never gives up. For one rule in both, let only the best priority renege there."
            )


def _interrupted_first(network: Network) -> Iterator[str]:
    for i, _ in _rotas(network):
        if network.displaced(i):
            yield (
                f"In Ciw, those whom the end of a shift interrupts at node {i + 1} go on before all who "
                "wait, even of a better priority. Here the best priority always goes first. For one rule in "
                "both, give that node one priority or a fixed number of servers."
            )


def _blocked_service(network: Network) -> Iterator[str]:
    for i, node in enumerate(network.nodes):
        if (node.preempt or node.shared is not None) and network.may_block(i):
            there = "can be interrupted, and is then served again" if node.preempt else "still takes a share"
            yield (
                f"In Ciw, someone who is blocked at node {i + 1} {there}. Here their service is over. For "
                "one rule in both, give their next node no queue capacity."
            )


def _baulking_tail(network: Network) -> Iterator[str]:
    if nodes := [i for one in network.classes for i in one.unsettled]:
        yield (
            f"The chance of baulking at {_nodes(nodes)} still changes with over {MOST_PRESENT:,} present. "
            f"Here it stays as at {MOST_PRESENT:,}, so only a line that long differs. For one rule in both, "
            "give a queue capacity."
        )


def _changed_waits(network: Network) -> Iterator[str]:
    if nodes := [i for one in network.classes for i in one.ageing]:
        yield (
            f"In Ciw a wait at {_nodes(nodes)} goes on through a change of class. Here the customer counts "
            "as abandoned, and starts a new visit and a new wait as the new class. The numbers present and "
            "the sojourns are the same: for Ciw's mean wait, divide in_line by the rate of those who start."
        )


def _ties(network: Network) -> Iterator[str]:
    if tied := tied_nodes(network):
        yield (
            f"Events can fall at the same instant at {_nodes(tied)}, where their order decides who gets a "
            "place or a server. Ciw leaves such ties to chance or to rounding, and admits a batch all at "
            "once. Here shifts change first, then services end, then patience runs out, and then customers "
            "arrive one by one. For one rule in both, give the fixed times a little spread, as with a narrow "
            "Uniform."
        )


_RULES: dict[str, Callable[[Network], Iterator[str]]] = {
    "long_overtime": _long_overtime,
    "offset": _offset,
    "phases": _phases,
    "max_sample_date": _last_arrivals,
    "self_blocking": _self_blocking,
    "interrupted_patience": _interrupted_patience,
    "interrupted_first": _interrupted_first,
    "blocked_service": _blocked_service,
    "baulking_tail": _baulking_tail,
    "changed_waits": _changed_waits,
    "ties": _ties,
}
