"""Grids and operators on tensors. This code defines what the fused backends must compute.

It imports no physics. A `Lattice` is the nodes in space or in velocity, and a `Grid` is the
settings of both. A fixed speed is only another velocity space: `Headings` stands where a lattice of
velocities would, and `advection.py` both turns the headings and moves f at a varying velocity.

Each stencil stands once, in `stencils.py`, and every backend compiles that code. Operators loop
over axes, and a single process is a `Team` of size 1 whose `Slab` has all the rows of f. So three
dimensions and many processes use the same solver.

`arena.py` knows an arena by its signed distance alone. A kinetic step then only gains *ghosts*
around its transport (`ghosts.py`): nodes beyond the wall, whose values come from their *images*
inside. The particles gain another flight (`billiard.py`).
"""
