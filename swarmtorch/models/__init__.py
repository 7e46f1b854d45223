"""The levels of the hierarchy. Each takes a state and returns a state.

A *state* is a dict of tensors and numbers, with all that the next step depends on. So a checkpoint
is the state plus the clock, and resuming needs no code in any model. Only `Result.state`,
`Simulation.state` and the files' `state` mean a pattern's name, such as `double_mill`.

Only a model reads its state (`base.py`). The run asks it for a sample, arrays, errors and its
*health*: figures that show whether the method is coping, from which the warnings follow. The
exceptions are the calibration and the shadow, which read the particles' positions and velocities,
and the seeding, which multiplies f.

A mixture is a model for each species, each of mass 1 (`mixture.py`). All take each stage of a step
together, so the step keeps its order, and the order of the names does not matter.
"""
