"""Envelopes on the tail of a service law, by which arrivals long ago are thinned.

A customer's lead is the time from its arrival to time 0. From some lead on, `log_chance(start)` is the
chance with which each arrival is made a candidate, and `residuals` gives each candidate's service less its
lead, or a number that is not positive if it has left. Together they give every arrival the service law
exactly, on the values that outlast its lead. Leads are passed as logarithms, since under a Pareto tail of
index 1.1 they reach 10¹⁶⁰.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsim.core.numbers import epsilon
from jaxsim.core.streams import Stream
from jaxsim.laws import Law, Pareto
from jaxsim.laws.base import drawable
from jaxsim.laws.heavy import HazardLaw
from jaxsim.laws.table import LawTable


class LightTail(NamedTuple):
    """Beyond b the density is at most exp(ψ(θ) − θb) times that of the law tilted by θ."""

    theta: Array
    log_mgf: Array
    tilted: Law | LawTable

    @classmethod
    def of(cls, law: Law, depth: float) -> "LightTail":
        """The envelope that is soonest down to exp(−`depth`)."""
        scales = jnp.where(law.mean > 0, law.mean, 1) * 2 ** jnp.linspace(-8, 16, 49)
        thetas = 1 / (1 / jnp.asarray(law.tilt_limit) + scales)
        log_mgfs = law.log_mgf(thetas)
        best = jnp.nanargmin((log_mgfs + depth) / thetas)
        return cls(thetas[best], log_mgfs[best], drawable(law._tilted(thetas[best])))

    def area(self) -> Array:
        """About the integral of the chance over all leads."""
        return (self.log_mgf + 1) / self.theta

    def log_excess(self, log_lead: Array) -> Array:
        """A bound on the integral, over greater leads, of the chance that a customer counts."""
        return self.log_chance(log_lead) - jnp.log(self.theta) - 1

    def log_chance(self, log_start: Array) -> Array:
        return self.log_mgf - self.theta * jnp.exp(log_start)

    def residuals(self, stream: Stream, counter: Array, log_start: Array, log_leads: Array) -> Array:
        service = self.tilted.draw(stream.child(0), counter)
        kept = stream.child(1).exponential(counter) > self.theta * (service - jnp.exp(log_start))
        return jnp.where(kept, service - jnp.exp(log_leads), 0)


class HeavyTail(NamedTuple):
    """A candidate is a customer whose service exceeds b, drawn by inverting the tail."""

    law: HazardLaw

    def area(self) -> Array:
        return jnp.asarray(self.law.mean)

    def log_excess(self, log_lead: Array) -> Array:
        return self.law.log_excess_bound(log_lead)

    def log_chance(self, log_start: Array) -> Array:
        return self.law.log_survival(log_start)

    def residuals(self, stream: Stream, counter: Array, log_start: Array, log_leads: Array) -> Array:
        log_service = self.law.draw_log_beyond(stream, counter, log_start)
        residuals = jnp.exp(log_service + jnp.log(-jnp.expm1(log_leads - log_service)))
        return jnp.where(log_service > log_leads, jnp.minimum(residuals, jnp.finfo(residuals.dtype).max), 0)


class WindowTail(NamedTuple):
    """Only those who leave during the window count, and they are finitely many whatever the mean service.

    Past the law's scale, the chance of leaving during the window falls as the lead grows.
    """

    law: Pareto
    window: Array

    def area(self) -> Array:
        return self.law.scale + self.window

    def log_excess(self, log_lead: Array) -> Array:
        return jnp.log(self.window) + self.law.log_survival(log_lead)

    def log_chance(self, log_start: Array) -> Array:
        index, log_scale = self.law.index, jnp.log(self.law.scale)
        log_kept = jnp.log(-jnp.expm1(index * (log_scale - jnp.log(self.law.upper))))
        log_ratio = jnp.log(self.window) - log_start
        tiny, share = self._share(log_ratio)
        log_share = jnp.where(tiny, jnp.log(index) + log_ratio, jnp.log(share))
        return jnp.where(log_start < log_scale, 0, index * (log_scale - log_start) + log_share - log_kept)

    def residuals(self, stream: Stream, counter: Array, log_start: Array, log_leads: Array) -> Array:
        kept = stream.exponential(counter) > self.log_chance(log_start) - self.log_chance(log_leads)
        leads, uniform = jnp.exp(log_leads), stream.uniform(counter, 1)
        tiny, share = self._share(jnp.log(self.window) - log_leads)
        within = leads * jnp.expm1(-jnp.log1p(-uniform * share) / self.law.index)
        residuals = jnp.where(tiny, uniform * self.window, jnp.minimum(within, self.window))
        return jnp.where(kept & (leads + residuals <= self.law.upper), residuals, 0)

    def _share(self, log_ratio: Array) -> tuple[Array, Array]:
        """Whether the density is flat over the window, and the share of those present who leave in it."""
        ratio = jnp.exp(log_ratio)
        return (1 + self.law.index) * ratio < epsilon(), -jnp.expm1(-self.law.index * jnp.log1p(ratio))


Tail = LightTail | HeavyTail | WindowTail
