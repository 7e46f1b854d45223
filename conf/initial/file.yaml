_target_: swarmtorch.read_initial
# The rest is written by `make keys`, from the fields that declare it.
path: null  # A run's folder or final.nc, or a table of x, y, vx, vy
