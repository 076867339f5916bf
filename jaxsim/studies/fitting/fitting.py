"""A whole fit: demand, and each class's service and patience."""

from typing import NamedTuple

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.words import counted, quoted, some
from jaxsim.studies.fitting.calendar import DAY, day_name
from jaxsim.studies.fitting.demand import Demand, fit_demand
from jaxsim.studies.fitting.exposure import Unwanted, watch_of
from jaxsim.studies.fitting.notes import Notes
from jaxsim.studies.fitting.outcomes import ABANDONED, SERVED
from jaxsim.studies.fitting.reading import Log
from jaxsim.studies.fitting.times import Patience, Weighted

LEAST_OF_A_CLASS = 20
"""A class with fewer who were served, or who waited, takes that law from all the classes together."""
_FEW, _MISSED = 30, 5


class Customers(NamedTuple):
    """Those of one class, or of all.

    Attributes:
        service, patience: None where the class has too few for a law of its own, or nobody gave up.
        stays: whether none gave up, though many would have with everyone's patience.
    """

    name: str
    arrivals: int
    served: int
    abandoned: int
    service: Weighted | None
    patience: Patience | None
    stays: bool


class Estimates(NamedTuple):
    """`log` has the rows that were used."""

    demand: Demand
    everyone: Customers
    classes: list[Customers]
    log: Log
    notes: Notes

    def service_of(self, customers: Customers) -> Weighted:
        law = customers.service or self.everyone.service
        assert law
        return law

    def patience_of(self, customers: Customers) -> Patience | None:
        return None if customers.stays else customers.patience or self.everyone.patience

    @property
    def work(self) -> np.ndarray:
        """The servers that each part's arrivals would keep busy."""
        means = [self.service_of(one).mean for one in self.classes or [self.everyone]]
        return np.asarray(np.array(means) @ self.demand.rates)


def fit_log(
    log: Log, step: int, weekly: bool, unwanted: Unwanted, drop_unqueued: bool, notes: Notes
) -> Estimates:
    log = _without_unqueued(_on_wanted_days(log, unwanted, notes), drop_unqueued, notes)
    if not np.any(log.service > 0):
        raise ModelError("No row that is used has a service longer than 0: check --service and --served.")
    if len(log.arrival) > 1 and not np.any(log.arrival % DAY):
        raise ModelError("The arrivals have dates but no times of day: name both, as in --arrival DATE,TIME.")
    watch = watch_of(log.arrival, step, weekly, unwanted, log.dated, notes)
    demand = fit_demand(log, watch, step, weekly, notes)
    everyone = _customers("all", log, np.ones(len(log.kind), bool), None)
    # One sort finds every class's rows, however many classes there are.
    members = np.split(np.argsort(log.kind, kind="stable"), np.cumsum(np.bincount(log.kind))[:-1])
    classes = [
        _customers(name, log, rows, everyone) for name, rows in zip(log.classes, members, strict=False)
    ]
    _note_service(log, everyone, classes, notes)
    _note_patience(log, everyone, classes, notes)
    if len(classes) > 1:
        notes.assumed.append(
            "All the classes share the servers, in order of arrival. The model file can give priorities."
        )
    return Estimates(demand, everyone, classes, log, notes)


