"""The rotationally symmetric steady state of the kinetic equation, and its perturbations.

f is expanded in Laguerre–Gauss functions of the radius and of the speed, and in harmonics of the
heading (`basis.py`). The operator is block tridiagonal in the harmonics (`operator.py`), and the
force is a Hankel transform (`mean_field.py`). From a Gibbs distribution (`first_guess.py`),
implicit steps of growing length turn into Newton's method (`newton.py`).

The *ladder* is a sequence of ever finer bases, and a *level* is the solution in one of them. The
change between two levels gives the error (`solution.py`). The lifetime and the eigenvalues climb
the same ladder, each as far as it needs. All is computed in float64 on the CPU.
"""
