# @package _global_
# Swimmers that slow down in a crowd separate into a dense cluster and a dilute gas.
defaults:
  - override /potential: none
  - override /initial: uniform

speed: 8.0
rotational_diffusion: 1.0
translational_diffusion: 1.0
t_end: 120.0

# The mean density is 0.55 of that at which they jam, since the box has the area 1024.
speed_factor:
  _target_: swarmtorch.Jamming
  area: 563.2
  length: 0.5

grid:
  size: 32.0
  boundary: torus
