_target_: swarmtorch.DoubleMill
inner_radius: 12.0
outer_radius: 29.0
half_height: 8.5
max_speed: 1.6
