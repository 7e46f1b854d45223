# @package _global_
# One job a core. With fewer jobs (hydra.launcher.n_jobs), joblib shares the cores among them.
# If a job's process is killed outright, joblib ends the other running jobs too. Each can resume.
defaults:
  - override /hydra/launcher: joblib

output:
  progress: false

hydra:
  launcher:
    n_jobs: -1
