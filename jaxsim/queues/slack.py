"""Slowing the servers, so that each station outpaces all that the others could send it.

This is the choice of μ⁰ in section 3.1 of Blanchet and Chen. Any positive slack s = (I − Qᵀ)μ⁰ − λ gives
the same law; it moves the cost alone.
"""

import numpy as np

from jaxsim.core.numbers import Numbers, namespace
from jaxsim.core.planning import iterate, log_sum_exp
from jaxsim.core.routing import reachable
from jaxsim.queues.nodes import Nodes

_DECAY_LENGTHS = 3.0
_CUSTOMERS_PER_INPUT = 4.0
# A maximum over stations is smoothed into this norm. The step keeps the search a contraction, so a
# traced network gets the plan of the concrete one, up to rounding.
_NORM = 8.0
_STEP = 0.05
_ROUNDS = 64


def slowed_rates(nodes: Nodes, rates: Numbers, scvs: Numbers, visits: Numbers) -> Numbers:
    """Each node's total rate once slowed. It is 0 at a station that nobody reaches.

    The slack minimises the events in the time that a fluid takes to drain ceilings of a few decay lengths.

    Args:
        rates: each node's total rate at full speed.
        scvs: the squared coefficient of variation of each node's times.
        visits: (I − Qᵀ)⁻¹, the mean visits to a station (row) of a customer now at another.
    """
    xp = namespace(rates)
    stations, onward = nodes.stations, nodes.shares[:, :-1]
    outside = rates[stations:] @ onward[stations:]
    active = ((outside > 0)[:, None] & reachable(onward[:stations])).any(axis=0)
    flows = visits @ outside
    room = xp.where(active, rates[:stations] - flows, 1)
    net_shares = onward - xp.eye(len(onward), stations)
    variances = onward * (1 - onward) + net_shares**2 * scvs[:, None]
    inputs = (nodes.sizes * (rates > 0)).astype(float) @ onward
    least_ceilings = nodes.sizes[:stations] + _CUSTOMERS_PER_INPUT * inputs + _DECAY_LENGTHS / 2

    def all_rates(slack: Numbers) -> Numbers:
        return xp.concatenate([xp.where(active, flows + visits @ slack, 0), rates[stations:]])

    def worst(values: Numbers) -> tuple[Numbers, Numbers]:
        """The norm of `values`, and each one's share in it."""
        powers = xp.where(active, _NORM * xp.log(values), -np.inf)
        total = log_sum_exp(xp, powers)
        return xp.exp(total / _NORM), xp.exp(powers - total)

    def per(numerator: Numbers, denominator: Numbers) -> Numbers:
        return xp.where(active, numerator / denominator, 0)

    def improve(slack: Numbers) -> Numbers:
        scale, tightness = worst(visits @ slack / room)
        slack = slack / scale
        drains, slowed = visits @ slack, all_rates(slack)
        spreads = per(_DECAY_LENGTHS * (slowed @ variances), 2 * slack)
        contents = visits @ xp.where(active, spreads + least_ceilings, 0)
        lateness = worst(contents / drains)[1]
        # Elasticities in each slack: of the time saved, of the events added, and of the room used.
        saved = spreads * (per(lateness, contents) @ visits) + slack * (per(lateness, drains) @ visits)
        added = slack * visits.sum(axis=0) / slowed.sum()
        used = slack * (per(tightness, drains) @ visits)
        worth = (saved + 1e-30) / (added + (saved.sum() - added.sum()) * used + 1e-30)
        return slack * xp.clip(worth, 1e-8, 1e8) ** _STEP

    # A lone station has all the slack, so there is nothing to share.
    slack = iterate(xp, _ROUNDS * (stations > 1), improve, xp.where(active, room, 0))
    slowed = all_rates(slack / xp.max(visits @ slack / room))
    return xp.where(active.any(), xp.minimum(slowed, rates), 0)
