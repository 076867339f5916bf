"""A whole fit: demand, and each class's service and patience."""

from typing import NamedTuple

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import ratio_or_zero
from jaxsim.core.words import counted, quoted, some
from jaxsim.io.models.fitted import ABANDONED, OPEN, SERVED
from jaxsim.studies.fitting.calendar import day_name, weekday
from jaxsim.studies.fitting.estimates.demand import Demand, fit_demand
from jaxsim.studies.fitting.estimates.doubts import doubts_of, on_a_forced_day
from jaxsim.studies.fitting.estimates.exposure import Unwanted, Watch, headcount, watch_of
from jaxsim.studies.fitting.estimates.performance import Performance
from jaxsim.studies.fitting.estimates.services import Service, fit_service
from jaxsim.studies.fitting.estimates.strays import without_strays
from jaxsim.studies.fitting.estimates.times import Patience
from jaxsim.studies.fitting.estimates.variation import within_days
from jaxsim.studies.fitting.estimates.weekdays import shapes_differ, totals_differ
from jaxsim.studies.fitting.logs.reading import Log
from jaxsim.studies.fitting.notes import Notes
from jaxsim.studies.units import DAY, duration

LEAST_OF_A_CLASS = 20
"""A class with fewer who were served, or who waited, takes that law from all the classes together."""
_FEW, _MISSED = 30, 5


class Customers(NamedTuple):
    """Those of one class, or of all.

    Attributes:
        open: those whose service had not ended when the log did.
        service, patience: None where the class has too few for a law of its own, or nobody gave up.
        stays: whether none gave up, though many would have with everyone's patience.
    """

    name: str
    arrivals: int
    served: int
    abandoned: int
    open: int
    service: Service | None
    patience: Patience | None
    stays: bool


class Estimates(NamedTuple):
    """`log` has the rows that were used."""

    demand: Demand
    everyone: Customers
    classes: list[Customers]
    log: Log
    performance: Performance | None
    notes: Notes

    def service_of(self, customers: Customers) -> Service:
        law = customers.service or self.everyone.service
        assert law
        return law

    def patience_of(self, customers: Customers) -> Patience | None:
        return None if customers.stays else customers.patience or self.everyone.patience

    @property
    def work(self) -> np.ndarray:
        """The servers that each part's arrivals would keep busy."""
        size = self.demand.watch.size
        means = [self.service_of(one).by_part(size) for one in self.classes or [self.everyone]]
        return np.asarray(np.sum(means * self.demand.rates, axis=0))

    @property
    def mean_services(self) -> np.ndarray | None:
        """By part, over all the classes, if any class's changes. It is NaN where nobody comes."""
        if not any(self.service_of(one).changes for one in self.classes or [self.everyone]):
            return None
        return np.where(self.demand.total > 0, ratio_or_zero(self.work, self.demand.total), np.nan)


def fit_log(
    log: Log, step: int, weekly: bool | None, unwanted: Unwanted, drop_unqueued: bool, notes: Notes
) -> Estimates:
    """If `weekly` is None, the period is a week where the log's weekdays differ."""
    log = _on_wanted_days(log, unwanted, notes)
    if drop_unqueued:
        _note_unqueued(log, True, notes)
        log = log.kept(~_unqueued(log))
    _require_usable(log)
    # The watch makes its notes only once the rows and the period are settled.
    log = without_strays(log, watch_of(log, step, False, unwanted, Notes()), notes)
    _note_unqueued(log, False, notes)
    daily = watch_of(log, step, False, unwanted, Notes())
    everyone, classes = _all_customers(log, step, by_weekday=True)
    by_weekday = any(len(one.service.means) > 1 for one in (everyone, *classes) if one.service)
    totals, week = totals_differ(daily), daily._replace(weekly=True)
    differ = totals or by_weekday or shapes_differ(week, within_days(week))
    if weekly is None:
        weekly = differ and _sees_each_weekday(daily)
    if differ and not weekly:
        notes.warnings.append(on_a_forced_day(daily, totals))
    if by_weekday and not weekly:
        everyone, classes = _all_customers(log, step, by_weekday=False)
    watch = watch_of(log, step, weekly, unwanted, notes)
    demand = fit_demand(log, watch, notes)
    notes.warnings += doubts_of(demand, log)
    _note_service(log, everyone, classes, notes)
    _note_patience(log, everyone, classes, notes)
    if len(classes) > 1:
        notes.assumed.append(
            "All the classes share the servers, in order of arrival. The model file can give priorities."
        )
    assert everyone.service
    return Estimates(demand, everyone, classes, log, Performance.of(log, watch, everyone.service.mean), notes)


def _require_usable(log: Log) -> None:
    is_served = (log.outcome == SERVED) & (headcount(log) > 0)
    if not np.any(is_served & ((log.service > 0) | bool(log.known_service))):
        raise ModelError("No row that is used has a service longer than 0: check --service and --served.")
    if len(log.arrival) > 1 and not log.interval and not np.any(log.arrival % DAY):
        raise ModelError("The arrivals have dates but no times of day: name both, as in --arrival DATE,TIME.")


def _sees_each_weekday(watch: Watch) -> bool:
    """A week would be closed for the rest of a weekday that the log saw only a piece of."""
    return set(weekday(watch.whole_days()[0])) == set(weekday(watch.days))


