"""Initial states, one kind a file. Each draws particles, gives its extent and fills a grid.

A *start* is an initial state, with the interface of `base.py`. `given.py` makes one of whatever a
user passes. A disturbance, or a cut at the walls, wraps another start, so it serves every kind.
`search/` finds where a function has its mass.
"""
