"""The plain path: a pass as ordinary XLA operations on masked lanes.

`lanes` deals the jobs, `vectorise` turns the steps of one draw into those of many, and `rules` has single
operations.
"""
