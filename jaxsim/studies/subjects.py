"""Which figures of a service network some words name, such as "abandoned at doctor for minor"."""

import functools
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.estimate import Estimate
from jaxsim.core.words import did_you_mean, listed, plain, quoted
from jaxsim.estimators.allowances import may_overrun, possible
from jaxsim.estimators.summary import (
    BROKEN,
    OF_POOLS,
    OVERRUNS,
    OVERWORK,
    POOL_BROKEN,
    POOL_OVERWORK,
    POOL_UTILISATION,
    SHARES,
    Summary,
    quantile_name,
)
from jaxsim.io.models.section import key_name
from jaxsim.service import ServiceNetwork
from jaxsim.service.model.loads import loads_of
from jaxsim.service.model.servers import owners
from jaxsim.studies.settings import MOST_SETTINGS
from jaxsim.studies.units import PERCENT, Scale

TIMES, OF_THE_NETWORK = ("wait", "sojourn"), ("sojourn", "throughput")
USES = ("utilisation", POOL_UTILISATION)
PERCENTAGES = (*SHARES, *USES, *OVERRUNS)
_OVERWORK, OF_TEAMS = (*OVERWORK, *POOL_OVERWORK), ("utilisation", *OVERWORK, BROKEN)
_UNDER_REPAIR = (BROKEN, POOL_BROKEN)
_QUANTITIES = (
    "customers",
    "in_line",
    "blocked",
    "arrivals",
    "wait",
    *USES,
    *SHARES,
    *OF_THE_NETWORK,
    *_OVERWORK,
    *_UNDER_REPAIR,
)
_SYNONYMS = {
    "abandon": "abandoned", "abandonment": "abandoned", "loss": "lost", "utilization": "utilisation",
    "pool_utilization": POOL_UTILISATION, "waits": "wait",
}  # fmt: skip
_QUANTILE = re.compile(r"(wait|sojourn)_p(\d{1,2}(?:\.\d+)?)")
_EVERY_PART = re.compile(r" in (?:every|each) part(?: of the (?:period|day|week))?\b")
_OVERALL = re.compile(r" (?:overall|in the (?:whole )?network)\b")
# Each of a model's figures asks for them, and they take a while in a large network.
_loads = functools.lru_cache(maxsize=MOST_SETTINGS)(loads_of)
_possible = functools.lru_cache(maxsize=MOST_SETTINGS)(lambda net: possible(net, _loads(net)))
_may_overrun = functools.lru_cache(maxsize=MOST_SETTINGS)(
    lambda net, name: may_overrun(net, _loads(net), name)
)


