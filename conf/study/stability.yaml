# @package _global_
study:
  name: stability
  size: full  # or small

hydra:
  run:
    dir: outputs/${study_name:}
