"""From a table, however it is laid out, to a `Log` of customers or intervals. `reading.py` is the way in."""
