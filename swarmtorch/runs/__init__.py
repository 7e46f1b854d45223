"""One run, from its description to its end: `RunSpec` and `Simulation`."""
