"""`kind = "walk"`: the law of a step, or a list of them, and a drift."""

from typing import Any

from jaxsim.io.models.laws import read_step
from jaxsim.io.models.section import Section
from jaxsim.walks.model import RandomWalk


def read(top: Section) -> RandomWalk:
    return top.build(RandomWalk, step=_read_step)


def _read_step(top: Section, key: str) -> Any:
    return top.each(key, read_step) if isinstance(top[key], list) else read_step(top, key)
