"""A target on the figures of a service network, and whether a summary meets it."""

import math
from typing import NamedTuple

from jaxsim.cli.output import percent
from jaxsim.cli.service.subject import TIMES, USES, Figure, Subject
from jaxsim.cli.target import Target, judge
from jaxsim.core.errors import ModelError
from jaxsim.core.estimate import Estimate
from jaxsim.core.words import quoted
from jaxsim.estimators.summary import SHARES, Summary
from jaxsim.io.tables.durations import seconds_in
from jaxsim.service import ServiceNetwork


class Judgement(NamedTuple):
    """A figure and its verdict. That is None where the model gives nothing to judge, as when nobody comes."""

    found: Estimate
    verdict: str | None


class Goal(NamedTuple):
    """Each figure of `subject` must stay under `limit`, or over it if `above`.

    Attributes:
        answer_within: what the runs must be given, if the figure is a service level.
        meaning: a sentence on how the words were understood, if they do not name the figure themselves.
    """

    subject: Subject
    limit: float
    above: bool
    answer_within: float | None = None
    meaning: str = ""

    @classmethod
    def read(cls, target: Target, net: ServiceNetwork, answer_within: float | None = None) -> "Goal":
        """`answer_within` is the option, if it was given."""
        subject = Subject.read(target.quantity, net)
        figure, said = subject.figure, quoted(target.text)
        _check_limit(target, figure.quantity)
        goal = cls(subject, target.limit, target.above, answer_within)
        if target.share is None:
            pass
        elif figure.quantity not in TIMES or figure.share is not None:
            raise ModelError(
                f"--target is {said}, but only a wait or a sojourn has a share of customers here: write "
                f'"{figure.label} under {target.typed}".'
            )
        elif figure.quantity == "wait" and not target.is_median:
            if answer_within is not None and not math.isclose(answer_within, target.limit):
                raise ModelError(
                    f"--target is {said}, which is a service level with a time of its own: leave out "
                    "--answer-within."
                )
            meaning = (
                f"{said} is a service level: at least {percent(target.share)} of all who come start within "
                f"{target.typed}. Those who give up or are lost count against it."
            )
            subject = subject._replace(figure=figure._replace(quantity="service_level"))
            goal = cls(subject, target.share, True, target.limit, meaning)
        else:
            goal = goal._replace(subject=subject._replace(figure=figure._replace(share=target.share)))
        check_measurable(goal.subject, goal.answer_within)
        return goal

    def judge(
        self, summary: Summary, net: ServiceNetwork, figure: Figure, part: int | None = None
    ) -> Judgement:
        """One of the subject's figures, in one part of the period or over all of it."""
        found = figure.read(summary, part)
        if math.isnan(found.mean) and not figure.applies(net)[slice(None) if part is None else part].any():
            return Judgement(found, None)
        return Judgement(found, judge(found, self.limit, self.above))


def check_measurable(subject: Subject, answer_within: float | None) -> None:
    figure = subject.figure
    if figure.quantity == "service_level" and answer_within is None:
        raise ModelError(
            "The service level is the share who start within some time: give it with --answer-within, or "
            'aim at a target such as "80% wait under 20s".'
        )
    if figure.share is not None and subject.every_part:
        raise ModelError(
            'Quantiles cover the whole period: leave out "in every part", or ask for a mean or for a share '
            'who start in time, as in "80% wait under 20s in every part".'
        )


def _check_limit(target: Target, quantity: str) -> None:
    typed, name = target.typed, quantity.replace("_", " ")
    is_share, problem = quantity in (*SHARES, *USES), None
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
