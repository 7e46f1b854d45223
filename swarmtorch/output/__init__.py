"""The files, the log and the TensorBoard events that a run writes while it goes.

Each output is a callback, which runs in the same loop as a user's.
"""
