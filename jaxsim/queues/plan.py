"""The constants with which a network's stationary state is drawn. They move the cost, never the law."""

from typing import NamedTuple

import numpy as np

from jaxsim.core.numbers import Numbers, is_traced, namespace
from jaxsim.core.options import MOST_STEPS
from jaxsim.core.planning import planner
from jaxsim.laws.forms import Few, forms_of, moment_rules, tilt
from jaxsim.queues.autonomous import Autonomous
from jaxsim.queues.line import Line, is_line
from jaxsim.queues.model import QueueNetwork
from jaxsim.queues.nodes import Nodes, node_laws
from jaxsim.queues.renewals import Streams
from jaxsim.queues.slack import slowed_rates
from jaxsim.queues.tilts import Times

CROSSING_BOUND = 0.1
# Slack is shared out by variance, for which an infinite one need only be large.
_MOST_SCV = 100.0
_SHORTEST_LINE = 3
_DRAINS_OF_A_LINE = 1.05


class Plan(NamedTuple):
    """One way to bound a network: the events to go back at first, and whether it is the cheapest way."""

    walk: Streams
    horizon: Numbers
    used: Numbers


def may_be_line(net: QueueNetwork) -> bool:
    entries = [index for index, law in enumerate(net.arrivals) if law is not None]
    shaped = len(entries) == 1 and max(net.most_servers) == 1 and len(net.servers) >= _SHORTEST_LINE
    return shaped and (is_traced(net.routing) or bool(is_line(net.routing, entries[0])))


def make_plans(
    net: QueueNetwork, crossing_bound: float, few: Few = None
) -> tuple[list[Plan], Numbers, Numbers]:
    """The plans, whether the network has a steady state that can be drawn, and a draw's predicted events.

    A concrete network gets the cheapest plan alone. A traced one gets all that may be, and picks at run time.
    """
    return _plans(net, crossing_bound, () if may_be_line(net) else None, few)


@planner
def _plans(
    net: QueueNetwork, crossing_bound: Numbers, line: tuple | None, few: Few
) -> tuple[list[Plan], Numbers, Numbers]:
    xp, nodes, laws = namespace(net), Nodes(net), node_laws(net)
    stations, servers = nodes.stations, nodes.sizes[: nodes.stations].astype(float)
    means, variances, limits = xp.asarray([(law.mean, law.variance, law.tilt_limit) for law in laws], float).T
    forms, scvs = forms_of(laws), xp.fmin(variances / means**2, _MOST_SCV)
    times = Times(forms, moment_rules(forms), means, scvs, limits)
    visits = xp.maximum(xp.linalg.inv(xp.eye(stations) - net.routing.T), 0)

    def predict(walk: Streams, drains: Numbers) -> Numbers:
        """The events while a fluid drains the ceilings so many times, and the last server then finishes."""
        rates = walk.rates[:stations]
        rests = xp.where(walk.speeds > 0, means * (1 + xp.minimum(scvs, 4)) / 2 / walk.speeds, 0)
        rests = xp.where(nodes.has_server, rests[nodes.node_of], 0)
        contents = visits @ xp.where(rates > 0, walk.bound(rests, 1.0) + servers, 0)
        drain = xp.max(xp.where(rates > 0, contents / xp.abs(rates - net.flows), 0))
        outlast = xp.max(xp.where(rates > 0, 2 * xp.log(servers) * servers / rates, 0))
        # Where no tilt was found the prediction is NaN, and the work is hopeless.
        return xp.fmin((drain * drains + outlast) * walk.rates.sum(), np.inf)

    rates = slowed_rates(nodes, nodes.sizes / means, scvs, visits)
    walks: list[Streams] = [Autonomous(nodes, rates, times, crossing_bound)]
    # Fitted so that most draws need no more: a sandwich closes with the last of the queues that began full.
    works = [predict(walks[0], 1.15 + 0.45 * xp.log(xp.maximum(xp.sum(rates[:stations] > 0), 1)))]
    if line is not None:
        walks.append(Line(nodes, times, crossing_bound))
        works.append(
            xp.where(is_line(net.routing, nodes.entries[0]), predict(walks[1], _DRAINS_OF_A_LINE), np.inf)
        )
    best, covering = xp.argmin(xp.stack(works)), forms_of(laws, length_biased=True)

    def finished(index: int) -> Plan:
        numbers, slopes = walks[index].tilted_laws()
        slopes = xp.where(works[index] < np.inf, slopes, 0)
        drawing = nodes.drawing(
            laws, forms + covering + tilt([forms[number] for number in numbers], slopes), few
        )
        horizon = xp.minimum(works[index], MOST_STEPS / 2).astype(np.int32)
        return Plan(walks[index]._with(nodes=drawing), horizon, best == index)

    plans = [finished(index) for index in ([best] if xp is np else range(len(walks)))]
    fits = xp.asarray([plan.walk.nodes.laws.fits | ~plan.used for plan in plans]).all()
    light = ~xp.asarray([law._has_power_tail for law in net.services]).any()
    return plans, net.is_valid & light & fits & (net.loads < 1).all(), xp.stack(works)[best]
