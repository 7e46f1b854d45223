"""The watch over a run: its guards, its history, its warnings and its error estimate.

A *guard* is a check that fails a run: NaN, a drift of the mass, or a negative density. The
*companion* is a coarser copy of the run that goes along with it, and their difference gives the
error bars. The *seeding* is its small disturbances, which reveal an instability. The *shadow* is a
copy of a particle run with a slightly different start, which reveals chaos. The *inheritance* is
the errors and the warnings that a run takes over from its start.
"""