class Figure(NamedTuple):
    """One row of a summary, through all the parts of the period. None covers all stations or classes.

    Attributes:
        share: for a quantile of `quantity`, which one.
        place: a station, or a pool for a quantity such as `pool_utilisation`.
        kind: a class.
    """

    quantity: str
    share: float | None = None
    place: str | None = None
    kind: str | None = None

    @property
    def name(self) -> str:
        """Its quantity in a summary."""
        return self.quantity if self.share is None else quantile_name(self.quantity, self.share)

    @property
    def label(self) -> str:
        where = f" at {self.place}" * (self.place is not None)
        return self.name.replace("_", " ") + where + f" for {self.kind}" * (self.kind is not None)

    def scale(self, values: Any, unit: str | None) -> Scale:
        """How a person would have these values of it shown."""
        if self.quantity in PERCENTAGES:
            return PERCENT
        return Scale.of_times(values, unit) if self.quantity in TIMES else Scale()

    def applies(self, net: ServiceNetwork) -> np.ndarray:
        """For each part, whether the model gives it anything to average: someone comes, or is on duty."""
        loads = _loads(net)
        if self.quantity in _OVERWORK:
            shares = self.quantity in OVERWORK and any(x.pools for x in net.stations if x.name == self.place)
            return np.full(net.parts, net.parts > 1 and not shares and self.kind is None)
        if self.quantity in _UNDER_REPAIR:
            places = {POOL_BROKEN: net.pools, BROKEN: net.stations if self.place else owners(net)}
            fails = any(x.breakdown and self.place in (None, x.name) for x in places[self.quantity])
            return np.full(net.parts, fails and self.kind is None)
        if self.quantity in OF_THE_NETWORK and not net.open[self._kinds(net)].any():
            return np.full(net.parts, False)
        if self.quantity == POOL_UTILISATION:
            return _on_duty(net.by_part(net.teams)[:, [[x.name for x in net.pools].index(str(self.place))]])
        if self.quantity == "utilisation":
            return _on_duty(loads.servers[:, self._stations(net)])
        flows = loads.leaving if self.quantity in ("sojourn", "throughput") else loads.flows
        comes = flows[:, self._kinds(net)][:, :, self._stations(net)].any(axis=(1, 2))
        return comes if self.quantity in (*TIMES, *SHARES) else np.full(net.parts, comes.any())

    def can_happen(self, net: ServiceNetwork) -> bool:
        """False if the model itself keeps it at 0."""
        if self.quantity in _OVERWORK:
            places = [x.name for x in net.pools] if self.quantity in OF_POOLS else [None, *net.names]
            return bool(_may_overrun(net, self.quantity)[:, places.index(self.place)].any())  # type: ignore[arg-type]
        if self.quantity not in ("abandoned", "lost", "wait", "delayed", "in_line", "blocked"):
            return True
        return bool(_possible(net)[self.quantity][self._kinds(net)][:, self._stations(net)].any())

    def read(self, summary: Summary, part: int | None = None) -> Estimate:
        index = self._index(summary, part)
        return Estimate(*(float(field[index]) for field in summary.tables[self.name]))  # type: ignore[arg-type]

    def by_part(self, summary: Summary) -> Estimate:
        """Arrays over the parts. The only part of a period is the whole."""
        count = summary.labels.parts
        first, *rest = self._index(summary, 0 if count > 1 else None)
        fields = [field[first : first + count, *rest] for field in summary.tables[self.name]]
        return Estimate(*np.array(fields, float))

    def _index(self, summary: Summary, part: int | None) -> tuple[int, ...]:
        pool, station = (self.place, None) if self.quantity in OF_POOLS else (None, self.place)
        return summary._index(self.name, station, self.kind, part, pool)

    def _stations(self, net: ServiceNetwork) -> list[int]:
        return [j for j, name in enumerate(net.names) if self.place in (None, name)]

    def _kinds(self, net: ServiceNetwork) -> list[int]:
        return [k for k, kind in enumerate(net.kinds) if self.kind in (None, kind.name)]


