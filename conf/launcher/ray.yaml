# @package _global_
# A private Ray instance on loopback. For a cluster of yours, see docs/clusters.md.
defaults:
  - override /hydra/launcher: ray

output:
  progress: false

hydra:
  launcher:
    ray:
      init:
        address: local  # or auto, or HOST:PORT, to join a cluster
        include_dashboard: false
      remote:
        num_cpus: 1  # the threads of each job
