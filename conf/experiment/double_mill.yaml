# @package _global_
defaults:
  - override /initial: double_mill

t_end: 500.0
