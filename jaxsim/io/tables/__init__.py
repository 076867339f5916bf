"""Columns of numbers, durations and time stamps, from tables as people save them."""
