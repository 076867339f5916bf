"""`from_ciw` and its warning."""

import warnings
from typing import Any

from jaxsim.core.errors import ModelError
from jaxsim.files.ciw_networks.building import build
from jaxsim.files.ciw_networks.differences import differences
from jaxsim.files.ciw_networks.reading import read_network
from jaxsim.queues import QueueNetwork
from jaxsim.service import ServiceNetwork


class CiwWarning(UserWarning):
    """A model from `from_ciw` follows a rule that differs from Ciw's. The text has both, and a remedy."""


def from_ciw(
    network: Any, *, upper: float | None = None, overtime: bool = False
) -> QueueNetwork | ServiceNetwork:
    """The model of a Ciw network: a `QueueNetwork` if that can hold it, and otherwise a `ServiceNetwork`.

    Ciw's node 1 is station 0, which a `ServiceNetwork` calls "Node 1". Classes keep their names. Stations
    that take no time may follow the nodes, to give a rule of Ciw's that no single station has.

    Each rule that still differs is named in a `CiwWarning`, and all that cannot be represented in one
    `ModelError`. What is chosen only when a Ciw simulation is made, such as its `node_class`, is not part of
    a network and is not seen.

    Args:
        network: the result of `ciw.create_network`.
        upper: a cut-off for log-normal and heavy-tailed Weibull service times. It makes draws cheaper.
        overtime: whether each shift of a schedule starts with all its servers free, as in Ciw, while the last
            one finishes its services. The shifts are then pools, and the period may span several cycles.

    Returns:
        The model, which follows Ciw's rules wherever no warning says otherwise.
    """
    if not hasattr(network, "service_centres"):
        raise ModelError(f"from_ciw cannot take a {type(network).__name__}: give ciw.create_network(...).")
    read = read_network(network, upper, overtime)
    model = build(read)
    for difference in differences(read):
        warnings.warn(difference, CiwWarning, stacklevel=2)
    return model
