"""`measure` beside a compiled long run and beside Ciw."""

import json
import tempfile
import time
from functools import partial

import jax

import jaxsim as js
from experiments.models.families import CLINIC
from experiments.models.service import CALL_CENTRE, EMERGENCY
from experiments.peers import service as baseline
from experiments.peers.ciw_run import run_ciw
from experiments.timing import in_turns, timed, use_cores, whole_process
from jaxsim.service.centre.tasks import _pilot_of

RUNS, DRAWS = 256, 2048
CASES = [
    ("The clinic", CLINIC, None, baseline.CLINIC),
    ("Emergency department", EMERGENCY, None, baseline.EMERGENCY),
    ("Call centre, 100 servers", CALL_CENTRE, None, baseline.CALL_CENTRE),
    ("The same", CALL_CENTRE, "lagged", baseline.CALL_CENTRE),
]
CIW_PROCESS = """
import ciw
gamma = ciw.dists.Gamma
run = ciw.Simulation(ciw.create_network(
    arrival_distributions=[ciw.dists.Exponential(1 / 8), None, None],
    service_distributions=[gamma(2, 2), gamma(2, 8), gamma(4, 3.75)],
    routing=[[0.0, 0.9, 0.0], [0.0, 0.0, 0.2], [0.0, 0.5, 0.0]],
    number_of_servers=[1, 3, 1],
))
run.simulate_until_max_time({horizon})
print(sum(one.exit_date - one.arrival_date for one in run.get_all_records() if one.node == 2) / {horizon})
"""


def cost(model, n, **settings) -> float:
    """CPU seconds for each unit of time that is tallied, with any pilot run afresh."""
    _pilot_of.cache_clear()
    runs = []
    seconds = timed(
        lambda: runs.append(js.measure(jax.random.key(0), model, n, **settings)), time.process_time
    )
    return seconds / float(runs[0].value.length.sum())


def long_run(theirs, length: float) -> float:
    """Its seconds for a unit of time, over about as many events as we tally."""
    return baseline.long_run(theirs, 0, 12 * length, 20)[1]


def without_a_pilot(runs) -> dict:
    """For a few runs, which a pilot would outweigh."""
    return {"length": float(runs.length[0]), "lag": None if runs.lag is None else float(runs.lag[0])}


def centre_draws() -> list[float]:
    """Milliseconds for a draw of the call centre, and for 1,000 events: in a lone lane, and masked."""

    def draw(lanes: int) -> float:
        _pilot_of.cache_clear()
        work = partial(js.sample, jax.random.key(0), CALL_CENTRE, DRAWS, lanes=lanes)
        return timed(work, time.process_time) / DRAWS

    ways = {1: partial(draw, 1), 8: partial(draw, 8)}
    ways["theirs"] = lambda: 1000 * baseline.long_run(baseline.CALL_CENTRE, 0, 2000, 20)[2]
    return [1000 * min(seconds) for seconds in in_turns(ways, 3).values()]


def speeds() -> list[list[str]]:
    rows = []
    for name, model, method, theirs in CASES:
        first, times = js.measure(jax.random.key(0), model, RUNS, method=method).value, {"method": method}
        length = float(first.length[0])
        ways = {
            "theirs": lambda theirs=theirs, length=length: long_run(theirs, length),
            "ours": partial(cost, model, RUNS, **times),
            "means": partial(cost, model, RUNS, quantiles=False, **times),
            "lone": partial(cost, model, RUNS // 8, lanes=1, **without_a_pilot(first)),
        }
        best = {way: min(costs) for way, costs in in_turns(ways, 7).items()}
        per_time, per_event = baseline.long_run(theirs, 0, length, 20)[1:]
        ours, means, lone = (f"{best['theirs'] / best[way]:.2f}" for way in ("ours", "means", "lone"))
        rows.append([name, first.method, f"{per_time / per_event / best['ours']:,.0f}", ours, means, lone])
    return rows


def beside_ciw(horizon: float = 2e5) -> float:
    found = in_turns(
        {"ours": partial(cost, CLINIC, RUNS), "ciw": lambda: run_ciw(CLINIC, horizon, 0).seconds / horizon}, 3
    )
    return min(found["ciw"]) / min(found["ours"])


def whole_processes() -> tuple[float, float, float]:
    """The command's seconds and its relative error for the doctors' count, and Ciw's seconds for 1%."""
    with tempfile.TemporaryDirectory() as cache:
        line = "-m", "jaxsim", "measure", "examples/clinic.toml", "--json"
        ours, output = min(whole_process(*line, JAXSIM_CACHE=cache) for _ in range(4))
    found = json.loads(output)
    count = next(
        one for one in found["results"] if (one["quantity"], one["station"]) == ("customers", "doctor")
    )
    error = count["high"] / count["mean"] - 1
    horizon = found["n"] * found["length"] * (error / 0.01) ** 2
    return ours, error, whole_process("-c", CIW_PROCESS.format(horizon=horizon))[0]


if __name__ == "__main__":
    print(whole_processes())
    use_cores(1)
    jax.config.update("jax_enable_x64", True)
    print(*speeds(), centre_draws(), beside_ciw(), sep="\n")
