"""Speed. `experiments.results` runs these, but for `planning`."""
