"""What a user states of a spread diffusion, and its stability and tail."""

from typing import Any, Self

from jaxsim.core.errors import UnstableError
from jaxsim.core.numbers import (
    Numbers,
    finite,
    is_non_negative,
    is_positive,
    is_traced,
    namespace,
    non_negative,
    positive,
)
from jaxsim.core.record import Record, remembered
from jaxsim.order_book.jumps import SpreadJump, read_jump, unit_moment_power
from jaxsim.order_book.moves import read_scaled


class SpreadDiffusion(Record):
    """A spread that diffuses above 0 and jumps in proportion to itself, with the mid price beside it.

    Between jumps ds = −drift·dt + √variance·dB, reflected at 0, and the mid price is an independent Brownian
    motion with a quarter of that variance. At a jump one quote, chosen by a fair coin, moves outward by
    sV/2: the spread becomes s(1 + V/2) and the mid price moves by ±sV/4.

    Args:
        drift: the pull of the spread toward 0 (η).
        variance: the variance of the spread per unit time (v).
        jump_rate: the jumps of both quotes together per unit time (Λ).
        jump: the law of V.
    """

    drift: Numbers
    variance: Numbers
    jump_rate: Numbers
    jump: SpreadJump

    def __init__(self, drift: Any, variance: Any, jump_rate: Any = 0.0, jump: Any = None) -> None:
        self._set(
            drift=finite("drift", drift),
            variance=positive("variance", variance),
            jump_rate=non_negative("jump_rate", jump_rate),
        )
        self._set(jump=read_jump(jump, "jump_rate", self.jump_rate))

    @classmethod
    @remembered
    def from_scaled(
        cls,
        market_rate: Any,
        bias: Any,
        move_size: Any,
        move_chance: Any = 1.0,
        jump_intensity: Any = 0.0,
        jump: Any = None,
    ) -> Self:
        """The limit of `QuoteProcess.scaled` with these arguments, as its scale grows.

        The drift is 8μβ·EU, the variance 4μ·EU² and the jump rate 4μγ. Theorem 3.4.3 of the thesis
        prints them 4, 2 and 2 times too small.
        """
        rate = positive("market_rate", market_rate)
        moves = read_scaled(bias, move_size, move_chance, jump_intensity, jump)
        return cls(
            drift=4 * rate * moves.bias * moves.chance * moves.size,
            variance=4 * rate * moves.chance * moves.size**2 / 3,
            jump_rate=4 * rate * moves.intensity,
            jump=moves.jump,
        )

    @property
    def is_valid(self) -> Any:
        numbers = is_non_negative(abs(self.drift)) & is_positive(self.variance)
        return numbers & is_non_negative(self.jump_rate) & self.jump.is_valid

    @property
    def is_stable(self) -> Any:
        """Whether the spread has a stationary law."""
        return namespace(self).where(self.jump_rate > 0, self.jump.log_growth < 0, self.drift > 0)[()]

    @property
    def tail_exponent(self) -> Numbers:
        """The a for which the stationary P(spread > x) falls like x^−a. Moments of order below a are finite.

        It is infinite without jumps, where the law is exponential, and 0 if there is no stationary law.
        """
        xp = namespace(self)
        root = xp.asarray(unit_moment_power(self.jump), float)
        return xp.where(self.is_stable, xp.where(self.jump_rate > 0, root, xp.inf), 0.0)[()]

    @property
    def has_finite_mean(self) -> Any:
        return self.is_stable & ((self.jump_rate == 0) | (self.jump.cutoff < 1))

    @property
    def has_finite_variance(self) -> Any:
        return self.is_stable & ((self.jump_rate == 0) | (self.jump.growth(2.0) < 0))

    def check_stable(self) -> None:
        """Raise, with the reason, if a concrete model has no stationary law."""
        if is_traced(self) or not self.is_valid or self.is_stable:
            return
        if self.jump_rate == 0:
            raise UnstableError(
                f"The spread has no stationary law: drift is {self.drift:g} and there are no jumps, so "
                "nothing pulls it toward 0. Give a drift above 0."
            )
        raise UnstableError(
            "The spread has no stationary law: jumps make it grow without bound, because E log(1 + V/2) is "
            f"{self.jump.log_growth:.3g} and must be below 0. Lower the jump's cutoff from "
            f"{self.jump.cutoff:g}: any cutoff up to 1 will do."
        )
