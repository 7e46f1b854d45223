_target_: swarmtorch.read_initial
path: null  # a final.nc, or a table of x, y, vx, vy
