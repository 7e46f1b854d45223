"""The one time loop, its callbacks, a run's folder and its result."""
