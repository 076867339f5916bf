"""What a user states of an order book, and its rates."""

from typing import Any

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import (
    Numbers,
    is_non_negative,
    is_positive,
    namespace,
    non_negative,
    positive,
    whole_number,
)
from jaxsim.core.record import Record
from jaxsim.order_book.moves import ROUNDING, are_chances, close_levels, read_chances, read_inside, tails


class OrderBook(Record):
    """Limit orders that arrive and are cancelled at levels around two quotes, which move only at trades.

    The two sides are alike. A level is a number of ticks outward from the side's quote, and the book keeps
    the levels −inside, …, len(placement) − inside − 1. At a trade both quotes move to their best orders, and
    then the trade removes one order from one side, chosen by a fair coin.

    Three rules close the model. An order aimed at the mid price or past it lands on the nearest level short
    of it. An order that a move leaves beyond the last level is withdrawn. An empty side is quoted one tick
    beyond its last level, and a trade there removes nothing.

    Args:
        limit_rate: limit orders per unit time on each side (λ).
        market_rate: market orders per unit time on each side (μ).
        placement: the chance that a limit order lands on each level, innermost first (p). If the chances
            add up to less than 1, the rest land deeper than the book keeps.
        patience: sets the cancellation rates as in Assumption 3.3.2 of the thesis (c_p), so that in a fast
            book P(move ≥ level) is P(placement ≥ level) to this power.
        cancellation: instead of `patience`, the rate at which an order is cancelled (α), one number or one
            for each level.
        inside: how many of the levels lie inside the spread.
        tick: the distance between levels (δ).
    """

    _static = ("inside",)
    limit_rate: Numbers
    market_rate: Numbers
    placement: Numbers
    patience: Numbers | None
    cancellation: Numbers | None
    inside: int
    tick: Numbers

    def __init__(
        self,
        limit_rate: Any,
        market_rate: Any,
        placement: Any,
        patience: Any = None,
        cancellation: Any = None,
        inside: int = 0,
        tick: Any = 1.0,
    ) -> None:
        if (patience is None) == (cancellation is None):
            raise ModelError("Give either patience or cancellation: each sets the rates of cancellation.")
        placement = read_chances("placement", placement, may_fall_short=True)
        if cancellation is not None:
            cancellation = non_negative("cancellation", cancellation, (0, 1))
            if cancellation.shape not in ((), placement.shape):
                raise ModelError(
                    f"cancellation has {len(cancellation)} entries and placement {len(placement)}: "
                    "give one rate, or one for each level."
                )
        self._set(
            limit_rate=positive("limit_rate", limit_rate),
            market_rate=positive("market_rate", market_rate),
            placement=placement,
            patience=None if patience is None else positive("patience", patience),
            cancellation=cancellation,
            inside=read_inside(inside, "placement", len(placement)),
            tick=positive("tick", tick),
        )

    @property
    def is_valid(self) -> Any:
        rates = is_positive(self.limit_rate) & is_positive(self.market_rate) & is_positive(self.tick)
        cancels = (
            is_positive(self.patience) if self.cancellation is None else is_non_negative(self.cancellation)
        )
        return rates & cancels.all() & are_chances(self.placement, may_fall_short=True)

    def rates(self, open_inside: int | None = None) -> tuple[Numbers, Numbers]:
        """By level, the rate at which orders arrive and the rate at which each is cancelled.

        A narrow spread leaves only `open_inside` of the inside levels open. By default all are.
        """
        xp = namespace(self)
        opened = self.inside if open_inside is None else whole_number("open_inside", open_inside, least=0)
        chances = close_levels(self.placement, max(self.inside - opened, 0))
        arrivals = self.limit_rate * chances
        if self.cancellation is not None:
            return arrivals, xp.broadcast_to(self.cancellation, arrivals.shape)
        deeper = 1 - self.placement.sum()
        beyond = tails(xp.append(chances, xp.where(deeper > ROUNDING, deeper, 0)))[1:]
        with np.errstate(all="ignore"):
            # The limits: `beyond` where no order lands, and 0 on the last level that any order reaches.
            mean = xp.where(chances > 0, chances / xp.log1p(chances / beyond), beyond)
        return arrivals, self.limit_rate * mean / self.patience

    def depth(self, open_inside: int | None = None) -> Numbers:
        """The mean number of orders on each level while the quotes stand still (ρ). It may be infinite."""
        arrivals, cancellations = self.rates(open_inside)
        with np.errstate(all="ignore"):
            return namespace(self).where(arrivals > 0, arrivals / cancellations, 0.0)
