"""The command line. Nothing here imports torch until a run is about to start."""
