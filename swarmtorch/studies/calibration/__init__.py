"""Fits a swarm's parameters to observations.

A recording is fitted with particles (`with_particles.py`). They start from its own first frames and
are filmed as it was, and the parameters are adjusted until both give the same statistics. One frame
or a profile is fitted with a mean field instead (`on_a_grid.py`).

The *reel* is a recording on an even clock, and a *clip* is a piece of it that is short enough to
simulate. The *camera* is the recording's flaws, which the simulations get too. The *habitat* is the
walls and the seams around the swarm.
"""
