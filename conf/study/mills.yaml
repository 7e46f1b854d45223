# @package _global_
study:
  name: mills
  size: full  # or small

hydra:
  run:
    dir: outputs/${study_name:}
