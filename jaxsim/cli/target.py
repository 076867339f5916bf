"""A target as people type it, such as "95% wait under 2", and whether an interval meets it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxsim.cli.summary import Quantity
from jaxsim.core.errors import ModelError
from jaxsim.core.estimate import Estimate
from jaxsim.core.words import plain, quoted
from jaxsim.estimators.intervals import estimate
from jaxsim.io.tables.cells import read_number
from jaxsim.io.tables.column import Spelling

_STRICT = ("under", "below", "less than", "<", "over", "above", "more than", ">")
_ABOVE = ("over", "above", "more than", ">", "at least", ">=", "≥")
_STATISTIC = re.compile(
    r"(?:(?:mean|average) |(?P<median>median) |(?:at least )?(?P<share>\d+(?:\.\d+)?) ?% ?)?(?:of )?"
)
_COMPARISON = re.compile(
    r" (under|below|less than|at most|within|over|above|more than|at least)(?= )|(<=?|>=?|≤|≥)"
)
# Words that say where, for whom or when may follow the limit.
_LIMIT = re.compile(r"(.*?)((?: (?:at(?! least | most )|for|in) .+| overall.*)?)")
YES, NO, UNCLEAR = "yes", "no", "unclear"


class Target(NamedTuple):
    """`share` of the draws of `quantity` stay under `limit`; with no share, their mean does.

    Attributes:
        strict: whether the limit itself is excluded.
        above: whether the mean is to stay over the limit instead.
        typed: the limit as it was written, with its unit.
    """

    text: str
    quantity: str
    share: float | None
    limit: float
    strict: bool
    above: bool
    typed: str

    @classmethod
    def read(cls, text: str, time_unit: str | None) -> "Target":
        words = plain(text)
        head, problems = _match(_STATISTIC, words), []
        share = float(head["share"] or 50) / 100 if head["share"] or head["median"] else None
        # A name may itself hold a word such as "over": the comparison is the first that a number follows.
        for sign in _COMPARISON.finditer(words, head.end() + 1) if share is None or 0 < share < 1 else ():
            typed, rest = _match(_LIMIT, words[sign.end() :].strip(), whole=True).groups()
            try:
                limit = read_number(typed.replace(",", "?"), Spelling(time_unit=time_unit))
            except ModelError as problem:
                problems.append(f"--target: {quoted(typed)} {problem}.")
                continue
            word, quantity = sign[1] or sign[2], words[head.end() : sign.start()].strip() + rest
            if share is not None and word in _ABOVE:
                raise ModelError(
                    f'--target is {quoted(text)}: say what share must stay under the limit, as in "95% wait '
                    'under 2".'
                )
            return cls(text.strip(), quantity, share, limit, word in _STRICT, word in _ABOVE, typed)
        raise ModelError(
            problems[0]
            if problems
            else f'--target is {quoted(text)}: write it like "95% wait under 2", "abandoned under 2%" or '
            '"mean customers at doctor at most 4", with a share above 0% and below 100%.'
        )

    @property
    def is_median(self) -> bool:
        return bool(_match(_STATISTIC, plain(self.text))["median"])

    def achieved(self, quantity: Quantity, level: float) -> Estimate:
        """The mean, or the share of draws within the limit."""
        values = quantity.values
        if self.share is not None:
            return estimate(values < self.limit if self.strict else values <= self.limit, level)
        if quantity.measure.no_mean:
            raise ModelError(f"{quantity.measure.no_mean} Aim at a share instead, such as 95%.")
        return quantity.mean(level)

    def verdict(self, achieved: Estimate) -> str:
        if self.share is None:
            return judge(achieved, self.limit, self.above)
        return judge(achieved, self.share, above=True)


def judge(found: Estimate, limit: float, above: bool) -> str:
    """Yes or no only where the whole interval says so. NaN says nothing."""
    if above:
        return YES if found.low >= limit else NO if found.high < limit else UNCLEAR
    return YES if found.high <= limit else NO if found.low > limit else UNCLEAR


def overall(verdicts: Sequence[str]) -> str:
    """A target on several stations or parts must hold at each."""
    return NO if NO in verdicts else UNCLEAR if UNCLEAR in verdicts else YES


def _match(pattern: re.Pattern[str], text: str, whole: bool = False) -> re.Match[str]:
    """For a pattern that every text matches."""
    match = pattern.fullmatch(text) if whole else pattern.match(text)
    assert match
    return match
