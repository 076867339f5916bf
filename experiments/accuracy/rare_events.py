"""Importance sampling beside exact probabilities, from the Poisson law, Markov chains and a transform."""

import jax

import jaxsim as js

DRAWS = 10_000
SERVICES = {"uniform": js.Uniform(0, 1), "exponential": js.Exponential(1.0)}
# Stages of a gap, arrival rate, service, event, and the exact probability where it is known.
CASES = [
    (1, 34, "uniform", js.Overflow(68, 1, at_horizon=True), 1.03576e-20),
    (2, 21, "uniform", js.Overflow(42, 1, at_horizon=True), 1.44102e-20),
    (1, 46, "exponential", js.Overflow(92, 1), 2.60468e-20),
    (2, 28, "exponential", js.Overflow(56, 1), 2.33070e-20),
    (1, 2.8, "uniform", js.Ruin(28, 1, 1.5, 1, at_horizon=True), 5.2510e-21),
    (1, 2.8, "uniform", js.Ruin(28, 1, 1.5, 1), None),
]

if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print("| Arrivals | Service | Event | Exact | Estimate | Relative error |")
    print("|---" * 6 + "|")
    for turn, (stages, rate, service, event, exact) in enumerate(CASES):
        gaps = js.Exponential(rate) if stages == 1 else js.Erlang(stages, 1 / rate)
        found = js.rare_probability(
            jax.random.key(turn), js.InfiniteServer(gaps, SERVICES[service]), event, DRAWS
        )
        print(
            f"| {'Poisson' if stages == 1 else f'Erlang-{stages}'}, rate {rate} | {service} "
            f"| {type(event).__name__} to {event.level:g} {'at' if event.at_horizon else 'by'} time 1 "
            f"| {f'{exact:.2e}' if exact else ''} | {found.mean:.2e} | {found.relative_error:.1%} |"
        )
