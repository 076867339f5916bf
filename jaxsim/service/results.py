"""What a service network gives: a run of `measure` with its promise, and an exact trip."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from jax import Array

from jaxsim.core.exporting import exportable
from jaxsim.core.record import Record
from jaxsim.service.engine.tallies import Rates

EXACT_START, LAGGED, FROM_EMPTY, REPLAY = "exact-start", "lagged", "from-empty", "replay"
WARMED_UP = "warmed-up"
PROMISES = {
    EXACT_START: "Each run starts from an exact draw of the steady state, so it is a stretch of the "
    "stationary process and has no warm-up bias.",
    LAGGED: "Every tally has the steady state's mean, with no warm-up bias. A run is a corrected estimate, "
    "and not a stretch of the stationary process.",
    WARMED_UP: "Each run starts empty and leaves out a warm-up, so some bias may remain, which the intervals "
    "do not cover. Unless the warm-up was given, a pilot found that it is ample: that is tested, not proved.",
    FROM_EMPTY: "Each run has the exact law of a run that starts empty and admits nobody after the horizon. "
    "It is not the steady state.",
    REPLAY: "Each run has the log's own arrivals and services, and draws only what the log does not show. "
    "The intervals are of that chance alone. The figures are those of these days, and not the steady state.",
}
HISTOGRAMS = ("wait_counts", "sojourn_counts", "least_time")
_OWN_FIELDS = ("length", "part_length", "lag", "meeting_time", "warm_up", *HISTOGRAMS)


@exportable
class ServiceTrip(NamedTuple):
    """One customer, from arriving to leaving by any way. It begins with the fields of a queue's `Trip`.

    Attributes:
        wait: the time in line, until service or until giving up. It is 0 for someone who is lost.
        served, lost: whether they were served, and whether they found no room. If neither, they gave up.
        customer_class: the number of their class in a call centre, and otherwise None.
    """

    sojourn: Array
    wait: Array
    visits: Array
    station_wait: Array
    served: Array
    lost: Array
    customer_class: Array | None


class Tallies(Record):
    """One run, or with a leading axis a batch of them. It has every field of `Rates`, and these.

    Attributes:
        method: how the run was made. `promise` says in a sentence what that guarantees.
        length: the time that was measured.
        by_part, part_length: with a period of several parts, the `Rates` in each on a further leading axis,
            per unit time of that part; and the time measured in each. Otherwise None.
        lag, meeting_time: of a lagged run, the head start of its first copy, and how long the second took to
            meet it, to an eighth of the lag. Otherwise None. A lagged run's tallies may be below 0.
        warm_up: of a warmed-up run, the time that it left out. Otherwise None.
        wait_counts, sojourn_counts: [class, station, bin] and [class, bin], histograms from `least_time` up.
            None without quantiles.
    """

    _static = ("method",)
    method: str
    length: Array
    arrived: Array
    by_part: Rates | None
    part_length: Array | None
    lag: Array | None
    meeting_time: Array | None
    warm_up: Array | None
    wait_counts: Array | None
    sojourn_counts: Array | None
    least_time: Array | None

    def __init__(self, method: str, fields: dict[str, Any]) -> None:
        self._set(method=method, **fields)

    @classmethod
    def stored(cls, method: str, arrays: Mapping[str, Any]) -> "Tallies":
        """From arrays by name, as in an .npz file."""
        fields = {name: arrays.get(name) for name in (*Rates._fields, *_OWN_FIELDS)}
        by_part = Rates(*(arrays.get(f"by_part.{name}") for name in Rates._fields))  # type: ignore[arg-type]
        return cls(method, fields | {"by_part": by_part if "part_length" in arrays else None})

    @property
    def promise(self) -> str:
        return PROMISES[self.method]

    @property
    def rates(self) -> Rates:
        return Rates(*(getattr(self, name) for name in Rates._fields))
