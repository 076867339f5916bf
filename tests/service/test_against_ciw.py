"""Random networks that mix the rules, beside Ciw: event for event with fixed times, else in the mean."""

import ciw
import numpy as np
import pytest

import jaxsim as js
from tests.checks import assert_mean
from tests.ciw_networks import FAMILIES, Dice, dispatching, preemption
from tests.ciw_runs import InOurOrder, ciw_batches, ciw_tallies, our_runs

WARM_UP = 120


def both_models(family, seed, fixed):
    """Ours, Ciw's, and the options of its simulation. With `fixed` times, none of these networks ties."""
    keys = family(Dice(seed, fixed))
    options = {"node_class": keys.pop("node_class", None)}
    network = ciw.create_network(**keys)
    return js.from_ciw(network, accept=["ties", "phases"] * bool(fixed), **options), network, options


def cases(*quick):
    return [pytest.param(one, marks=[] if one in quick else [pytest.mark.slow]) for one in FAMILIES]


@pytest.mark.parametrize("family", cases(preemption, dispatching))
def test_networks_with_fixed_times_have_the_same_run(family):
    # Within a shift, since Ciw would not open again after it.
    horizon = 301.5
    for seed in range(20):
        model, network, options = both_models(family, seed, fixed=True)
        simulation = InOurOrder(network, horizon, **options)
        simulation.simulate_until_max_time(10 * horizon)
        theirs = ciw_tallies(simulation, np.array([0, horizon]))
        ours = our_runs(model, network.number_of_nodes, 1, horizon)
        np.testing.assert_allclose(ours, theirs, atol=1e-6, err_msg=f"seed {seed}")


@pytest.mark.parametrize("family", cases())
@pytest.mark.parametrize("seed", range(3))
def test_a_random_network_agrees(family, seed):
    length = 60_000
    model, network, options = both_models(family, seed, fixed=False)
    ours = our_runs(model, network.number_of_nodes, 200, length / 20, WARM_UP, seed)
    ciw.seed(seed)
    theirs = ciw_batches(network, WARM_UP, length, **options)
    # An outcome that a batch seldom sees has no normal error.
    common = (ours.mean(axis=0) * length > 500) | (np.abs(ours).max(axis=0) < 1e-9)
    assert common.mean() > 0.8
    stderr = ours.std(axis=0) / len(ours) ** 0.5
    assert_mean(theirs[:, common], ours.mean(axis=0)[common], stderr[common], slack=1e-9)
