# @package _global_
study:
  name: convergence_large_noise
  size: full  # or small
  largest_n: 45  # the last column of the paper's tables to run

hydra:
  run:
    dir: outputs/${study_name:}
