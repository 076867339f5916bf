"""`kind = "rbm"`: reflected Brownian motion, by its constructor's keywords."""

from jaxsim.io.models.section import Section
from jaxsim.rbm.model import ReflectedBrownianMotion


def read(top: Section) -> ReflectedBrownianMotion:
    return top.build(ReflectedBrownianMotion)
