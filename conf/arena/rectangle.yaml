_target_: swarmtorch.Rectangle
# The rest is written by `make keys`, from the fields that declare it.
size: 80.0  # The rectangle's width from wall to wall
centre: null  # The shape's middle; null is the origin
