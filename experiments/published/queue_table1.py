"""Table 1 of Blanchet and Chen, Perfect Sampling of Generalized Jackson Networks, at its 10,000 draws."""

import jax
import numpy as np
from scipy import stats

import jaxsim as js
from experiments.models.queues import TABLE_1
from jaxsim.queues import theory

DRAWS = 10_000


def independence(net: js.QueueNetwork, customers: np.ndarray) -> float:
    """The p-value of a chi-square test on the two counts, each cut where a twentieth of its law is left."""
    tops = np.ceil(np.log(0.05) / np.log(net.loads)).astype(int)
    return stats.chi2_contingency(stats.contingency.crosstab(*np.minimum(customers, tops).T).count).pvalue


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    print(
        "| Arrival rates | Mean 1, true | Drawn | Mean 2, true | Drawn | Correlation | p | Independence p |"
    )
    print("|---" * 8 + "|")
    for column, net in enumerate(TABLE_1):
        customers = np.asarray(js.sample(jax.random.key(column), net, DRAWS).value.customers)
        found, correlation = js.estimate(customers), stats.pearsonr(*customers.T)
        means = zip(theory.product_form_means(net), found.mean, found.high - found.mean, strict=True)
        cells = [
            "{:g}, {:g}".format(*net.arrival_rates),
            *("{:.4f} | {:.4f} ± {:.4f}".format(*mean) for mean in means),
            f"{correlation.statistic:.4f} | {correlation.pvalue:.2f} | {independence(net, customers):.2f}",
        ]
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
