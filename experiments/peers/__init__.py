"""What our speed is set beside: Ciw, and loops compiled with numba."""
