"""The physics: the swarm, the terms of its drift, potentials, roosts and equilibria.

A force is an object (`forces/base.py`). Each *term* of the drift is a few fixed *fields* in v,
times *weights* at each point. So the drift is never stored over phase space, and no kernel knows
any force. At a fixed speed, a *moving term* is a part of dx/dt: the speed's factor, or a drift. The
other terms steer.

A noise factor is a term that accelerates nothing, so it is evaluated, probed and recognised as
forces are. The rules that assume a constant noise get the swarm at the top of the factor's range,
or at the bottom (`Swarm.at_noise`).

An arena is a signed distance (`shapes.py`), from which `numerics` finds all else. A mixture's
couplings are ordinary terms that read `crowd.of`. Names such as `prey.f` mark a species in the
state and in all outputs (`names.py`).
"""
