"""The kinetic equation on a grid, with space and without.

`Kinetic` takes half a step in velocity (`VelocityFlow`, or `HeadingFlow` at a fixed speed), a step
in space (`Flight` or `Swim`), and the other half. For a grid that follows the swarm, the model
measures its own state (`surveying.py`) and carries it to the next grid (`carrying.py`).
"""
