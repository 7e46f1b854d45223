"""The levels of the hierarchy. Each takes a state and returns a state."""
