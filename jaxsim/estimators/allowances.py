"""Allowing in a service network's figures for what its runs did not see."""

import math
from typing import Any

import jax
import numpy as np
from scipy import special

from jaxsim.core.estimate import Estimate
from jaxsim.core.numbers import Numbers, is_traced, namespace, ratio_or_zero
from jaxsim.estimators.summary import (
    BROKEN,
    OVERRUNS,
    OVERWORK,
    POOL_BROKEN,
    POOL_OVERWORK,
    POOL_UTILISATION,
    SHARES,
    with_totals,
)
from jaxsim.service.model.bounds import least_joining, patient, turns_away
from jaxsim.service.model.loads import Loads
from jaxsim.service.model.network import ServiceNetwork
from jaxsim.service.model.servers import group_sizes, has_own_scores, interrupts, owners
from jaxsim.service.model.spells import Shortfall, Shortfalls, Spells
from jaxsim.service.model.tails import has_no_mean, in_the_way
from jaxsim.service.results import EXACT_START, FROM_EMPTY

BURST = 20
"""How many customers are taken to share the fate of one whom no run saw, since trouble comes in spells."""
# Within this of 1, a share is 1 but for rounding in single precision.
_ROUNDING = 1e-6
_NUMBERS, _RATES, _TIMES = (
    ("customers", "in_line", "blocked"),
    ("arrivals", "throughput"),
    ("wait", "sojourn"),
)


def possible(net: ServiceNetwork, loads: Loads) -> dict[str, Numbers]:
    """For each quantity, [class, station]: False where the model keeps it at 0, or a service level at 1."""
    xp, comes = namespace(net), loads.flows.any(axis=0)
    limits = xp.asarray([0.0 if station.sharing is None else station.sharing for station in net.stations])
    short = xp.where(
        net.uses("sharing"),
        (limits < np.inf) | (loads.servers == 0).any(axis=0),
        (loads.servers < np.inf).any(axis=0),
    )
    # Some rules make people wait though servers are free.
    limited = comes & (short | (group_sizes(net, "least") > 1) | has_own_scores(net))[None]
    rooms = xp.asarray([[np.inf if station.room is None else station.room for station in net.stations]])
    # A population starts at its stations whatever the room, and the interrupted go back in line.
    queues = limited & ((rooms > 0) | (net.populations > 0))
    lines = queues | limited & interrupts(net).any(axis=1)[None]
    blocking = net.blocking & limited[:, None, :]
    waits = queues | blocking.any(axis=1)
    if any(kind.becomes for kind in net.kinds):
        # Someone may be blocked as one class, and go on as another.
        blocking = net.blocking & limited.any(axis=0)[None, None]
        waits |= comes & blocking.any(axis=(0, 1))[None]
    lost = limited & (rooms < np.inf) & (loads.entering.any(axis=0) | turns_away(net)[None])
    lost |= comes & (least_joining(net) < 1)[None]
    stays = comes & (loads.holding > 0).any(axis=0) | blocking.any(axis=2)
    return {
        "customers": stays | lines, "in_line": lines, "blocked": blocking.any(axis=2), "utilisation": stays,
        "arrivals": comes, "wait": waits, "delayed": waits, "abandoned": queues & ~patient(net), "lost": lost,
        "service_level": waits | lost,
    }  # fmt: skip


def own_teams(net: ServiceNetwork) -> tuple[np.ndarray, np.ndarray]:
    """For the whole network and each station: its column in the tallies of teams, and whether it has one."""
    teams = [-1, *(teams[0] for teams in net.preferences)]
    return np.array(teams), np.array([True, *(not station.pools for station in net.stations)])


def may_overrun(net: ServiceNetwork, loads: Loads, quantity: str) -> Numbers:
    """[part, the whole network and each station, or each pool]: whether a higher level ever has work."""
    levels, works = net.by_part(net.teams), (loads.flows.any(axis=(0, 1)) @ net.serving)[None]
    may, (teams, own) = (levels < levels.max(axis=0, keepdims=True)) & works, own_teams(net)
    if quantity in POOL_OVERWORK:
        return may[:, : len(net.pools)]
    return namespace(may).column_stack([may, may.any(axis=1)])[:, teams] & own[None]


