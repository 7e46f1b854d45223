# @package _global_
study:
  name: paper
  size: full  # or small
  largest_n: 45  # the last column of the paper's tables to run

hydra:
  run:
    dir: outputs/${study_name:}
