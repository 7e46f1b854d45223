# @package _global_
study:
  name: radial_profiles
  size: full  # or small

hydra:
  run:
    dir: outputs/${study_name:}
