"""Table 2 of Blanchet and Chen: 10,000 stationary draws in two dimensions at tolerance 0.01."""

import jax

import jaxsim as js
from jaxsim.rbm.theory import symmetric, symmetric_mean

PUBLISHED = ("0.4164 ± 0.0137", "0.4201 ± 0.0131")

if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    draws = js.sample(jax.random.key(0), symmetric(2, 0.2), 10_000, tolerance=0.01)
    mean, _, _, high = js.estimate(draws.value.workload)
    print("| Station | jaxsim | Published | True |\n|---|---|---|---|")
    for i, published in enumerate(PUBLISHED):
        print(
            f"| {i} | {mean[i]:.4f} ± {high[i] - mean[i]:.4f} | {published} | {symmetric_mean(2, 0.2):.4f} |"
        )
