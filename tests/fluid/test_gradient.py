import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from tests.checks import assert_mean, optimised
from tests.fluid.networks import KEY, UNIT, line
from tests.service import balance


def test_line_against_its_closed_form(caplog):
    def means(numbers):
        """Y₁ and Y₂ of a line of gamma jobs, from Pollaczek and Khinchine's formula."""
        first, second, rate, mean, scv = numbers
        totals = rate * mean**2 * (1 + scv) / (2 * (jnp.array([first, second]) - rate * mean))
        return jnp.diff(totals, prepend=0)

    def workloads(numbers):
        net = line(numbers[:2], js.Gamma(mean=numbers[3], scv=numbers[4]), numbers[2])
        return js.sample(KEY, net, 20_000).value.workload

    numbers = jnp.array([1.55, 1.5, 1, 1, 1])
    expected = jax.jacfwd(means)(numbers)
    assert expected[:, 0].tolist() == pytest.approx([-3.3058, 3.3058], abs=1e-4)
    assert_mean(optimised(jax.jacfwd(workloads))(numbers), expected)
    # The derivative of an incomplete gamma function has no rule, so the replay takes the plain path.
    assert all("gamma" in message for message in caplog.messages)
    caplog.clear()


def test_rates_of_a_line_in_reverse_mode():
    def total(rates):
        return js.sample(KEY, line(rates), 20_000).value.workload.sum(axis=1).reshape(200, -1).mean(axis=1)

    # The total is that of the slower station alone: 1/(rate − 1).
    assert_mean(optimised(jax.jacrev(total))(jnp.array([2, 1.5])), [0, -4])


def test_each_of_several_arrival_rates():
    sizes = np.array([1.0, 3.0, 0.5])

    def powers(rates):
        laws = UNIT, js.Deterministic(sizes[1]), js.Deterministic(sizes[2])
        net = js.FluidNetwork(
            [js.Input(rate, {0: law}) for rate, law in zip(rates, laws, strict=True)], [2.0]
        )
        workload = js.sample(KEY, net, 40_000).value.workload[:, 0]
        return jnp.stack([workload, jnp.exp(-workload)], axis=1)

    def means(rates):
        """Pollaczek and Khinchine's mean, and their transform at 1."""
        spare, transforms = 2 - rates @ sizes, np.array([0.5, *np.exp(-sizes[1:])])
        return jnp.array(
            [rates @ (sizes**2 * [2, 1, 1]) / (2 * spare), spare / (2 - rates @ (1 - transforms))]
        )

    rates, slopes = jnp.array([0.6, 0.2, 0.4]), optimised(jax.jacfwd(powers))
    assert_mean(slopes(rates), jax.jacfwd(means)(rates))
    assert np.isnan(slopes(rates.at[1].set(0))[..., 1]).all()


@pytest.mark.slow
def test_arrival_rates_by_state_against_the_balance_of_level_and_state():
    leaving = np.array([0.3, 0.5])
    generator = np.array([[-1, 1], [1, -1]]) * leaving[:, None]

    def workload(rates):
        return js.sample(KEY, js.FluidNetwork([js.Input(rates, {0: UNIT})], [1.0], None, generator), 100_000)

    def mean(rates):
        """With exponential jobs the workload's mean is that of the count of a modulated M/M/1 queue."""

        def moves(count, state):
            yield from [(rates[state] * (count < 300), (count + 1, state)), (count > 0, (count - 1, state))]
            yield leaving[state], (count, 1 - state)

        return balance.means((0, 0), moves)[0]

    rates = np.array([0.3, 1.1])
    expected = [(mean(rates + step) - mean(rates - step)) / 2e-5 for step in 1e-5 * np.eye(2)]
    assert_mean(optimised(jax.jacfwd(lambda x: workload(x).value.workload[:, 0]))(rates), expected)


