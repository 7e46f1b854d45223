# @package _global_
study:
  name: paper
  size: full  # or small

hydra:
  run:
    dir: outputs/${study_name:}
