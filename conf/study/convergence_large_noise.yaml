# @package _global_
study:
  name: convergence_large_noise
  size: full  # or small

hydra:
  run:
    dir: outputs/${study_name:}
