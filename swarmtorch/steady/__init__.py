"""The rotationally symmetric steady state of the kinetic equation, and its perturbations."""
