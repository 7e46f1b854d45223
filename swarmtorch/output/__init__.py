"""The files, the log and the TensorBoard events that a run writes while it goes."""
