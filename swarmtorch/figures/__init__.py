"""Panels, overviews and the frames of movies, drawn once for every model.

A portrait is the few small arrays that the pictures of one state show. With the history it makes a
subject, from which each panel takes the form that suits the geometry. A film is a run's portraits
over time, blended to give any moment between them.
"""
