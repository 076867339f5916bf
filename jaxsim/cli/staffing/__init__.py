"""`jaxsim staff`: servers for each part of the period, so that a target holds in every part."""
