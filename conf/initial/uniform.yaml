_target_: swarmtorch.Uniform
# The rest is written by `make keys`, from the fields that declare it.
speed_spread: 0.5  # The standard deviation of each component of v
disturbance: 0.05  # The relative size of the seeded waves in the density and the mean velocity
