"""Running a fitted model's servers on its log's own customers."""

from jaxsim.studies.replaying.replaying import Replay, replay

__all__ = ["Replay", "replay"]
