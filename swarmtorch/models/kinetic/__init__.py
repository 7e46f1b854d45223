"""The kinetic equation on a grid, with space and without."""
