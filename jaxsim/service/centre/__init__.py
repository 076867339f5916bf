"""Exact draws of a call centre: one station whose customers give up, or find no waiting room.

`past` has the customers before the draw, `envelope` the bounds that they drive, and `coupling` goes back
until the bounds leave no doubt. `plan` says which models qualify, and `tasks` how far back to try first.
"""
