"""The call centre of Table 6 in Whitt, "Engineering solution of a basic call-center model", beside ours.

It has 100 servers, 200 places in line, Poisson arrivals of rate 102, and lognormal service and patience, each
of mean 1 and scv 1. The published figures come from a simulation.
"""

import jax

import jaxsim as js
from experiments.models.service import CALL_CENTRE
from experiments.tables import table

RUNS, DRAWS = 2048, 40_000
# Each quantity's name, decimals, and published mean and half-width.
PUBLISHED = {
    "in_line": ("Mean number in line", 2, 11.44, 0.05),
    "abandoned": ("Share who give up", 4, 0.0366, 0.0002),
    "wait": ("Mean wait of those served", 4, 0.1098, 0.0005),
}


def from_exact_draws() -> dict[str, js.Estimate]:
    state = js.sample(jax.random.key(2), CALL_CENTRE, DRAWS).value
    trip = js.sample_sojourn(jax.random.key(3), CALL_CENTRE, DRAWS).value
    return {
        "in_line": js.estimate(state.in_line[:, 0]),
        "abandoned": js.estimate(~trip.served & ~trip.lost),
        "wait": js.estimate(trip.wait[trip.served]),
    }


def from_runs(seed: int, method: str) -> dict[str, js.Estimate]:
    runs = js.measure(jax.random.key(seed), CALL_CENTRE, RUNS, method=method, quantiles=False)
    summary = js.summarize(runs, CALL_CENTRE)
    return {quantity: summary.get(quantity) for quantity in PUBLISHED}


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    ours = from_runs(0, "exact-start"), from_runs(1, "lagged"), from_exact_draws()
    rows = []
    for quantity, (name, decimals, *published) in PUBLISHED.items():
        found = [(one[quantity].mean, (one[quantity].high - one[quantity].low) / 2) for one in ours]
        rows.append(
            [name, *(f"{mean:.{decimals}f} ± {half:.{decimals}f}" for mean, half in (published, *found))]
        )
    print(table(["", "Whitt", "`measure`, exact start", "`measure`, lagged", "Exact draws"], rows))


if __name__ == "__main__":
    main()
