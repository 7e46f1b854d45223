# @package _global_
study:
  name: advection_order
  size: full  # or small

hydra:
  run:
    dir: outputs/${study_name:}