@pytest.mark.slow
def test_reverse_mode_through_feedback_and_data():
    # Two stations that feed each other, one of them too fast to hold work: the other drains at r(1 − q·back).
    data = np.array([0.5, 0.5, 2])

    def first_workload(numbers):
        share, back, scale = numbers
        inputs = [js.Input(0.3, {0: js.Empirical(data, scale=scale)}), js.Input(0.0, {1: UNIT})]
        net = js.FluidNetwork(inputs, [1.0, 50.0], [[0, share], [back, 0]])
        return js.sample(KEY, net, 20_000).value.workload[:, 0].reshape(200, -1).mean(axis=1)

    def mean(numbers):
        share, back, scale = numbers
        return 0.3 * scale**2 * np.mean(data**2) / (2 * (1 - share * back - 0.3 * scale))

    numbers = jnp.array([0.8, 0.5, 1.0])
    assert_mean(optimised(jax.jacrev(first_workload))(numbers), jax.grad(mean)(numbers))


@pytest.mark.parametrize(
    ("verb", "message"),
    [
        (lambda x: js.sample(KEY, line([9], js.Empirical(x * jnp.ones(3)))), "scale="),
        (lambda x: js.sample_at(KEY, line([x]), time=1), "no unbiased derivative"),
        (lambda x: js.sample_at(KEY, line([2]), time=x), "no unbiased derivative"),
        (
            lambda x: js.sample(
                KEY, js.FluidNetwork([js.Input(1, {0: UNIT})], [9], None, [[-x, x], [1, -1]])
            ),
            "environment",
        ),
    ],
)
def test_wrong_derivatives_are_refused(verb, message):
    with pytest.raises(js.ModelError, match=message):
        jax.grad(lambda x: verb(x).value.workload.sum())(1.0)


def backlog(rate, n=50, **options):
    return js.sample(KEY, line([rate]), n, **options).value.workload.mean()


def test_a_failed_draw_has_a_nan_gradient():
    gradient = jax.jit(jax.value_and_grad(lambda rate, budget: backlog(rate, max_steps=budget)))
    assert gradient(1.5, 10**6)[1] < 0
    for overloaded_or_cut_short in [(0.5, 10**6), (1.5, 3)]:
        assert np.isnan(gradient(*overloaded_or_cut_short)).all()


def _in_a_scan(function):
    return lambda x: jax.lax.scan(lambda total, _: (total + function(x), None), 0.0, length=2)[0]


_SLOW = pytest.mark.slow


@pytest.mark.parametrize(
    ("outer", "between", "inner"),
    [
        (jax.jacfwd, lambda f: f, jax.jacrev),
        (jax.grad, jax.jit, jax.grad),
        pytest.param(jax.jacfwd, jax.jit, jax.jacfwd, marks=_SLOW),
        pytest.param(jax.jacrev, lambda f: f, jax.jacfwd, marks=_SLOW),
        pytest.param(jax.grad, _in_a_scan, jax.grad, marks=_SLOW),
        pytest.param(jax.grad, lambda f: f, lambda f: jax.grad(_in_a_scan(f)), marks=_SLOW),
        pytest.param(jax.jacfwd, lambda f: f, lambda f: jax.grad(jax.checkpoint(f)), marks=_SLOW),
    ],
)
def test_second_derivatives_are_refused(outer, between, inner):
    with pytest.raises(js.ModelError, match="second derivative.*finite differences"):
        jax.eval_shape(outer(between(inner(backlog))), 1.5)


@pytest.mark.slow
def test_first_derivatives_agree_under_every_transformation():
    rates = jnp.array([0.5, 1.5])
    slope = jax.grad(backlog)(1.5)
    np.testing.assert_allclose(jax.grad(_in_a_scan(backlog))(1.5), 2 * slope)
    np.testing.assert_allclose(jax.vmap(jax.jacfwd(backlog))(rates), [np.nan, slope])
    np.testing.assert_allclose(jax.grad(lambda x: jax.vmap(backlog)(x)[1])(rates), [0, slope])
