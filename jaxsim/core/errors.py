"""The errors that jaxsim raises. Each message names its cause and a remedy."""

from typing import Any, ClassVar, Self


class ModelError(ValueError):
    """A model, law, file or option that cannot be used as given.

    Attributes:
        status: the word with which a sweep marks a setting that raised it.
    """

    status: ClassVar[str] = "invalid"

    def within(self, before: str = "", after: str = "") -> Self:
        """An error of the same type, with more words around its message."""
        error = type(self)(f"{before}{self}{after}")
        vars(error).update(vars(self))
        return error


class UnstableError(ModelError):
    """A steady state was asked of a model that has none, such as one with an overloaded station."""

    status = "unstable"


class HopelessError(ModelError):
    """The work is predicted to take too long. `max_steps` lifts the refusal."""

    status = "hopeless"


class UnsettledError(ModelError):
    """A pilot found no steady state: a line keeps growing, or runs do not forget their start."""

    status = "unsettled"


class DeadlockError(ModelError):
    """A pilot, or a study's run, ended with servers that wait on one another for ever."""

    status = "deadlock"


class TargetError(ModelError):
    """No staffing was found that meets a target. `plan` is the last that was tried, if any was."""

    def __init__(self, message: str, plan: Any = None) -> None:
        super().__init__(message)
        self.plan = plan


class UnfinishedError(RuntimeError):
    """Some draws did not finish. `draws` holds the whole batch, with `ok` marking the rest."""

    def __init__(self, message: str, draws: Any = None) -> None:
        super().__init__(message)
        self.draws = draws
