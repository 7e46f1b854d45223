# @package _global_
study:
  name: homogeneous
  size: full  # or small

hydra:
  run:
    dir: outputs/${study_name:}
