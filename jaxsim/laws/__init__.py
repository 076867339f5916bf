"""Distributions, with their moments, tilts and length-biased forms."""

from jaxsim.laws.base import Law
from jaxsim.laws.bounded import Beta, Pert, Triangular
from jaxsim.laws.empirical import Empirical
from jaxsim.laws.gamma import Erlang, Exponential, Gamma
from jaxsim.laws.heavy import LogNormal, Pareto, Weibull
from jaxsim.laws.histogram import Histogram
from jaxsim.laws.mixture import Mixture
from jaxsim.laws.phases import HyperExponential, PhaseType
from jaxsim.laws.poisson import Poisson
from jaxsim.laws.simple import Deterministic, Normal, Uniform

__all__ = [
    "Beta", "Deterministic", "Empirical", "Erlang", "Exponential", "Gamma", "Histogram", "HyperExponential",
    "Law", "LogNormal", "Mixture", "Normal", "Pareto", "Pert", "PhaseType", "Poisson", "Triangular",
    "Uniform", "Weibull",
]  # fmt: skip
