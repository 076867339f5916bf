"""Paths drawn from a `Proposal`, and their weights.

A draw picks a target time and follows the most likely path to reach the level then. Its weight is the usual
likelihood over that of the whole mixture, so a path that reaches the level at another time is no outlier.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core.draws import Draws, Status, make_draws, status_if
from jaxsim.core.lanes import Batch, Machine
from jaxsim.core.streams import Stream, choose
from jaxsim.infinite_server.loops import add_carefully
from jaxsim.infinite_server.proposal import CELLS, RUNGS, Proposal
from jaxsim.laws import Exponential

TRIES = 8
_TARGET, _GAPS, _UNTILTED, _SERVICES, _ACCEPTANCES = range(5)


class Path(NamedTuple):
    """A path so far. `log_ratios` holds, for each target, its likelihood over the usual one."""

    target: Array
    time: Array
    lost: Array
    arrived: Array
    steps: Array
    log_ratios: Array
    customers: Array


def weights_kernel(plan: Proposal, batch: Batch, band: int, capacity: int) -> Draws:
    """The log weight of each path, or −∞ where the event does not happen."""

    def start(stream: Stream) -> Path:
        target, zero, none = (
            choose(plan.cumulative, stream.child(_TARGET).uniform()),
            jnp.zeros(()),
            jnp.int32(0),
        )
        nobody = jnp.full((capacity, 2), jnp.inf, float)
        return Path(target, zero, zero, none, none, jnp.zeros_like(plan.targets), nobody)

    def log_weight(path: Path) -> Array:
        chances = jnp.diff(plan.cumulative, prepend=0) / plan.cumulative[-1]
        mixture = jax.nn.logsumexp(path.log_ratios + jnp.log(chances))
        return jnp.where(plan.event.happened(*path.customers.T), -mixture, -jnp.inf)

    machine = Machine(
        init=start,
        step=lambda stream, path: next_arrival(plan, band, batch.max_steps, stream, path),
        done=lambda stream, path: ~(path.time <= plan.event.horizon) | (path.steps > batch.max_steps),
    )
    paths = batch.run(machine, batch.streams)
    # The last arrival is the one past the horizon.
    full = status_if(paths.arrived - 1 > capacity, Status.BUFFER_FULL)
    return make_draws(batch.each(log_weight, paths), paths.steps, full)


class Band(NamedTuple):
    """The targets next ahead, which alone tilt an arrival. The draw's own is at `own`, if `has_own`."""

    targets: Array
    profiles: Array
    own: Array
    has_own: Array

    def cells(self, plan: Proposal, time: Array) -> Array:
        cells = plan.spread * jnp.log1p(jnp.maximum(self.targets - time, 0) / plan.unit)
        return jnp.minimum(cells, CELLS - 1).astype(jnp.int32)


def next_arrival(plan: Proposal, width: int, max_steps: Array, stream: Stream, path: Path) -> Path:
    first = jnp.searchsorted(plan.targets, path.time, method="scan_unrolled")
    first = jnp.minimum(first, len(plan.targets) - width)
    targets, profiles, log_ratios = (
        lax.dynamic_slice_in_dim(x, first, width) for x in (plan.targets, plan.profiles, path.log_ratios)
    )
    own = jnp.clip(path.target - first, 0, width - 1)
    band = Band(targets, profiles, own, own == path.target - first)

    draw_gap = draw_poisson_gap if isinstance(plan.queue.arrivals, Exponential) else draw_renewal_gap
    gap, of_gap = draw_gap(plan, band, stream, path)
    time, lost = add_carefully(path.time, path.lost, gap)
    service, of_service, steps = draw_service(plan, band, stream, time, path.steps, max_steps)
    log_ratios = lax.dynamic_update_slice_in_dim(path.log_ratios, log_ratios + of_gap + of_service, first, 0)
    place = jnp.where(time <= plan.event.horizon, path.arrived, len(path.customers))
    customers = path.customers.at[place].set(jnp.stack([time, service]), mode="drop")
    return Path(path.target, time, lost, path.arrived + 1, steps, log_ratios, customers)


