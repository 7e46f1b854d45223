"""Diagnostics and profiles, written once for every model.

A sample is a state as masses at points, with velocities. The analysis sees nothing else.
"""
