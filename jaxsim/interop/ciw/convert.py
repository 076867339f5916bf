"""`from_ciw` and its warning."""

import warnings
from collections.abc import Iterable
from typing import Any

from jaxsim.core.errors import ModelError
from jaxsim.interop.ciw.building import build
from jaxsim.interop.ciw.differences import read_accepted, refuse_differences
from jaxsim.interop.ciw.reading import read_network
from jaxsim.queues import QueueNetwork
from jaxsim.service import ServiceNetwork


class CiwWarning(UserWarning):
    """`from_ciw` left out a part of the network that changes no figure."""


def from_ciw(
    network: Any,
    *,
    node_class: Any = None,
    upper: float | None = None,
    overtime: bool = True,
    accept: str | Iterable[str] = (),
) -> QueueNetwork | ServiceNetwork:
    """The model of a Ciw network: a `QueueNetwork` if that can hold it, and otherwise a `ServiceNetwork`.

    Ciw's node 1 is station 0, which a `ServiceNetwork` calls "Node 1". Classes keep their names. Stations
    that take no time may follow the nodes, to give a rule of Ciw's that no single station has.

    A `ModelError` lists all that cannot be represented, or else each rule that would differ and is not in
    `accept`. What is chosen only when a Ciw simulation is made is not part of a network, and is not seen
    unless it is given here.

    Args:
        network: the result of `ciw.create_network`.
        node_class: as for `ciw.Simulation`: `ciw.Node` or `ciw.PSNode`, or a list with one for each node.
        upper: a cut-off for log-normal and heavy-tailed Weibull service times. It makes draws cheaper.
        overtime: whether each shift of a schedule starts with all its servers free, as in Ciw, while the last
            one finishes its services. The shifts are then pools, and the period may span several cycles.
            With False, those still busy count towards the new shift's number, so waits can be longer.
        accept: the names of rules in which the model may differ from Ciw: "long_overtime", "offset",
            "phases", "max_sample_date", "self_blocking", "interrupted_patience", "interrupted_first",
            "blocked_service", "baulking_tail", "changed_waits" and "ties".

    Returns:
        The model, which follows Ciw's rules but for those that the arguments waive.
    """
    if not hasattr(network, "system_capacity"):
        raise ModelError(
            f"from_ciw cannot take this {type(network).__name__}: give ciw.create_network(...), of Ciw 3.2 "
            "or later."
        )
    accepted = read_accepted(accept)
    read = read_network(network, node_class, upper, overtime)
    model = build(read)
    refuse_differences(read, accepted)
    for note in read.notes:
        warnings.warn(note, CiwWarning, stacklevel=2)
    return model
