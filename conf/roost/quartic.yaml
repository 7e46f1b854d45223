_target_: swarmtorch.QuarticRoost
# The rest is written by `make keys`, from the fields that declare it.
strength: 0.6  # How sharply the roost turns a velocity
radius: 20.0  # The size of the roost
