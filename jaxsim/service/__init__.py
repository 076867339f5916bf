"""Service networks as people model them, and runs that follow each customer through one."""

from jaxsim.service.env import QueueEnv
from jaxsim.service.model.network import ServiceNetwork
from jaxsim.service.model.parts import CustomerClass, Pool, Station
from jaxsim.service.rules.policy import Policy

__all__ = ["CustomerClass", "Policy", "Pool", "QueueEnv", "ServiceNetwork", "Station"]
