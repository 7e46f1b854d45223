# @package _global_
defaults:
  - override /model: steady

study:
  name: phase_diagram
  size: full  # or small
  noises: [0.05, 0.06, 0.075, 0.1, 0.14, 0.2]  # the values of A
  over: potential.C_a  # the second key
  values: auto  # its values; auto goes from 3/4 to 3/2 of its own

model:
  modes: [2, 3]  # the angular modes whose stability is mapped
  eigenvalues: 2
  max_gigabytes: 0.4  # which leaves out lifetimes beyond about a million

tolerance: 0.05  # of the lifetimes and the eigenvalues; the states get a tenth of it

hydra:
  run:
    dir: outputs/${study_name:}
