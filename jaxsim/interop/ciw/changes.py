"""Ciw's changes of class, after a service and in line."""

from typing import Any, NamedTuple

from jaxsim.core.routing import ROUNDING
from jaxsim.interop.ciw.distributions import is_never, read_law
from jaxsim.interop.ciw.refusals import Refused
from jaxsim.laws import Exponential, Law


class Ageing(NamedTuple):
    """Someone who has been in line for `after` `becomes` another class, with these chances."""

    after: Law
    becomes: dict[str, float]


def read_becomes(centre: Any, name: Any, names: list[Any]) -> dict[str, float]:
    """The chance of each class after a service, leaving out those of 0."""
    if not centre.class_change_matrix:
        return {str(name): 1.0}
    row = centre.class_change_matrix.get(name, {})
    if not row.keys() <= set(names) or abs(sum(row.values()) - 1) > ROUNDING:
        raise Refused("the chances of a change of class", "give chances of known classes that sum to 1")
    return {str(new): chance for new, chance in row.items() if chance}


def read_ageing(network: Any, name: Any) -> Ageing | None:
    clocks = network.customer_classes[name].class_change_time_distributions
    laws = {new: read_law(given, "class change") for new, given in clocks.items() if not is_never(given)}
    if laws.keys() <= {name}:
        return None
    if any(network.priority_class_mapping[new] == network.priority_class_mapping[name] for new in laws):
        raise Refused(
            "a change of class while waiting that keeps its priority, and so its place in line,",
            "give the two classes different priorities",
        )
    if len(laws) == 1:
        ((new, law),) = laws.items()
        return Ageing(law, {str(new): 1.0})
    rates = {str(new): float(law.rate) for new, law in laws.items() if isinstance(law, Exponential)}
    if len(rates) < len(laws):
        raise Refused("changes to several classes while waiting", "give them Exponential times, or keep one")
    total = sum(rates.values())
    return Ageing(Exponential(rate=total), {new: rate / total for new, rate in rates.items()})
