_target_: swarmtorch.SingleMill
# The rest is written by `make keys`, from the fields that declare it.
inner_radius: 12.0  # The ring's inner radius
outer_radius: 29.0  # The ring's outer radius
half_height: 8.5  # The ring's extent along z, in 3D
speed_spread: 0.5  # How far speeds lie from the cruise speed, at most
direction_spread: 0.15  # How far directions lie from the tangent, at most