def draw_poisson_gap(plan: Proposal, band: Band, stream: Stream, path: Path) -> tuple[Array, Array]:
    """The next gap of a Poisson process whose rate follows the path, and each target's log ratio for it."""

    def ahead_of(time: Array) -> tuple[Array, Array]:
        """For each target, the rung at this time and the extra arrivals expected after it."""
        left, cells = jnp.maximum(band.targets - time, 0), band.cells(plan, time)
        rungs = jnp.where(left > 0, plan.rungs[band.profiles, cells], RUNGS)
        within = plan.slopes[rungs] * (left - plan.time_edges[cells])
        return rungs, plan.extra_arrivals[band.profiles, cells] + within

    rate, extra = 1 / plan.queue.arrivals.mean, ahead_of(path.time)[1]
    left, work = band.targets[band.own] - path.time, stream.child(_GAPS).exponential(path.arrived)
    spare = rate * left + extra[band.own] - work
    expected = rate * plan.time_edges + plan.extra_arrivals[band.profiles[band.own]]
    left_after = jnp.where(spare > 0, jnp.interp(spare, expected, plan.time_edges), spare / rate)
    gap = jnp.where(band.has_own & (left > 0), jnp.maximum(left - left_after, 0), work / rate)
    rungs, extra_after = ahead_of(path.time + gap)
    return gap, plan.log_scales[rungs] + extra_after - extra


def draw_renewal_gap(plan: Proposal, band: Band, stream: Stream, path: Path) -> tuple[Array, Array]:
    """The next gap, and its log likelihood ratio under each target.

    A plainly tilted gap that passes its target would weigh exp(slope·gap), whose variance can be infinite.
    Leaving it untilted now and then, more often as the target nears, caps that weight.
    """
    left = band.targets - path.time
    rungs = jnp.where(left > 0, plan.rungs[band.profiles, band.cells(plan, path.time)], RUNGS)
    slopes, log_scales = plan.slopes[rungs], plan.log_scales[rungs]
    untilted = 0.7 * jnp.exp(-jnp.abs(slopes * left))
    tilted = band.has_own & (stream.child(_UNTILTED).uniform(path.arrived) > untilted[band.own])
    gap = plan.gaps.draw(stream.child(_GAPS), path.arrived, jnp.where(tilted, rungs[band.own], RUNGS))
    ratios = untilted + (1 - untilted) * jnp.exp(jnp.clip(log_scales - slopes * gap, -80, 80))
    return gap, jnp.where(slopes == 0, 0, jnp.log(ratios))


def draw_service(
    plan: Proposal, band: Band, stream: Stream, time: Array, steps: Array, max_steps: Array
) -> tuple[Array, Array, Array]:
    """The service of an arrival at `time`, its log likelihood ratio under each target, and the new steps."""
    cells, ahead = band.cells(plan, time), time <= band.targets
    profile, cell, steered = band.profiles[band.own], cells[band.own], band.has_own & ahead[band.own]

    def attempt(carry: tuple) -> tuple:
        counter = carry[0] + jnp.arange(TRIES, dtype=jnp.int32)
        services = plan.services.draw(stream.child(_SERVICES), counter)
        kinds = jnp.searchsorted(plan.edges, services, method="scan_unrolled")
        shortfall = plan.log_peaks[profile, cell] - plan.log_ratios[profile, kinds, cell]
        accepted = ~steered | (stream.child(_ACCEPTANCES).exponential(counter) > shortfall)
        chosen = jnp.argmax(accepted)
        return carry[0] + TRIES, accepted.any(), services[chosen], kinds[chosen]

    start = steps, jnp.bool_(False), jnp.zeros(()), jnp.int32(0)
    steps, _, service, kind = lax.while_loop(lambda c: ~c[1] & (c[0] <= max_steps), attempt, start)
    return service, jnp.where(ahead, plan.log_ratios[band.profiles, kind, cells], 0), steps
