"""One run, from its description to its end: `RunSpec` and `Simulation`.

Python programs, the command line and the studies all make a `RunSpec`, and `Simulation` builds and
steps every run from one. `setting_up.py` turns the spec into a request, the model plans what each
`auto` becomes, and `launch.py` starts a trajectory or restores one from a checkpoint. The spec
keeps each `auto`, and the run keeps what it became under `chosen`.

A *leg* is one call of `Simulation.run`. A run that knows its end plans once. A `Simulation` that
does not is planned for t = 0, so that it can be inspected. A grid that may follow needs no other
plan. Any other is planned again for the end of the first leg, and begins afresh if the plan
differs.
"""
