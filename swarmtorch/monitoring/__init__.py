"""The watch over a run: its guards, its history, its warnings and its error estimate."""
