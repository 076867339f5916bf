"""The book of single orders: the finest of the three scales."""

from jaxsim.order_book.book.model import OrderBook

__all__ = ["OrderBook"]
