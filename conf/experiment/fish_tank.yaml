# @package _global_
# A school that aligns spreads through a round tank, and circles along its wall.
defaults:
  - override /potential: none
  - override /alignment: cucker_smale
  - override /arena: disc
  - override /initial: single_mill

A: 0.15
noise_friction: 0.0
t_end: 200.0

arena:
  radius: 20.0

alignment:
  strength: 1.75
  length: 3.0
  exponent: 2.0

initial:
  inner_radius: 4.0
  outer_radius: 16.0
  direction_spread: 1.5
