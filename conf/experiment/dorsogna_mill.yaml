# @package _global_
# The stiff Morse swarm of D'Orsogna's model, with the parameters of Sisyphe's mill and some noise.
A: 0.5
alpha: 1.6
beta: 0.5
t_end: 3.0

potential:
  C_a: 500.0
  C_r: 1000.0
  l_a: 2.0
  l_r: 0.5

initial:
  inner_radius: 0.5
  outer_radius: 1.5

output:
  diagnostics_every: 0.04  # the mill breathes quickly
