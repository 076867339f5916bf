"""The two quotes, with the orders averaged out: the middle of the three scales."""

from jaxsim.order_book.quotes.model import QuoteProcess

__all__ = ["QuoteProcess"]
