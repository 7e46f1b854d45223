"""Finds where a function f(x, v) has its mass, and samples it there."""
