"""The forces as a solver needs them: their weights, the sums over the swarm, and their rates."""
