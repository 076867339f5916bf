"""The task of a forward run, for any method."""

from typing import Any, NamedTuple

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import Numbers, is_non_negative, is_positive, is_traced, namespace
from jaxsim.core.options import MOST_STEPS, Options
from jaxsim.core.task import Buffer, Cost, Starts, Task, output_capacity
from jaxsim.service.engine.plan import COUNTLESS, Lags, ServicePlan, Trace, Window
from jaxsim.service.engine.tallies import RANGE, numbers_held
from jaxsim.service.model.loads import Loads, loads_of, require_arrivals
from jaxsim.service.model.network import ServiceNetwork
from jaxsim.service.model.sizes import event_rate, likely_slots, typical_time
from jaxsim.service.rules.rule import Rule
from jaxsim.service.runs import Origin, numbers_per_slot, run_kernel
from jaxsim.service.steady_state.snapping import Snapping

GROWTH = 8
# Masked lanes that hold more numbers outgrow a CPU's caches.
_MOST_HELD_IN_LANES = 2**17
# The runs that hold their slots at once on a host with eight cores.
_HOLDERS = 64
# The slots for a traced run that fills its first ones. Lines at a load of 0.999 fit.
_RESERVE = 2**17
# Rounding to the nearest of so many in its mean moves an exponential's mean by 4e-5 of itself.
_FEWEST_GRAINS = 32
_STEPS_PER_EVENT = 1.3
_BUDGET_PER_PREDICTED, _LEAST_BUDGET = 32, 2**21


class Forward(NamedTuple):
    """A network, and what its runs are to tally.

    Attributes:
        rate: its predicted events per unit time.
        typical: a customer's mean time in service.
        trace: the customers, if they are given.
        snapped: whether ends of service are, wherever they can be. It may be traced.
        rules: any more that no key of the model states.
    """

    net: ServiceNetwork
    loads: Loads
    rate: Numbers
    typical: Numbers
    answer_within: Numbers | None
    quantiles: bool
    trace: Trace | None = None
    snapped: Any = False
    rules: tuple[Rule, ...] = ()

    @classmethod
    def of(cls, net: ServiceNetwork, answer_within: Numbers | None, quantiles: bool) -> "Forward":
        loads = loads_of(net)
        require_arrivals(loads)
        return cls(net, loads, event_rate(net, loads), typical_time(net, loads), answer_within, quantiles)

    def slots(self, options: Options, span: Numbers) -> int:
        """The user's capacity, or a first choice for runs of this span."""
        return output_capacity(
            options, lambda: likely_slots(self.net, self.loads, float(span)), self.net, span
        )

    def task(self, times: Window | Lags, capacity: int, remedy: str) -> Task:
        """Runs from empty. `remedy` says what to change if they are too long."""
        window = times.window if isinstance(times, Lags) else times
        longest, least = self.loads.services.max(), self._least_time(window)
        snapping = [Snapping(self.net, self.snapped)] if is_traced(self.snapped) or self.snapped else []
        rules = *snapping, *self.rules
        plan = ServicePlan(self.net, times, longest, self.answer_within, least, self.trace, rules)
        # A run that could never end is refused for that.
        endless = self.rate * window.end > MOST_STEPS
        resolved = (self.typical >= 2 * _FEWEST_GRAINS * plan.grid.unit) | endless
        if not is_traced(resolved) and not resolved:
            raise ModelError(
                f"A customer's service takes about {self.typical:.3g}, which a clock cannot resolve in a run "
                f"of {window.end:.3g}. {remedy}."
            )
        valid = resolved & self.net.is_valid & plan.fits & is_non_negative(window.start)
        valid &= self.answer_within is None or is_non_negative(self.answer_within)
        span = window.end
        if isinstance(times, Lags):
            valid &= is_positive(times.stride) & (times.strides < COUNTLESS)
            # The younger copy runs for about a lag.
            span = span + window.start * (times.most > 0)
        valid &= is_positive(window.end - window.start)
        width = numbers_held(plan.shape)
        cost = Cost(
            self.rate * span * _STEPS_PER_EVENT, remedy, width, masked=width <= _MOST_HELD_IN_LANES, even=True
        )
        slots = Buffer(
            capacity, numbers_per_slot(plan.shape), growth=GROWTH, holders=_HOLDERS, reserve=_RESERVE
        )
        empty = Origin(None, np.int32(0), np.int32(0))  # type: ignore[arg-type]
        return Task(run_kernel, plan, valid, cost, slots, Starts(empty))

    def _least_time(self, window: Window) -> Numbers | None:
        """The histograms reach well past any likely wait, and from there as far down as their bins go."""
        typical, period = self.typical, self.net.period
        top = namespace(window, typical).clip(16 * window.end, 1e4 * typical, 1e5 * typical)
        # A trace's period is the whole run.
        return (top if period is None or self.trace else top + 2 * period) / RANGE if self.quantiles else None


def step_budget(task: Task) -> Any:
    """The steps after which to stop a run that might never end: far more than it is predicted to take."""
    budget = namespace(task.cost.steps).minimum(
        _BUDGET_PER_PREDICTED * task.cost.steps + _LEAST_BUDGET, MOST_STEPS
    )
    return budget if is_traced(budget) else int(budget)
