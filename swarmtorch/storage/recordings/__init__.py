"""Recordings of individuals over frames: reading them, and finding their clock and velocities.

A reader in `formats/` only finds rows. Placeholders, clocks, seams and velocities are dealt with
once, in `assembling.py`, for all formats. A *leap* is a step too sudden to be real, and a *stretch*
is a piece of a track between two leaps.
"""
