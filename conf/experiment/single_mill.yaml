# @package _global_
defaults:
  - override /initial: single_mill

t_end: 500.0
