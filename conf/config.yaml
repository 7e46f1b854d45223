# docs/configuration.md explains every key.
defaults:
  - schema
  - _self_
  - model: kinetic
  - scheme: fast
  - potential: morse
  - roost: none
  - initial: single_mill
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

config_version: 1

A: 0.0
alpha: 0.07
beta: 0.05
dim: 2

t_end: 500.0
dt: auto
seed: 0

grid:
  nx: auto
  nv: auto
  x_max: auto
  v_max: auto
  boundary: reflecting

device: auto
backend: auto
dtype: float32
threads: auto

output:
  diagnostics_every: 5.0
  snapshot_every: 100.0
  snapshot_f: false
  checkpoint_seconds: 60.0
  figures: true
  gif: false
  progress: true

resume: null

hydra:
  job:
    name: swarmtorch
  run:
    dir: outputs/${run_name:}
  sweep:
    dir: outputs/${run_name:}
    subdir: ${hydra.job.num}${swept_label:${hydra.overrides.task}}
  # A run writes .hydra/ and its log itself, once it knows that it overwrites nothing.
  output_subdir: null
  callbacks:
    sweep:
      _target_: swarmtorch.cli.sweeps.SweepWatcher
