"""What `jaxsim fit` shows of a fit."""