class Subject(NamedTuple):
    """A figure, which stands for one at each station unless it names a place or is `overall`."""

    figure: Figure
    every_part: bool = False
    overall: bool = False

    @classmethod
    def read(cls, text: str, net: ServiceNetwork) -> "Subject":
        pools, kinds = [pool.name for pool in net.pools], [kind.name for kind in net.classes]
        words, place = _take(plain(text), "(?:at|of)", [*net.names, *pools])
        pool = None
        if place is None:
            words, pool = _take(words, "(?:at|of) pool", pools)
        words, kind = _take(words, "for(?: class)?", kinds)
        words, every_part = _EVERY_PART.subn("", words)
        words, overall = _OVERALL.subn("", words)
        head, *rest = re.split(r" (at|of|for) ", words)
        quantity, share = _read_quantity(head)
        if rest and rest[0] == "for":
            raise _unknown("class", rest[1], kinds, "It has no [[class]] tables.")
        if rest:
            raise _unknown("station or pool" if pools else "station", rest[1], [*net.names, *pools])
        if pool is not None or place in pools and place not in net.names:
            quantity = f"pool_{quantity}" if quantity in OF_TEAMS else quantity
            if quantity not in OF_POOLS:
                raise ModelError(
                    f"{quoted(pool or place)} is a pool, whose only figures are utilisation, overtime, "
                    f"overrun and broken: name a station, from {listed(net.names)}."
                )
        subject = cls(Figure(quantity, share, pool or place, kind), bool(every_part), bool(overall))
        subject._check(text, pools)
        return subject

    def _check(self, text: str, pools: Sequence[str]) -> None:
        quantity, _, place, _ = self.figure
        if quantity in OF_THE_NETWORK and place is not None:
            raise ModelError(f'{quantity} is a figure of the whole network: leave out "at {place}".')
        if quantity in OF_POOLS and (not pools or self.overall or place not in (None, *pools)):
            plainer = f"ask for {quantity.removeprefix('pool_')}, since there are none"
            advice = f"name one of {listed(pools)}" if pools else plainer
            raise ModelError(f"{quoted(text)} needs a pool: {advice}.")
        if self.overall and place is not None:
            raise ModelError(f"{quoted(text)} names both a place and the whole network: keep one.")

    def require_measurable(self, answer_within: float | None) -> None:
        figure = self.figure
        if figure.quantity == "service_level" and answer_within is None:
            raise ModelError(
                "The service level is the share who start within some time: give it with --answer-within, or "
                'aim at a target such as "80% wait under 20s".'
            )
        if figure.share is not None and self.every_part:
            raise ModelError(
                'Quantiles cover the whole period: leave out "in every part", or ask for a mean or for a '
                'share who start in time, as in "80% wait under 20s in every part".'
            )

    def figures(self, nets: Sequence[ServiceNetwork]) -> list[Figure]:
        """Those that it names in any of these settings of one model."""
        found = [one for one in self._candidates(nets[0]) if any(one.applies(net).any() for net in nets)]
        if not found:
            quantity, remedy = self.figure.quantity, "ask for another figure"
            cause = "the servers are unlimited" if quantity in USES else "nobody comes"
            if quantity in _OVERWORK:
                cause = "it is for a pool or a station's own servers, all classes, and a period with parts"
            elif quantity in _UNDER_REPAIR:
                cause = "it is for a pool or a station with a breakdown, and all classes"
            elif quantity in OF_THE_NETWORK and nets[0].closed.any():
                cause, remedy = "a population never leaves", 'its rate of passing is "arrivals at" a station'
            raise ModelError(f"There is no {self.figure.label}, because {cause}: {remedy}.")
        return [one for one in found if any(map(one.can_happen, nets))] or found

    def _candidates(self, net: ServiceNetwork) -> Iterator[Figure]:
        figure = self.figure
        if figure.place is not None or self.overall or figure.quantity in OF_THE_NETWORK:
            yield figure
            return
        if figure.quantity not in OF_POOLS:
            yield from (figure._replace(place=name) for name in net.names)
        if (quantity := f"pool_{figure.quantity.removeprefix('pool_')}") in OF_POOLS:
            yield from (figure._replace(quantity=quantity, place=pool.name) for pool in net.pools)


def passing(net: ServiceNetwork) -> list[Figure]:
    """What stands for the throughput of each population: its arrivals at its first station."""
    return [
        Figure("arrivals", None, next(iter(kind.population)), kind.name if len(net.classes) > 1 else None)
        for kind in net.kinds
        if kind.population
    ]


def _on_duty(servers: np.ndarray) -> np.ndarray:
    """From `[part, column]`, whether a part has servers in a column that is never unlimited."""
    return np.asarray(servers[:, np.isfinite(servers).all(axis=0)].any(axis=1))


def _take(words: str, before: str, names: Sequence[str]) -> tuple[str, str | None]:
    """The words without the longest of `names` that follows `before`, and that name."""
    for name in sorted(names, key=len, reverse=True):
        pattern = rf" {before} {re.escape(plain(name))}(?= (?:at|of|for|in) | overall|$)"
        if match := re.search(pattern, words):
            return words[: match.start()] + words[match.end() :], name
    return words, None


def _read_quantity(words: str) -> tuple[str, float | None]:
    name = _SYNONYMS.get(key_name(words), key_name(words))
    if (quantile := _QUANTILE.fullmatch(name)) and float(quantile[2]) > 0:
        return quantile[1], float(quantile[2]) / 100
    if name not in _QUANTITIES:
        known = [one.replace("_", " ") for one in _QUANTITIES] + ["wait_p95", "sojourn_p95"]
        raise _unknown("quantity", words, known)
    return name, None


def _unknown(what: str, typed: str, known: Sequence[str], if_none: str = "") -> ModelError:
    advice = did_you_mean(typed, known) or (f"Choose from {listed(known, 20)}." if known else if_none)
    return ModelError(f"This model has no {what} {quoted(typed)}. {advice}")
