# @package _global_
# One job a core. With fewer jobs (hydra.launcher.n_jobs), joblib shares the cores among them.
defaults:
  - override /hydra/launcher: joblib

output:
  progress: false

hydra:
  launcher:
    n_jobs: -1
