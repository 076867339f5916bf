"""kind = "order-book": the keywords of `OrderBook`."""

from jaxsim.io.models.section import Section
from jaxsim.order_book import OrderBook


def read(top: Section) -> OrderBook:
    return top.build(OrderBook)
