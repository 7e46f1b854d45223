# @package _global_
# Just past the onset of order, swimmers that align gather in a band that travels through a gas.
defaults:
  - override /potential: none
  - override /alignment: cucker_smale
  - override /initial: uniform

speed: 1.0
rotational_diffusion: 0.5
translational_diffusion: 0.2
t_end: 400.0

# strength·∫K/area is 2.1 times the rotational diffusion, and order sets in at 2.
alignment:
  strength: 114.0
  length: 3.0
  exponent: 4.0

initial:
  disturbance: 0.3

grid:
  size: [64.0, 16.0]
  boundary: torus
