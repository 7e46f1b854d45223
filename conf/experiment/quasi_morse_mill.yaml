# @package _global_
# A mill in the quasi-Morse potential.
defaults:
  - override /potential: quasi_morse

A: 0.15
alpha: 1.0
beta: 5.0
t_end: 6.0

potential:
  strength: 100.0

initial:
  inner_radius: 0.5
  outer_radius: 1.5
  speed_spread: 0.2
