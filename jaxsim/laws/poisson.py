"""Arrivals whose rate changes through a period."""

from typing import Any

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import Numbers, is_non_negative, non_negative
from jaxsim.core.record import Record


class Poisson(Record):
    """Poisson arrivals whose rate steps through `rates`, in equal parts of a service network's period.

    A rate may be 0. It is a stream and not a law of gaps, so only a `ServiceNetwork`'s arrivals take it.
    """

    rates: Numbers

    def __init__(self, rates: Any) -> None:
        rates = non_negative("Poisson's rates", rates, (0, 1))
        if not rates.size:
            raise ModelError("Poisson's rates is empty: give a rate for each part of the period.")
        self._set(rates=rates.reshape(-1))

    @property
    def is_valid(self) -> Numbers:
        return is_non_negative(self.rates).all()
