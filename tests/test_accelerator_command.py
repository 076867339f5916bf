"""The command that tries an accelerator is seldom run, so its checks are rehearsed on the CPU."""

import jax
import pytest

from experiments import accelerator

CPU = jax.devices("cpu")[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", accelerator.laws())
def test_each_family_passes(name):
    assert accelerator.checks(name, accelerator.laws()[name], CPU)[3:] == ["yes"] * 4


def test_a_wrong_mean_is_caught():
    walk = accelerator.laws()["Walk"]
    verdicts = accelerator.checks("Walk", walk._replace(mean=1.1 * walk.mean), CPU)[3:]
    assert verdicts == ["**NO**", "yes", "yes", "yes"]
