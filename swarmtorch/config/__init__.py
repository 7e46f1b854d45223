"""A config as plain nested values. Nothing here loads torch, so that a refusal is quick.

A config is only how a run's description is read, and how it is written into a folder or a `Result`.
This package holds its choices (`catalogue.py`) and its checks, builds the code that it names
(`to_objects.py`), and describes a program's objects as a config (`from_objects.py`).
"""
