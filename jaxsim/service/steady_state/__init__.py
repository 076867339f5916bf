"""Ways to the steady state: an exact start, or two copies and the pilot that tries them."""
