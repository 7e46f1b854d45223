# @package _global_
# Slurm's life cycle on this machine. Every job starts at once, so each gets one thread.
defaults:
  - override /hydra/launcher: submitit_local

threads: 1

output:
  progress: false

hydra:
  launcher:
    timeout_min: 1440
