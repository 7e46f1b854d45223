"""The terms of the drift, one file each. `base.py` has the protocol that they all follow."""
