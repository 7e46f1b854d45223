"""The files that runs write and read. Each is written whole or not at all, and has a version."""
