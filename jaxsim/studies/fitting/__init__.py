"""From a log with a row for each call or visit to a model file, as `jaxsim fit` does it."""
