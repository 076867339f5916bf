"""A sweep's target, such as "95% wait under 2", and whether draws meet it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxsim.cli.summary import Quantity
from jaxsim.core.errors import ModelError
from jaxsim.core.estimate import Estimate
from jaxsim.estimators.intervals import estimate
from jaxsim.files.cells import read_number
from jaxsim.files.column import Spelling
from jaxsim.files.text import plain, quoted

_GRAMMAR = re.compile(
    r"(?:(?P<mean>mean|average) |(?P<median>median) |(?P<share>\d+(?:\.\d+)?) ?% ?)(?:of )?(?P<quantity>.+?)"
    r"(?: (?P<word>under|below|less than|at most|within) | ?(?P<sign><=?|≤) ?)(?P<limit>.+)"
)
YES, NO, UNCLEAR = "yes", "no", "unclear"


class Target(NamedTuple):
    """`share` of the draws of `quantity` stay under `limit`; with no share, their mean does."""

    text: str
    quantity: str
    share: float | None
    limit: float
    strict: bool

    @classmethod
    def read(cls, text: str, time_unit: str | None) -> "Target":
        match = _GRAMMAR.fullmatch(plain(text))
        share = None if not match or match["mean"] else float(match["share"] or 50) / 100
        if not match or (share is not None and not 0 < share < 1):
            raise ModelError(
                f'--target is {quoted(text)}: write it like "95% wait under 2" or "mean customers at doctor '
                'at most 4", with a share above 0% and below 100%.'
            )
        try:
            limit = read_number(match["limit"].replace(",", "?"), Spelling(time_unit=time_unit))
        except ModelError as problem:
            raise ModelError(
                f"--target: {quoted(match['limit'])} {problem}.".replace(" or delete its row", "")
            ) from None
        strict = (match["word"] or match["sign"]) in ("under", "below", "less than", "<")
        return cls(text.strip(), match["quantity"], share, limit, strict)

    def achieved(self, quantity: Quantity, level: float) -> Estimate:
        """The mean, or the share of draws within the limit."""
        values = quantity.values
        if self.share is not None:
            return estimate(values < self.limit if self.strict else values <= self.limit, level)
        if quantity.measure.no_mean:
            raise ModelError(f"{quantity.measure.no_mean} Aim at a share instead, such as 95%.")
        return estimate(values, level)

    def verdict(self, achieved: Estimate) -> str:
        """Yes or no only where the whole interval says so."""
        if self.share is None:
            return YES if achieved.high <= self.limit else NO if achieved.low > self.limit else UNCLEAR
        return YES if achieved.low >= self.share else NO if achieved.high < self.share else UNCLEAR


def overall(verdicts: Sequence[str]) -> str:
    """A target on several stations must hold at each."""
    return NO if NO in verdicts else UNCLEAR if UNCLEAR in verdicts else YES
