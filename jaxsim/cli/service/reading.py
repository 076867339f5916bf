"""One figure of a summary, with an interval that is fit to judge by even if no run saw the event."""

import math
from typing import Any

from jaxsim.cli.service.subject import Figure
from jaxsim.core.estimate import Estimate
from jaxsim.estimators.performance import SHARES
from jaxsim.estimators.summary import POOL_UTILISATION, Summary
from jaxsim.service import ServiceNetwork

BURST = 20
"""How many customers are taken to share the fate of one whom no run saw, since trouble comes in spells."""
# Within this of 1, a share is 1 but for rounding in single precision.
_ROUNDING = 1e-6
_TYPICAL = {"wait": "sojourn", "in_line": "customers", "throughput": "arrivals"}


def read_figure(summary: Summary, net: ServiceNetwork, figure: Figure, part: int | None = None) -> Estimate:
    """The summary's estimate. An interval of 0 to 0, or 1 to 1 for a share, is widened to what is unseen."""
    quantity, share, place, kind = figure
    pool, station = (place, None) if quantity == POOL_UTILISATION else (None, place)
    found: Any = Estimate(*map(float, summary.get(figure.name, station, kind, part, pool=pool)))  # type: ignore[arg-type]
    certain = quantity in SHARES and found.low >= 1 - _ROUNDING
    if not (found.high <= 0 and figure.can_happen(net) or certain):
        return found
    visits = float(summary.get("arrivals", station, kind, part).mean) * summary.length
    unseen = _unseen_share(summary, visits / (1 if part is None else net.parts))
    if certain:
        return found._replace(low=min(found.low, 1 - unseen))
    if share is not None:
        return found._replace(high=0.0 if unseen < 1 - share else math.inf)
    # Those who were not seen are given the figures of a typical customer.
    typical = _TYPICAL.get(quantity)
    size = float(summary.get(typical, None, kind).mean) if typical else 1.0
    return found._replace(high=unseen * size if unseen < 1 else math.inf if quantity not in SHARES else 1.0)


def _unseen_share(summary: Summary, visits: float) -> float:
    """The rule of three: the largest share of visits that all the runs could well have missed."""
    if not visits > 0:
        return 1.0
    bursts = summary.runs * max(visits / BURST, min(visits, 1))
    return min(-math.log((1 - summary.level) / 2) / bursts, 1.0)
