_target_: swarmtorch.PowerLaw
a: 2.0
b: 1.0
