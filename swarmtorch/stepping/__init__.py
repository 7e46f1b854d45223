"""A run's clock, and what is called between its steps.

A `Trajectory` is a model's state and its clock. Its `Pace` says where a step is cut: at breaks and
pulses, and when the forces have outrun dt. An output is a callback, a schedule plus an action, so
the rows with their guards, the snapshots and the checkpoints run in the same loop as a user's.

A grid that follows is a sequence of ordinary models (`following.py`). Between two steps, the state
is carried to the same model on another `Grid`. A box about a mean velocity travels with it, so the
transport sees only the velocities relative to that. Such a grid is *dormant* until it begins to
follow, and then *awake*.
"""
