"""A config as plain nested values. Nothing here loads torch, so that a refusal is quick."""
