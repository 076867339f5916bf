"""Intervals and approximations beside known answers."""
