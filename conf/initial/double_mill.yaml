_target_: swarmtorch.DoubleMill
# The rest is written by `make keys`, from the fields that declare it.
inner_radius: 12.0  # The ring's inner radius
outer_radius: 29.0  # The ring's outer radius
half_height: 8.5  # The ring's extent along z, in 3D
max_speed: 1.6  # The greatest speed
