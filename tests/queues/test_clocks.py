import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxsim.queues.clocks import Calendar, Clock


@jax.jit
def move(calendar, numbers, times, both):
    first, second = ((numbers[i], Clock.at(times[i])) for i in range(2))
    calendar = calendar.moved_twice(first, second, both)
    return calendar, calendar.earliest()


@pytest.mark.parametrize("size", [1, 16, 17, 70, 1001])
def test_the_calendar_finds_the_first_of_the_least_clocks(size):
    random = np.random.default_rng(0)
    times = random.integers(0, 30, size).astype(float)
    calendar = jax.jit(Calendar.of)(Clock.at(jnp.asarray(times)))
    for turn in range(300):
        numbers, both = np.array([times.argmin(), random.integers(size)], np.int32), random.random() < 0.5
        new = np.where(random.random(2) < 0.1, np.inf, random.integers(0, 30, 2) + turn / 8)
        for number, time in list(zip(numbers, new, strict=True))[: 1 + both]:
            times[number] = time
        calendar, (number, clock) = move(calendar, numbers, new, both)
        assert (number, clock.time) == (times.argmin(), times.min())