class Allowances:
    """For `runs` of this `length` each. Arrays broadcast to [part, class, station], with totals first."""

    def __init__(
        self, net: ServiceNetwork, loads: Loads, method: str, runs: int, length: Numbers, level: float
    ) -> None:
        self.net, self.loads, self.runs, self.length, self.level = net, loads, runs, length, level
        self.xp, steady = namespace(net, length), method != FROM_EMPTY
        self.flows = self._totals(loads.flows.mean(axis=0))
        self.possible = {name: self._totals(one) > 0 for name, one in possible(net, loads).items()}
        self.no_mean = self._totals(has_no_mean(net, loads) & steady) > 0
        spells = Spells.of(net, loads, np.inf if steady else length)
        exposure = runs * length, runs * (method == EXACT_START), float(special.ndtri((1 + level) / 2))
        self.shortfalls = spells.shortfalls(*exposure)
        self.over_time = self.shortfalls if steady else spells.within(length).shortfalls(*exposure)
        self._horizon, self._exposure = np.inf if steady else length, exposure
        followed = self._by_class(False)
        self.by_class = followed, followed if steady else self._by_class(True)

    @np.errstate(all="ignore")
    def figures(self, tables: dict[str, Estimate]) -> dict[str, Estimate]:
        def allowed(name: str, found: Estimate) -> Estimate:
            if name in (*OVERWORK, *POOL_OVERWORK):
                return self._for_overwork(name, found, tables)
            if name in (BROKEN, POOL_BROKEN):
                return self._for_repairs(name, found)
            widened = self._for_outliers(name, self._for_the_unseen(name, found, tables))
            return self._for_populations(name, widened, found) if self.net.closed.any() else widened

        return {name: allowed(name, found) for name, found in tables.items()}

    @np.errstate(all="ignore")
    def share_beyond(self, quantity: str, tables: dict[str, Estimate]) -> Numbers:
        """[1, class, station], the share of waits or of sojourns that may be longer than any seen."""
        upset = self.shortfalls.upset.reach[None, None]
        if quantity == "sojourn":
            return upset[..., :1] / self.loads.entering.mean(axis=0).sum()
        nobody = self.xp.where(tables["delayed"].mean[:1] <= 0, tables["delayed"].high[:1], 0)
        return self.xp.fmax(upset / self.flows[:, :1] * self.possible["wait"], nobody)

    def _by_class(self, over_time: bool) -> Shortfalls:
        """[class, station]. A class is safe from the outliers of those whom it interrupts."""
        xp, net, loads = self.xp, self.net, self.loads
        whole = self.over_time if over_time else self.shortfalls
        if not net.classes or not interrupts(net).any():
            return jax.tree.map(lambda x: x[None], whole)

        def among(others: Numbers) -> Shortfalls:
            flows = loads.flows * others[None]
            spells = Spells.of(net, loads._replace(flows=flows), self._horizon)
            found = (spells.within(self.length) if over_time else spells).shortfalls(*self._exposure)
            # These are shared among fewer customers.
            factor = ratio_or_zero(self.flows[0, 0], self._totals(flows.mean(axis=0))[0, 0])
            return jax.tree.map(lambda x: x * factor, found)

        masks: Any = in_the_way(net)
        rows = np.arange(len(masks))
        if not is_traced(masks):
            masks, rows = np.unique(masks, axis=0, return_inverse=True)
        found = list(map(among, masks))
        return jax.tree.map(lambda *x: xp.stack(x), whole, *(found[row] for row in rows.ravel()))

    def _totals(self, values: Numbers) -> Numbers:
        return with_totals(self.net, values[None, None] * 1.0)[0]

    def _unseen(self, arrivals: Numbers) -> tuple[Numbers, Numbers]:
        """The share of the visits that runs may have missed, and their rate."""
        parts = np.array([1.0] + [self.net.parts] * self.net.parts * (self.net.parts > 1))[:, None, None]
        visits = arrivals * self.length / parts
        missed = -math.log((1 - self.level) / 2) * self.xp.clip(visits, 1, BURST) / self.runs
        return missed / visits, missed * parts / self.length

    def _for_overwork(self, name: str, found: Estimate, tables: dict[str, Estimate]) -> Estimate:
        """Those unseen stay for the longest mean service. Any outlier may be served past a shift."""
        xp, most = self.xp, 1 if name in OVERRUNS else np.inf
        may = (
            with_totals(self.net, may_overrun(self.net, self.loads, name)[None, :, None] * 1, False, False)[0]
            > 0
        )
        limit = self._unseen(tables["arrivals"].mean[:, :1, :1])[1] * self.loads.holding.max()
        found = found._replace(high=xp.where((found.high <= 0) & may, xp.minimum(limit, most), found.high))
        return Shortfall(*(x[0] * may for x in self.over_time.in_service)).widened(found, most)

    def _for_repairs(self, name: str, found: Estimate) -> Estimate:
        """By the rule of three, for a figure of 0; and any outlier may be a repair."""
        xp, net = self.xp, self.net
        repairs = xp.asarray([x.breakdown.repair.mean if x.breakdown else 0.0 for x in owners(net)])
        at_stations = xp.append(repairs, repairs.max())[own_teams(net)[0]]
        own = repairs[: len(net.pools)] if name == POOL_BROKEN else at_stations
        limit = self._unseen(np.zeros(()))[1] * own[None, None]
        found = found._replace(high=xp.where(found.high <= 0, limit, found.high))
        columns = slice(1 if name == POOL_BROKEN else None)
        return Shortfall(*(x[None, None, columns] for x in self.over_time.in_service)).widened(found)

    def _for_populations(self, name: str, widened: Estimate, seen: Estimate) -> Estimate:
        """Those whom an outlier holds up are missing everywhere else. Their whole number is known."""
        xp, net = self.xp, self.net
        if name not in (*_NUMBERS, "arrivals", "utilisation", POOL_UTILISATION):
            return widened
        closed, opened = (self._totals(x[:, None])[..., :1] > 0 for x in (net.closed, ~net.closed))
        held = xp.minimum(ratio_or_zero(self.over_time.customers.reach[0], net.populations.sum()), 1)
        widened = widened._replace(
            low=xp.minimum(widened.low, xp.where(closed, seen.mean * (1 - held), np.inf))
        )
        if name not in _NUMBERS:
            return widened
        most = xp.where(opened, np.inf, xp.maximum(net.populations.sum(), seen.high))
        widened = widened._replace(high=xp.minimum(widened.high, most))
        known = ~opened & (np.arange(seen.mean.shape[2]) == 0)[None, None] & (name == "customers")
        # With `becomes` only their sum is fixed.
        if any(kind.becomes for kind in net.kinds):
            known &= (np.arange(known.shape[1]) == 0)[None, :, None]
        return Estimate(*(xp.where(known, a, b) for a, b in zip(seen, widened, strict=True)))

    def _for_the_unseen(self, name: str, found: Estimate, tables: dict[str, Estimate]) -> Estimate:
        """The rule of three, for a figure of 0 and a share of 1. Those unseen are like a typical customer."""
        xp, net, columns = self.xp, self.net, slice(None if name in self.possible else 1)
        arrivals, can = (
            tables["arrivals"].mean[..., columns],
            self.possible.get(name, self.flows[..., :1] > 0),
        )
        share, rate = self._unseen(arrivals)
        if name in SHARES:
            rises, falls = (self.flows > 0, can) if name == "service_level" else (can, can)
            low = xp.where((found.low >= 1 - _ROUNDING) & falls, xp.maximum(1 - share, 0), found.low)
            return found._replace(
                low=low, high=xp.where((found.high <= 0) & rises, xp.minimum(share, 1), found.high)
            )
        services = self._totals(self.loads.work.mean(axis=0)) / self.flows
        time = xp.fmax(tables["sojourn"].mean[:1], services)[..., columns]
        if name == "wait":
            limit = xp.where(share < 1, share * time, np.inf)
        elif name in _RATES:
            flows = self.loads.leaving if name == "throughput" else self.loads.flows
            limit = rate * (with_totals(net, flows[None])[0][..., columns] > 0)
        elif name in (*_NUMBERS, "utilisation", POOL_UTILISATION):
            limit = rate * time
        else:
            return found
        if name == POOL_UTILISATION:
            can = can & (self.loads.flows.any(axis=(0, 1)) @ net.serving)[None, None, : len(net.pools)]
        return found._replace(high=xp.where((found.high <= 0) & can, limit, found.high))

    def _for_outliers(self, name: str, found: Estimate) -> Estimate:
        in_line, in_service, customers, upset = self.by_class[name not in _TIMES]
        xp, flows, can = self.xp, self.flows[:, :1], self.possible.get(name, True)

        def scaled(shortfall: Shortfall, factor: Numbers, columns: Any = slice(None)) -> Shortfall:
            return Shortfall(*(xp.nan_to_num(x[None, :, columns] * factor * can) for x in shortfall))

        if name == "service_level":
            low = xp.maximum(found.mean - scaled(upset, 1 / flows).reach, 0)
            return found._replace(low=xp.minimum(found.low, low))
        if name in SHARES:
            return scaled(upset, 1 / flows).widened(found, 1)
        if name in ("utilisation", POOL_UTILISATION):
            # The outliers' share of the work, which the whole network's stands for at a pool.
            columns = slice(None if name == "utilisation" else 1)
            work = self._totals(self.loads.work.mean(axis=0))[:, :1, columns]
            return scaled(in_service, found.mean / work, columns).widened(found, 1)
        if name == "sojourn":
            found = scaled(customers, 1 / self.loads.entering.mean(axis=0).sum(), slice(1)).bounded(found)
        elif name == "wait":
            found = scaled(in_line, 1 / flows).bounded(found)
        elif name in _NUMBERS:
            found = scaled(customers if name == "customers" else in_line, self.flows / flows).bounded(found)
        if name in (*_TIMES, "customers", "in_line"):
            endless = self.no_mean[..., : found.mean.shape[-1]] & ~xp.isnan(found.mean)
            if name == "sojourn" and any(kind.becomes for kind in self.net.kinds):
                # It goes by the class at leaving, which may be another.
                endless = endless & (np.arange(endless.shape[1]) == 0)[None, :, None]
            return Estimate(*(xp.where(endless, np.inf, field) for field in found))
        return found
