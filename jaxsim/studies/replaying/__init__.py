"""Running a fitted model's servers on its log's own customers."""

from jaxsim.studies.replaying.log import can_replay
from jaxsim.studies.replaying.replaying import Replay, replay

__all__ = ["Replay", "can_replay", "replay"]