def _on_wanted_days(log: Log, unwanted: Unwanted, notes: Notes) -> Log:
    days = (log.arrival // DAY).astype(int)
    if absent := sorted(set(unwanted.days) - set(np.unique(days).tolist())):
        notes.warnings.append(
            f"--skip-day names days that the log lacks: {some([day_name(day, True) for day in absent])}."
        )
    dropped = unwanted.holds(days)
    if dropped.all():
        raise ModelError("--days and --skip-day leave no rows: ask for other days.")
    if dropped.any():
        which = counted(len(np.unique(days[dropped])), "day")
        notes.left_out.append(f"{counted(dropped.sum(), 'row')} on {which}, as --days or --skip-day asks.")
    return log.kept(~dropped)


def _unqueued(log: Log) -> np.ndarray:
    return np.asarray((log.outcome == ABANDONED) & (log.wait == 0))


def _note_unqueued(log: Log, dropped: bool, notes: Notes) -> None:
    if (unqueued := _unqueued(log)).any():
        who = f"{counted(unqueued.sum(), 'customer')} who gave up without waiting"
        notes.left_out.append(
            f"{who}, as --drop-unqueued asks."
            if dropped
            else f"{who}, from the estimate of patience alone. They are {unqueued.mean():.1%} of the "
            "arrivals, and the model has them join the line. If they never asked for a server, add "
            "--drop-unqueued."
        )


def _all_customers(log: Log, step: int, by_weekday: bool) -> tuple[Customers, list[Customers]]:
    """Where there are classes, the service of all together may change with their mix, which is no change."""

    def customers(name: str, rows: np.ndarray, everyone: Customers | None, tries: int | None) -> Customers:
        one = _customers(name, log, rows, everyone)
        if everyone and one.served < LEAST_OF_A_CLASS:
            return one
        return one._replace(service=fit_service(log, rows, step, by_weekday, tries))

    everyone = customers("all", np.arange(len(log.kind)), None, None if log.classes else 1)
    # One sort finds every class's rows, however many classes there are.
    members = np.split(np.argsort(log.kind, kind="stable"), np.cumsum(np.bincount(log.kind))[:-1])
    pairs = zip(log.classes, members, strict=False)
    return everyone, [customers(name, rows, everyone, len(log.classes)) for name, rows in pairs]


def _customers(name: str, log: Log, rows: np.ndarray, everyone: Customers | None) -> Customers:
    outcome, wait, sizes = log.outcome[rows], log.wait[rows], headcount(log, rows)
    gave_up, waited = outcome == ABANDONED, wait > 0
    least, any_left = LEAST_OF_A_CLASS if everyone else 1, (gave_up & waited).any()
    pooled = everyone.patience if everyone else None
    would_leave = np.sum(1 - pooled.at(wait[waited])[0]) if pooled else 0
    served, abandoned, still_open = (int(sizes[outcome == x].sum()) for x in (SERVED, ABANDONED, OPEN))
    return Customers(
        name, int(sizes.sum()), served, abandoned, still_open, None,
        Patience.of(wait[waited], gave_up[waited]) if any_left and waited.sum() >= least else None,
        bool(not any_left and would_leave > _MISSED),
    )  # fmt: skip


def _note_service(log: Log, everyone: Customers, classes: list[Customers], notes: Notes) -> None:
    service, lacks = (
        everyone.service,
        "Work that the log lacks, such as wrapping up after a call, is not in the model.",
    )
    assert service
    if service.seen is None:
        source = "--service gives" if log.known_service else "the log has"
        notes.assumed.append(f"Services are taken to be exponential, since {source} only means. {lacks}")
        return
    notes.assumed.append(f"Services have the shape of the log's, with its rounding smoothed out. {lacks}")
    if estimate := service.censored:
        tail = (
            f" It leaves {estimate.willing[-1]:.1%} unfinished after the longest, of "
            f"{duration(estimate.longest, 'seconds', 3)}, and those take a further "
            f"{duration(estimate.further, 'seconds', 3)} on average, as the last fifth to end suggest."
        )
        notes.assumed.append(
            f"The law allows for {counted(everyone.open, 'service')} still open when the log ended, by "
            f"Kaplan and Meier's estimate.{tail * bool(estimate.willing[-1])}"
        )
    if borrowing := [quoted(one.name) for one in classes if one.service is None]:
        notes.assumed.append(
            f"With under {LEAST_OF_A_CLASS} served, these classes have everyone's service law: "
            f"{some(borrowing)}."
        )
    times = np.sort(log.service[log.outcome == SERVED])
    if len(times) < _FEW:
        notes.warnings.append(f"The service law rests on only {counted(len(times), 'service')} in the log.")
    elif (zeros := np.mean(times == 0)) > 0.02:
        notes.warnings.append(
            f"{zeros:.0%} of the log's services take no time. If those customers gave up, the mean "
            "service is too short: fit it with --served."
        )
    elif times[-1] > 0.05 * times.sum() and times[-1] > 50 * times[:-1].mean():
        notes.warnings.append(
            f"One service of {times[-1]:,.0f} s is {times[-1] / times.sum():.0%} of all the log's work. If "
            "it is a record that was never closed, correct it and fit again."
        )


def _note_patience(log: Log, everyone: Customers, classes: list[Customers], notes: Notes) -> None:
    patience = everyone.patience
    if patience is None:
        if everyone.abandoned:
            cause = "it was fitted with no --wait" if np.isnan(log.wait).all() else "none of them waited"
            notes.warnings.append(
                f"{counted(everyone.abandoned, 'customer')} in the log gave up, but {cause}, so patience "
                "cannot be estimated. In the model nobody gives up."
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
        notes.warnings.append(
            f"Patience rests on only {counted(patience.gave_up, 'customer')} in the log who gave up."
        )
