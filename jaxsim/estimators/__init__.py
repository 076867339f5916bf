"""Intervals, service networks' figures, and the multilevel, unbiased and importance-sampling estimators."""

from jaxsim.estimators.intervals import estimate
from jaxsim.estimators.performance import summarize
from jaxsim.estimators.rare import rare_probability
from jaxsim.estimators.summary import Summary
from jaxsim.estimators.telescope import multilevel
from jaxsim.estimators.unbiased_means import unbiased

__all__ = ["Summary", "estimate", "multilevel", "rare_probability", "summarize", "unbiased"]
