# @package _global_
# Just past the onset of order, swimmers that align gather in a band that travels through a gas.
defaults:
  - override /potential: none
  - override /alignment: cucker_smale
  - override /initial: uniform

speed: 1.0
rotational_diffusion: 0.25
t_end: 600.0

# strength·∫K/area is 2.1 times the rotational diffusion, and order sets in at 2.
alignment:
  strength: 128.0
  length: 2.0
  exponent: 4.0

grid:
  size: [64.0, 16.0]
  boundary: torus
