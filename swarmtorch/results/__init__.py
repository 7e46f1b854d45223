"""Finished runs and observed recordings, as programs read and compare them."""
