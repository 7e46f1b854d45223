_target_: swarmtorch.QuarticRoost
strength: 0.6
radius: 20.0
