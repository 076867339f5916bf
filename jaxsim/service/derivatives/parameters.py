"""The numbers of a network by which its steady state has a derivative."""

from typing import Any

import jax
import numpy as np

from jaxsim.core.derivatives import held_still, refuse_derivative
from jaxsim.core.numbers import Numbers, is_traced, namespace
from jaxsim.core.record import Record
from jaxsim.laws import Law, Poisson
from jaxsim.service.engine.plan import numbered_laws
from jaxsim.service.model.network import ServiceNetwork
from jaxsim.service.model.values import is_poisson

REMEDY = "Take differences of measure with one key, which are far less noisy than those of sample."
_TIMES, _ROUTES = {"service", "services", "patience"}, {"route", "routing"}
# A share that no uniform is under, and that float32 holds.
_NEVER_TAKEN = 1e-30


def refusal(by: str) -> str:
    return f"measure has no unbiased derivative by {by}. {REMEDY}"


def _keys(path: tuple[Any, ...]) -> list[str]:
    """The keywords that lead to a number from its station or class."""
    names = (getattr(key, "name", "_") for key in path)
    return [name for name in names if not name.startswith("_") and name not in ("stations", "classes")]


def guarded(model: Any) -> Any:
    """`model`, refusing a derivative by any number that `Parameters` does not hold."""

    def guard(path: tuple[Any, ...], part: Any) -> Any:
        key, *_ = keys = _keys(path) or ["servers"]
        if key in _ROUTES or key == "arrivals" and is_poisson(part):
            return part
        if key in _TIMES:
            return _guarded_law(part)
        by = "arrivals that are not Poisson" if key == "arrivals" else ".".join(keys)
        return refuse_derivative(part, refusal(by))

    return jax.tree.map_with_path(guard, model, is_leaf=lambda part: isinstance(part, Law | Poisson))


def _guarded_law(law: Law) -> Law:
    def guard(path: tuple[Any, ...], part: Any) -> Any:
        if (name := path[0].name) in law._scored:
            return _guarded_law(part) if isinstance(part, Law) else part
        by = (
            f"the {name.replace('_floor', 'low')} of a {type(law).__name__}, which can move an atom or an end"
        )
        return refuse_derivative(part, refusal(by))

    return jax.tree.map_with_path(guard, law, is_leaf=lambda part: isinstance(part, Law) and part is not law)


def still_with_its_routes(net: ServiceNetwork) -> ServiceNetwork:
    """The network with no derivative. A share of 0 that had one still leads somewhere."""

    def still(path: tuple[Any, ...], leaf: Any) -> Any:
        found = held_still(leaf)
        opens = is_traced(leaf) and not is_traced(found) and _keys(path)[:1] == ["route"] and found == 0
        return np.asarray(_NEVER_TAKEN) if opens else found

    return jax.tree.map_with_path(still, net)


class Parameters(Record):
    """Those that are traced, in the order of a plan's tables. Each of the others is None.

    Attributes:
        arrivals: [source].
        laws: the distinct laws of service and patience, and `numbers` has each one's places in `times`.
        shares: one for each of the `links`, which are a cell and the next station.
    """

    _static = ("numbers", "links")
    arrivals: tuple[Any, ...]
    laws: tuple[Law | None, ...]
    numbers: tuple[tuple[int, ...], ...]
    shares: tuple[Numbers | None, ...]
    links: tuple[tuple[int, int], ...]

    def __init__(self, net: ServiceNetwork) -> None:
        arrivals = (one if is_poisson(one) and is_traced(one) else None for _, _, one, _ in net.sources)
        laws, stations = numbered_laws(net)[0], len(net.stations)
        stated = [law for key in ("service", "patience") for row in net.laws(key) for law in row]
        factors = range(len(stated), len(stated) + 1 + (net.part_factor is not None))
        places: dict[int, list[int]] = {}
        for number, law in enumerate(laws):
            if is_traced(law) and number not in factors and (number >= len(stated) or stated[number]):
                places.setdefault(id(law), []).append(number)
        shares = {
            (kind * stations + station, net.names.index(name)): share
            for kind in range(len(net.kinds))
            for station, route in enumerate(net.routes(kind))
            for name, share in route.items()
            if is_traced(share)
        }
        self._set(arrivals=tuple(arrivals), shares=tuple(shares.values()), links=tuple(shares))
        self._set(
            laws=tuple(laws[own[0]] for own in places.values()), numbers=tuple(map(tuple, places.values()))
        )

    def only(self, moving: "Parameters") -> "Parameters":
        """Those of which `moving`, which has a flag for each number, marks any."""

        def kept(name: str) -> tuple[Any, ...]:
            pairs = zip(getattr(self, name), getattr(moving, name), strict=True)
            return tuple(one if any(jax.tree.leaves(flags)) else None for one, flags in pairs)

        return self._with(**{name: kept(name) for name in ("arrivals", "laws", "shares")})

    @property
    def are_interior(self) -> Numbers:
        return namespace(self).asarray([law._is_interior for law in self.laws if law is not None], bool).all()
