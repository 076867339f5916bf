"""The rules in which our model of a network still differs from Ciw's, each with its remedy."""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from jaxsim.files.ciw_networks.arithmetic import atoms_of, is_discrete
from jaxsim.files.ciw_networks.distributions import NEGLIGIBLE
from jaxsim.files.ciw_networks.reading import Network
from jaxsim.files.ciw_networks.timetables import Rota, common_step
from jaxsim.laws import Law


def differences(network: Network) -> Iterator[str]:
    for rule in (_shifts, _phases, _last_arrivals, _blocking, _ties, _absent_classes):
        yield from rule(network)


def _nodes(numbers: Iterable[int]) -> str:
    listed = [str(i + 1) for i in sorted(set(numbers))]
    return f"node{'s' * (len(listed) > 1)} {', '.join(listed)}"


def _shifts(network: Network) -> Iterator[str]:
    for i, (rota, _) in enumerate(network.nodes):
        if not isinstance(rota, Rota) or not network.priorities(i):
            continue
        blocks, chance = network.may_block(i), rota.overrun(network.laws("service", i))
        if rota.crews == 1 and (blocks or chance >= NEGLIGIBLE):
            yield (
                f"The schedule at node {i + 1} has overtime in Ciw: each shift starts with all its servers "
                "free, while those of the last one finish their services. Here those still busy count "
                "towards the new shift's number, so waits can be longer. For Ciw's rule, give from_ciw "
                "overtime=True."
            )
        elif blocks or chance >= NEGLIGIBLE:
            cause = (
                "Blocking can make it last so long"
                if blocks
                else f"A service is so long with chance {chance:.2g}"
            )
            yield (
                f"At node {i + 1}, overtime that lasts over {rota.rest:g} keeps a server from a later shift, "
                f"which it never does in Ciw. {cause}. If that matters, simulate the network in Ciw."
            )
        if rota.schedule.starts_late:
            yield (
                f"The schedule at node {i + 1} has no servers in Ciw until its offset, "
                f"{rota.schedule.offset:g}. Here it repeats from time 0, so the start of a run from empty "
                "differs: give measure a warm_up well beyond the offset."
            )


def _phases(network: Network) -> Iterator[str]:
    """Streams whose gaps are all multiples of one step never forget that they started together."""
    sources = [(i, law) for one in network.classes for i, law in one.arrivals.items() if isinstance(law, Law)]
    gaps = [(i, atoms_of(law)[0]) for i, law in sources if is_discrete(law)]
    steps = [(i, step) for i, values in gaps if (step := common_step(values[values > 0]))]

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
            "change waits greatly. For Ciw's rule, give measure a horizon and a warm_up: a run from "
            "empty starts in phase."
        )


def _last_arrivals(network: Network) -> Iterator[str]:
    ends = [(i, date) for one in network.classes for i, date in one.last_arrivals.items()]
    for last in sorted({date for _, date in ends}):
        yield (
            f"The PoissonIntervals at {_nodes(i for i, date in ends if date == last)} end in Ciw at "
            f"{last:g}, by max_sample_date, and every simulation of the network reuses one sample of them. "
            "Here the rates repeat for ever, and each run has its own arrivals. To end them there, give "
            f"measure horizon={last:g}."
        )


def _blocking(network: Network) -> Iterator[str]:
    for i, node in enumerate(network.nodes):
        if node.places < math.inf and network.goes(i, i):
            yield (
                f"Node {i + 1} has a queue capacity and a route to itself. In Ciw, someone who goes round "
                "again while it is full is blocked by their own place, which can deadlock it. Here they "
                "give up their server and rejoin the line. For one rule in both, send them round through "
                "another node."
            )
        onward = [
            j for j, other in enumerate(network.nodes) if other.places < math.inf and network.goes(i, j)
        ]
        if node.room is None and set(onward) - {i}:
            yield (
                f"Someone who is blocked on leaving node {i + 1} counts towards its capacity in Ciw. Here "
                "they hold only their server, so more may enter. For one rule in both, give it a fixed "
                "number of servers."
            )


def _atoms(network: Network, node: int, *keys: str) -> np.ndarray:
    return np.concatenate([[], *(atoms_of(law)[0] for key in keys for law in network.laws(key, node))])


def _ties_matter(network: Network, i: int, exact: set[int]) -> bool:
    """Whether events can fall together at a node, in an order that decides something.

    Only the atoms of laws make events fall together, and `exact` has the nodes whose times have some.
    """
    node, classes = network.nodes[i], [one for one in network.classes if one.visits[i]]
    gaps = [one.arrivals.get(i) for one in classes]
    regular = any(isinstance(law, Law) and atoms_of(law)[0].any() for law in gaps)
    feeders = sum(network.goes(j, i) for j in exact - {i})
    frees_on_time = i in exact or isinstance(node.servers, Rota)
    limited, waits = min(node.places, network.places) < math.inf, node.servers != math.inf
    patience = _atoms(network, i, "patience")
    picks = waits and (len(network.priorities(i)) > 1 or 0 in patience)
    cases = {
        "someone comes as a place is freed": regular and limited and (frees_on_time or bool(exact)),
        "someone comes as a server is freed": (regular or feeders > 0) and frees_on_time and picks,
        "two come together": regular + feeders > 1 and (limited or waits and len(classes) > 1),
        "patience ends with a blockage": patience.size > 0 and network.may_block(i) and bool(exact - {i}),
        "part of a batch is gone at once": limited
        and bool(network.laws("batch", i))
        and 0 in _atoms(network, i, "service", "patience"),
    }
    return any(cases.values())


def _ties(network: Network) -> Iterator[str]:
    numbers = range(len(network.nodes))
    exact = {i for i in numbers if _atoms(network, i, "service", "patience").size}
    if tied := [i for i in numbers if _ties_matter(network, i, exact)]:
        yield (
            f"Events can fall at the same instant at {_nodes(tied)}, where their order decides who gets a "
            "place or a server. Ciw breaks such ties at random, and admits a batch all at once. Here shifts "
            "change first, then services end, then patience runs out, and then customers arrive one by one. "
            "For one rule in both, give the fixed times a little spread, as with a narrow Uniform."
        )


def _absent_classes(network: Network) -> Iterator[str]:
    for name in network.absent:
        yield f'Class "{name}" never arrives, so the model leaves it out. To keep it, give it arrivals.'
