"""The forces as a solver needs them: their weights, the sums over the swarm, and their rates.

A *forcing* is the weights of all terms, at given points and one time. A *forecast* is the forcings
at the times when a force of time peaks, which a step must allow for. A model supplies the sums that
a force asks for (`sums.py`), notes what it has read (`weights.py`), and recomputes only the weights
that have changed.

A step is a generator that pauses wherever it needs a sum over the swarm, and yields a *question*
there (`stages.py`). So one swarm takes it alone, and the species of a mixture take it together. A
*scene* is all species at one moment, a *body* is one of them as the others feel it, and a *vantage*
is the place from which one sees the scene (`species.py`).
"""
