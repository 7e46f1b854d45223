# @package _global_
# Without noise this potential's mill is a ring of radius 0.93265, which the noise widens.
defaults:
  - override /potential: power_law

A: 0.1
t_end: 10.0

potential:
  a: 4.0
  b: 2.0

initial:
  inner_radius: 0.7
  outer_radius: 1.2
