"""The physics: the swarm, the terms of its drift, potentials, roosts and equilibria."""
