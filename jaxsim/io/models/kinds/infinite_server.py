"""`kind = "infinite-server"`: the laws of the gaps between arrivals and of the service."""

from jaxsim.infinite_server.model import InfiniteServer
from jaxsim.io.models.laws import read_arrivals, read_law
from jaxsim.io.models.section import Section


def read(top: Section) -> InfiniteServer:
    return top.build(InfiniteServer, arrivals=read_arrivals, service=read_law)
