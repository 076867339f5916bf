"""Studies: each does what its command does, prints nothing, and returns a record.

They take concrete models and keys, and cannot be traced. A message names an option as the command spells it,
so `--warm-up` is `warm_up`.
"""

from jaxsim.studies.calibrating import QuoteFit, calibrate
from jaxsim.studies.checking import Check, check
from jaxsim.studies.comparing import Comparison, compare
from jaxsim.studies.fitting import Fit, fit
from jaxsim.studies.measuring import Measurement, measure
from jaxsim.studies.parameters import replace
from jaxsim.studies.rarity import Rarity, rare
from jaxsim.studies.replaying import Replay, replay
from jaxsim.studies.sampling import Sample, sample
from jaxsim.studies.staffing import Staffing, staff
from jaxsim.studies.sweeping import Sweep, sweep

__all__ = [
    "Check", "Comparison", "Fit", "Measurement", "QuoteFit", "Rarity", "Replay", "Sample", "Staffing",
    "Sweep", "calibrate", "check", "compare", "fit", "measure", "rare", "replace", "replay", "sample",
    "staff", "sweep",
]  # fmt: skip
