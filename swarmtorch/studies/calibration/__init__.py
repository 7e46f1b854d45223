"""Fits a swarm's parameters to observations."""
