"""Diagnostics, profiles and figures, written once for every model."""
