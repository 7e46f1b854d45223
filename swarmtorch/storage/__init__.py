"""The files that runs write and read. Each is written whole or not at all, and has a version.

A new version of a format needs a higher number in `versions.py`, and a migration in its reader,
since the files of every release must keep opening. `tables/` and `recordings/` read other people's
files.
"""
