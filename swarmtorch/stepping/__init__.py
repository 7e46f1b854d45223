"""A run's clock, and what is called between its steps."""