def _on_wanted_days(log: Log, unwanted: Unwanted, notes: Notes) -> Log:
    days = (log.arrival // DAY).astype(int)
    if absent := sorted(set(unwanted.days) - set(np.unique(days).tolist())):
        notes.warnings.append(
            f"--skip-day names days with no rows: {some([day_name(day, True) for day in absent])}."
        )
    dropped = unwanted.holds(days)
    if dropped.all():
        raise ModelError("--days and --skip-day leave no rows: ask for other days.")
    if dropped.any():
        which = counted(len(np.unique(days[dropped])), "day")
        notes.left_out.append(f"{counted(dropped.sum(), 'row')} on {which}, as --days or --skip-day asks.")
    return log.kept(~dropped)


def _without_unqueued(log: Log, drop: bool, notes: Notes) -> Log:
    unqueued = (log.outcome == ABANDONED) & (log.wait == 0)
    if unqueued.any():
        who = f"{counted(unqueued.sum(), 'customer')} who gave up without waiting"
        notes.left_out.append(
            f"{who}, as --drop-unqueued asks."
            if drop
            else f"{who}, from the estimate of patience alone. They are {unqueued.mean():.1%} of the "
            "arrivals, and the model has them join the line. If they never asked for a server, add "
            "--drop-unqueued."
        )
    return log.kept(~unqueued) if drop else log


def _customers(name: str, log: Log, rows: np.ndarray, everyone: Customers | None) -> Customers:
    outcome, service, wait = log.outcome[rows], log.service[rows], log.wait[rows]
    served, gave_up, waited = outcome == SERVED, outcome == ABANDONED, wait > 0
    least, any_left = LEAST_OF_A_CLASS if everyone else 1, (gave_up & waited).any()
    pooled = everyone.patience if everyone else None
    would_leave = np.sum(1 - pooled.at(wait[waited])[0]) if pooled else 0
    return Customers(
        name, len(outcome), int(served.sum()), int(gave_up.sum()),
        Weighted.of(service[served]) if served.sum() >= least else None,
        Patience.of(wait[waited], gave_up[waited]) if any_left and waited.sum() >= least else None,
        bool(not any_left and would_leave > _MISSED),
    )  # fmt: skip


def _note_service(log: Log, everyone: Customers, classes: list[Customers], notes: Notes) -> None:
    notes.assumed.append(
        "A service is drawn from those in the log, whatever the hour. Work that the log lacks, such as "
        "wrapping up after a call, is not in the model."
    )
    if borrowing := [quoted(one.name) for one in classes if one.service is None]:
        notes.assumed.append(
            f"With under {LEAST_OF_A_CLASS} served, these classes have everyone's service law: "
            f"{some(borrowing)}."
        )
    times = np.sort(log.service[log.outcome == SERVED])
    if len(times) < _FEW:
        notes.warnings.append(f"The service law rests on only {counted(len(times), 'service')}.")
    elif (zeros := np.mean(times == 0)) > 0.02:
        notes.warnings.append(
            f"{zeros:.0%} of the services take no time. If those customers gave up, the mean service is too "
            "short: say who was served with --served."
        )
    elif times[-1] > 0.05 * times.sum() and times[-1] > 50 * times[:-1].mean():
        notes.warnings.append(
            f"One service of {times[-1]:,.0f} s is {times[-1] / times.sum():.0%} of all the work. If it is a "
            "record that was never closed, correct it."
        )


def _note_patience(log: Log, everyone: Customers, classes: list[Customers], notes: Notes) -> None:
    patience = everyone.patience
    if patience is None:
        if everyone.abandoned:
            cause = "there is no --wait" if np.isnan(log.wait).all() else "none of them waited"
            notes.warnings.append(
                f"{counted(everyone.abandoned, 'customer')} gave up, but {cause}, so patience cannot be "
                "estimated."
            )
        notes.assumed.append("Nobody gives up, however long the wait.")
        return
    if staying := [quoted(one.name) for one in classes if one.stays]:
        notes.assumed.append(
            f"These classes never give up, as none of them did in many waits: {some(staying)}."
        )
    if borrowing := [quoted(one.name) for one in classes if one.patience is None and not one.stays]:
        notes.assumed.append(
            f"Having too few waits to tell, these classes have everyone's patience: {some(borrowing)}."
        )
    laws = [one.patience or patience for one in classes or [everyone] if not one.stays]
    if any(law.willing[-1] for law in laws):
        further = f", which is one in {laws[0].further:,.0f} s of waiting" * (len(laws) == 1)
        notes.assumed.append(
            "Past the longest wait, those who are still willing give up at a steady rate: that of the last "
            f"fifth who did{further}. The log says nothing of longer waits, so trust no plan that has many."
        )
    else:
        notes.assumed.append("Nobody waits past the longest wait in the log, since it ended with giving up.")
    if patience.gave_up < _FEW:
        notes.warnings.append(f"Patience rests on only {counted(patience.gave_up, 'customer')} who gave up.")
