"""The verbs, which dispatch on the model.

With `n=None` a verb makes one draw. With `n` every array gains a leading axis, and draw i is the single
draw for `jax.random.fold_in(key, i)`. All of them take the keyword options of `core.options.Options`.
"""

from typing import Any

from jax import Array

from jaxsim import fluid, infinite_server, order_book, paths, queues, rbm, walks
from jaxsim.core.batch import run
from jaxsim.core.compiler.settings import full_precision
from jaxsim.core.derivatives import refuse_derivative
from jaxsim.core.draws import Draws
from jaxsim.core.errors import ModelError
from jaxsim.core.meshes import with_automatic_axes
from jaxsim.core.numbers import afresh
from jaxsim.core.options import Options
from jaxsim.core.task import Samplers
from jaxsim.service import sampling
from jaxsim.service.measuring import prepare

_SAMPLERS: Samplers = {
    model: verbs
    for family in (fluid, queues, sampling, rbm, infinite_server, order_book, walks, paths)
    for model, verbs in family.SAMPLERS.items()
}


@full_precision()
def _draw(verb: str, key: Array, model: Any, n: int | None, given: dict[str, Any], **keywords: Any) -> Draws:
    return with_automatic_axes(_dispatch, verb, key, model, n, given, keywords)


def _dispatch(
    verb: str, key: Array, model: Any, n: int | None, given: dict[str, Any], keywords: dict[str, Any]
) -> Draws:
    verbs = _SAMPLERS.get(type(model), {})
    if verb not in verbs:
        takers = ", ".join(kind.__name__ for kind, offered in _SAMPLERS.items() if verb in offered)
        instead = f" For this model, use {' or '.join(verbs)}." if verbs else ""
        raise ModelError(f"{verb} cannot take a {type(model).__name__}: it takes {takers}.{instead}")
    # A keyword that only one family knows, such as `times`, goes to that family.
    own = verbs[verb].__kwdefaults__ or {}
    keywords |= {name: given.pop(name) for name in own.keys() & given.keys()}
    options = Options.read(given)
    model = afresh(model)
    if not getattr(verbs[verb], "differentiable", False):
        model, keywords = _without_derivative(verb, model, keywords)
    return run(key, n, verbs[verb](model, options, **keywords), options)


def _without_derivative(verb: str, model: Any, keywords: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    return refuse_derivative(
        (model, keywords),
        f"{verb} of a {type(model).__name__} has no unbiased derivative: use finite differences with one "
        "key, or jax.lax.stop_gradient.",
    )


def sample(key: Array, model: Any, n: int | None = None, **options: Any) -> Draws:
    """Independent draws of the model's stationary state.

    A call centre with periodic demand is drawn at the `time` of its period, by default at the start.
    """
    return _draw("sample", key, model, n, options)


def sample_sojourn(key: Array, net: Any, n: int | None = None, **options: Any) -> Draws:
    """The trip of one arriving customer through the stationary network.

    With periodic demand the customer arrives at the `time` of the period, or by default is a typical one.
    """
    return _draw("sample_sojourn", key, net, n, options)


def sample_at(
    key: Array, model: Any, n: int | None = None, *, time: Any, start: Any = None, **options: Any
) -> Draws:
    """The state at `time`, from `start`: an earlier draw, a vector of workloads or counts, or empty."""
    return _draw("sample_at", key, model, n, options, time=time, start=start)


def sample_path(
    key: Array, model: Any, n: int | None = None, *, horizon: float, start: Any = None, **options: Any
) -> Draws:
    """A path on [0, horizon]. It has `times` and `values`, and `path(t)` evaluates it."""
    return _draw("sample_path", key, model, n, options, horizon=horizon, start=start)


def sample_maximum(
    key: Array, walk: Any, n: int | None = None, *, boundary: Any = None, **options: Any
) -> Draws:
    """The all-time maximum of a random walk, less `boundary` if one is given, and when it is reached."""
    return _draw("sample_maximum", key, walk, n, options, boundary=boundary)


def sample_departures(key: Array, queue: Any, n: int | None = None, *, window: Any, **options: Any) -> Draws:
    """The stationary departures from an infinite-server queue during [0, window]."""
    return _draw("sample_departures", key, queue, n, options, window=window)


@full_precision()
def measure(
    key: Array,
    model: Any,
    n: int | None = None,
    *,
    length: Any = None,
    horizon: Any = None,
    warm_up: Any = 0,
    answer_within: Any = None,
    method: str | None = None,
    lag: Any = None,
    quantiles: bool = True,
    **options: Any,
) -> Draws:
    """Independent runs of a `ServiceNetwork` or `QueueNetwork`, for `summarize` to turn into figures.

    Args:
        length: the time that each run of the steady state measures. By default, that of 40,000 events or
            more. It is rounded up to whole periods.
        horizon: asks for runs from empty. Arrivals stop then, and those inside are served to the end.
        warm_up: the time at which the tallies begin.
        answer_within: the wait that counts as prompt, for the service level.
        method: "exact-start", where each run is a stretch of the stationary process; "lagged", where every
            tally has the steady state's mean; or "from-empty", where a run has the exact law of one that
            starts empty. By default it is the last with a `horizon`, and else the first if that is cheap.
        lag: asks for the lagged method, with this head start for its first copy. Any lag is unbiased, but a
            short one is noisy. By default a pilot chooses it, which a traced model cannot have.
        quantiles: whether to keep histograms of waits and sojourns, which take 8 kB for each class at each
            station in each run.

    Returns:
        `Draws` whose value is `Tallies`: counts and times per unit time, each `[class, station]`.
    """

    def runs(key: Array, model: Any, times: dict[str, Any]) -> Draws:
        model, times = _without_derivative("measure", afresh(model), times)
        return prepare(model, Options.read(options), method=method, quantiles=quantiles, **times).runs(key, n)

    times = {
        "length": length,
        "horizon": horizon,
        "warm_up": warm_up,
        "answer_within": answer_within,
        "lag": lag,
    }
    return with_automatic_axes(runs, key, model, times)
