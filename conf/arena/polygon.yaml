_target_: swarmtorch.Polygon
# The rest is written by `make keys`, from the fields that declare it.
vertices: [[-60.0, -35.0], [60.0, -35.0], [0.0, 70.0]]  # The polygon's corners, in order
