"""kind = "queue": a network of stations. It is a `QueueNetwork` unless it needs a `ServiceNetwork`."""

from jaxsim.io.models.kinds import _rules, _service
from jaxsim.io.models.kinds._stations import Stations
from jaxsim.io.models.laws import read_law
from jaxsim.io.models.section import Section
from jaxsim.laws import Law, Poisson
from jaxsim.queues import QueueNetwork
from jaxsim.service import ServiceNetwork

_STATION_KEYS = ("arrivals", "service", "servers")


def read(top: Section) -> QueueNetwork | ServiceNetwork:
    _rules.refuse_policy(top)
    top.allow("station", "routing", *_service.TOP_KEYS)
    stations = Stations(top, *_STATION_KEYS, *_service.STATION_KEYS)
    arrivals = [_service.optional(table, "arrivals", _service.read_stream) for table in stations.tables]
    if any(isinstance(one, Poisson) for one in arrivals) or _service.is_needed(top, stations.tables):
        return _service.read(top, stations, arrivals)
    services = [read_law(table, "service") for table in stations.tables]
    if any(isinstance(law, Law) and law.low == law.high == 0 for law in services):
        return _service.read(top, stations, arrivals)
    return QueueNetwork(
        arrivals=arrivals,
        services=services,
        routing=stations.routing(),
        servers=[table.whole("servers", 1) if "servers" in table else 1 for table in stations.tables],
        names=stations.names,
    )
