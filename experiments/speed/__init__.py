"""Speed. `experiments.results` runs these, but for `planning` and `release`."""
