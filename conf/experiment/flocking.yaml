# @package _global_
# Order grows out of a nearly uniform swarm on a torus.
defaults:
  - override /potential: none
  - override /alignment: cucker_smale
  - override /initial: uniform

A: 0.25
alpha: 0.2
beta: 0.2
noise_friction: 0.0
t_end: 60.0

grid:
  nx: 24
  x_max: 10.0
  boundary: torus

output:
  diagnostics_every: 1.0
