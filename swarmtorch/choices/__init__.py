"""The automatic choices, which follow the swarm's own scales and the tolerance."""
