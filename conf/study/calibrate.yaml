# @package _global_
study:
  name: calibrate
  size: full  # or small
  data: null  # a radial profile, a table of particles or a final.nc; null runs the demonstration
  parameters: [A, potential.C_a]
  iterations: 12

A: 0.15
t_end: 40.0  # the time of the observation
dt: 2.0
grid:
  nx: 20
  nv: 18
