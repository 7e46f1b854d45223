# @package _global_
study:
  name: phase_transition
  size: full  # or small

hydra:
  run:
    dir: outputs/${study_name:}
