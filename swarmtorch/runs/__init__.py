"""The one time loop, and all that surrounds a run: its config, its folder and its guards."""
