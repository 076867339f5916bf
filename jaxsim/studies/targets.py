"""A target as people type it, such as "95% wait under 2", and whether an interval meets it."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxsim.core.errors import ModelError
from jaxsim.core.estimate import Estimate
from jaxsim.core.words import percent, plain, quoted
from jaxsim.io.tables.cells import read_number
from jaxsim.io.tables.column import Spelling
from jaxsim.io.tables.durations import seconds_in
from jaxsim.service import ServiceNetwork
from jaxsim.studies.subjects import PERCENTAGES, TIMES, Subject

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
        subject: the figures of a service network that it is about, once `in_runs` has read it for those.
        answer_within: what those runs must be given, if the figure is a service level.
        meaning: a sentence on how the words were understood, if they do not name the figure themselves.
    """

    text: str
    quantity: str
    share: float | None
    limit: float
    strict: bool
    above: bool
    typed: str
    subject: Subject | None = None
    answer_within: float | None = None
    meaning: str = ""

    @classmethod
    def read(cls, text: str, time_unit: str | None) -> "Target":
        if not isinstance(text, str):
            raise ModelError(f'The target is {text!r:.60}: give text, such as "80% wait under 20s".')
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

    def in_runs(self, net: ServiceNetwork, answer_within: float | None = None) -> "Target":
        """The same aim as a limit on figures of `measure`. `answer_within` is the option, if it was given."""
        subject = Subject.read(self.quantity, net)
        figure, said = subject.figure, quoted(self.text)
        _check_limit(self, figure.quantity)
        found = self._replace(share=None, answer_within=answer_within)
        if self.share is None:
            pass
        elif figure.quantity not in TIMES or figure.share is not None:
            raise ModelError(
                f"--target is {said}, but only a wait or a sojourn has a share of customers here: write "
                f'"{figure.label} under {self.typed}".'
            )
        elif figure.quantity == "wait" and not _match(_STATISTIC, plain(self.text))["median"]:
            if answer_within is not None and not math.isclose(answer_within, self.limit):
                raise ModelError(
                    f"--target is {said}, which is a service level with a time of its own: leave out "
                    "--answer-within."
                )
            meaning = (
                f"{said} is a service level: at least {percent(self.share)} of all who come start within "
                f"{self.typed}. Those who give up or are lost count against it."
            )
            figure = figure._replace(quantity="service_level")
            found = found._replace(limit=self.share, above=True, answer_within=self.limit, meaning=meaning)
        else:
            figure = figure._replace(share=self.share)
        subject = subject._replace(figure=figure)
        subject.require_measurable(found.answer_within)
        return found._replace(subject=subject)

    def verdict(self, achieved: Estimate) -> str:
        """Yes or no only where the whole interval says so. NaN says nothing."""
        limit = self.limit if self.share is None else self.share
        if self.above or self.share is not None:
            return YES if achieved.low >= limit else NO if achieved.high < limit else UNCLEAR
        return YES if achieved.high <= limit else NO if achieved.low > limit else UNCLEAR


def each_text(targets: str | Sequence[str] | None) -> list[str]:
    return list(targets) if isinstance(targets, list | tuple) else [] if targets is None else [targets]  # type: ignore[list-item]


def answer_time(targets: Sequence[Target]) -> float | None:
    """That of their service levels, of which runs tally one."""
    times = {target.answer_within for target in targets} - {None}
    if len(times) > 1:
        raise ModelError("The targets have service levels with different times: give them the same time.")
    return next(iter(times), None)


def overall(verdicts: Sequence[str]) -> str:
    """A target on several stations or parts must hold at each."""
    return NO if NO in verdicts else UNCLEAR if UNCLEAR in verdicts else YES


def _match(pattern: re.Pattern[str], text: str, whole: bool = False) -> re.Match[str]:
    """For a pattern that every text matches."""
    match = pattern.fullmatch(text) if whole else pattern.match(text)
    assert match
    return match


def _check_limit(target: Target, quantity: str) -> None:
    typed, name = target.typed, quantity.replace("_", " ")
    is_share, problem = quantity in PERCENTAGES, None
    if target.limit < 0:
        problem = "is never below 0: give a limit of 0 or more"
    elif quantity not in TIMES and (seconds_in(typed) is not None or ":" in typed):
        problem = f"is not a time: give a {'share, such as 5%' if is_share else 'plain number'}"
    elif typed.endswith("%") and not is_share:
        problem = f"is not a share: give a {'time' if quantity in TIMES else 'plain number'}"
    elif is_share and target.limit > 1 and not typed.endswith("%"):
        problem = f"is a share: write {typed}% or {target.limit / 100:g}"
    if problem:
        raise ModelError(f"--target has the limit {quoted(typed)}, but {quoted(name)} {problem}.")
