_target_: swarmtorch.SingleMill
inner_radius: 12.0
outer_radius: 29.0
half_height: 8.5
speed_spread: 0.5
direction_spread: 0.15
