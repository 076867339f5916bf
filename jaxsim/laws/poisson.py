"""Arrivals whose rate changes through a period."""

from typing import Any

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import Numbers, is_non_negative, non_negative
from jaxsim.core.record import Record


class Poisson(Record):
    """Poisson arrivals whose rate steps through `rates`, in equal parts of a service network's period.

    A rate may be 0. It is a stream and not a law of gaps, so only a `ServiceNetwork`'s arrivals take it.

    Args:
        rates: one, or one for each part.
        by_state: in their place, a rate for each state of the network's `environment`. The attribute `rates`
            is then a factor of 1.
    """

    rates: Numbers
    by_state: Numbers | None = None

    def __init__(self, rates: Any = None, *, by_state: Any = None) -> None:
        if (rates is None) == (by_state is None):
            raise ModelError(
                "Poisson takes rates, over the period, or by_state, for an environment: give one."
            )
        if by_state is not None:
            self._set(by_state=non_negative("Poisson's by_state", by_state, 1))
            rates = 1.0
        rates = non_negative("Poisson's rates", rates, (0, 1))
        if not rates.size:
            raise ModelError("Poisson's rates is empty: give a rate for each part of the period.")
        self._set(rates=rates.reshape(-1))

    @property
    def is_valid(self) -> Numbers:
        return is_non_negative(self.rates if self.by_state is None else self.by_state).all()
