# @package _global_
# A job that runs out of time saves, is requeued, and goes on from its checkpoint.
defaults:
  - override /hydra/launcher: submitit_slurm

output:
  progress: false

hydra:
  launcher:
    # Each of the first three is cut down to what the partition has, or no job would ever start.
    timeout_min: ${usual_minutes:}  # 240
    cpus_per_task: ${usual_cpus:}  # 4, unless cpus_per_gpu is set
    mem_gb: ${usual_memory:${.mem_per_cpu},${.mem_per_gpu}}  # 8, unless one of these is set
    signal_delay_s: ${usual_warning:${.timeout_min}}  # 300, or a quarter of a short job
    max_num_timeout: 20
