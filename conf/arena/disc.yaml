_target_: swarmtorch.Disc
# The rest is written by `make keys`, from the fields that declare it.
radius: 40.0  # The disc's radius
centre: null  # The shape's middle; null is the origin
