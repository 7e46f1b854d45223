# @package _global_
# A job that runs out of time saves, is requeued, and goes on from its checkpoint.
defaults:
  - override /hydra/launcher: submitit_slurm

output:
  progress: false

hydra:
  launcher:
    timeout_min: 240
    cpus_per_task: 4
    mem_gb: 8
    signal_delay_s: 300
    max_num_timeout: 20
