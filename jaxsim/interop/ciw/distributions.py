"""Ciw's distributions as laws."""

import math
from typing import Any

import numpy as np
from scipy.special import gammaln

from jaxsim import laws
from jaxsim.core.errors import ModelError
from jaxsim.interop.ciw.arithmetic import MOST_VALUES, combined
from jaxsim.interop.ciw.refusals import Refused, kind_of
from jaxsim.laws import Law

NEGLIGIBLE = 2.0**-64
_SAMPLE_IT = "if its values are independent, give samples of it as ciw.dists.Empirical"


def is_never(given: Any) -> bool:
    return given is None or (kind_of(given) == "Deterministic" and given.value == math.inf)


def read_law(given: Any, role: str, upper: float | None = None) -> Law:
    """The law of a Ciw distribution, with heavy tails cut at `upper`. `role` is its use, for a refusal."""
    cause = f"the {role} distribution {type(given).__name__}"
    try:
        law = _law(given)
        law = law if upper is None else _cut(law, upper)
    except NotImplementedError:
        raise Refused(cause, _SAMPLE_IT) from None
    except OverflowError:
        raise Refused(cause, "its mean overflows: Lognormal takes the mean and sd of the logarithm") from None
    except ModelError as error:
        raise Refused(cause, str(error).removesuffix(".")) from None
    if law.low < 0:
        raise Refused(cause, "it can be negative: give one that cannot")
    return law


def _law(given: Any) -> Law:
    match kind_of(given):
        case "Exponential":
            return laws.Exponential(rate=given.rate)
        case "Deterministic":
            return laws.Deterministic(given.value)
        case "Uniform" | "Triangular" if given.lower == given.upper:
            return laws.Deterministic(given.lower)
        case "Uniform":
            return laws.Uniform(given.lower, given.upper)
        case "Triangular":
            return laws.Triangular(given.lower, given.mode, given.upper)
        case "Gamma":
            return laws.Gamma(shape=given.shape, rate=1 / given.scale if given.scale else math.inf)
        case "Erlang":
            return laws.Erlang(k=given.num_phases, mean=given.num_phases / given.rate)
        case "HyperExponential":
            # Before 3.2.7, Ciw keeps only the chain.
            rates = [row[-1] for row in given.absorbing_matrix[:-1]]
            return laws.HyperExponential(probs=given.initial_state[:-1], rates=rates)
        case "PhaseType" | "Coxian" | "HyperErlang":
            return _phase_type(np.array(given.initial_state, float), np.array(given.absorbing_matrix))
        case "Lognormal":
            centre, spread = _centre_and_spread(given)
            mean = math.exp(centre + spread**2 / 2)
            return laws.LogNormal(mean, math.expm1(spread**2)) if spread else laws.Deterministic(mean)
        case "Normal":
            # Ciw draws again until the value is positive.
            centre, spread = _centre_and_spread(given)
            return laws.Normal(centre, spread, low=0) if spread else laws.Deterministic(centre)
        case "Weibull":
            return laws.Weibull(given.shape, given.scale)
        case "Empirical":
            return laws.Empirical(given.observations)
        case "Pmf":
            return laws.Empirical(given.values, weights=given.probs)
        case "Sequential" if len(set(given.sequence)) == 1:
            return laws.Deterministic(given.sequence[0])
        case "Poisson":
            counts = _counts_near(given.rate, given.rate, math.inf)
            return _whole_numbers(counts, counts * math.log(given.rate) - gammaln(counts + 1))
        case "Binomial":
            n, chance = given.n, given.prob
            counts = _counts_near(n * chance, n * chance * (1 - chance), n)
            odds = math.log(chance) - math.log1p(-chance)
            return _whole_numbers(counts, counts * odds - gammaln(counts + 1) - gammaln(n - counts + 1))
        case "Geometric":
            fails = math.log1p(-given.prob)
            counts = _counts(1, 1 + math.log(NEGLIGIBLE / 4) / fails)
            return _whole_numbers(counts, counts * fails)
        case "MixtureDistribution" if len(given.dists) == len(given.probs):
            used = [(one, weight) for one, weight in zip(given.dists, given.probs, strict=True) if weight]
            parts = [_law(one) for one, _ in used]
            return parts[0] if len(parts) == 1 else laws.Mixture(parts, [weight for _, weight in used])
        case "CombinedDistribution":
            return combined(_law(given.d1), given.operator, _law(given.d2))
    raise NotImplementedError


def _centre_and_spread(given: Any) -> tuple[float, float]:
    """Those of the underlying normal law. Before 3.2.7, Ciw keeps them under public names."""
    centre, spread = (vars(given).get(f"_{name}", vars(given).get(name)) for name in ("mean", "sd"))
    return centre, abs(spread)


def _phase_type(initial: np.ndarray, rates: np.ndarray) -> Law:
    """Ciw's last state is the absorbing one, and a start there takes no time."""
    if not initial[:-1].any():
        return laws.Deterministic(0.0)
    law = laws.PhaseType(initial[:-1] / (1 - initial[-1]), rates[:-1, :-1])
    return (
        laws.Mixture([law, laws.Deterministic(0.0)], [1 - initial[-1], initial[-1]]) if initial[-1] else law
    )


def _counts(least: float, most: float) -> np.ndarray:
    if most - least > MOST_VALUES:
        raise ModelError(f"it takes over {MOST_VALUES:,} values: give samples of it as ciw.dists.Empirical.")
    return np.arange(math.floor(least), math.ceil(most) + 1, dtype=float)


def _counts_near(mean: float, variance: float, most: float) -> np.ndarray:
    """By Bernstein's inequality, a sum of trials lies outside these with a chance under NEGLIGIBLE / 2."""
    reach = 10 * math.sqrt(variance) + 40
    return _counts(max(mean - reach, 0), min(mean + reach, most))


def _whole_numbers(counts: np.ndarray, log_weights: np.ndarray) -> Law:
    weights = np.exp(log_weights - log_weights.max())
    least = NEGLIGIBLE / 4 * weights.sum()
    kept = (weights.cumsum() >= least) & (weights[::-1].cumsum()[::-1] >= least)
    return laws.Empirical(counts[kept], weights=weights[kept])


def _cut(law: Law, upper: float) -> Law:
    if isinstance(law, laws.Mixture):
        return laws.Mixture([_cut(part, upper) for part in law.laws], law.weights)
    if isinstance(law, laws.LogNormal):
        return laws.LogNormal(law.mean, math.expm1(law.sigma**2), upper)
    if isinstance(law, laws.Weibull) and law.shape < 1:
        return laws.Weibull(law.shape, law.scale, upper)
    return law
