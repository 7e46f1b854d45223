# @package _global_
study:
  name: mill_lifetime
  size: full  # or small

hydra:
  run:
    dir: outputs/${study_name:}
