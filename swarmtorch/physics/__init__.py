"""What is simulated: parameters, potentials, roosts, equilibria and initial states."""
