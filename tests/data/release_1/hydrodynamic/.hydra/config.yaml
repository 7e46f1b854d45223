config_version: 1
A: 0.0
alpha: 0.07
beta: 0.05
dim: 2
potential:
  _target_: swarmtorch.Morse
  C_a: 20.0
  C_r: 50.0
  l_a: 100.0
  l_r: 2.0
roost:
  _target_: null
initial:
  _target_: swarmtorch.SingleMill
  inner_radius: 12.0
  outer_radius: 29.0
  half_height: 8.5
  speed_spread: 0.5
  direction_spread: 0.15
model:
  name: hydrodynamic
t_end: 2.0
dt: auto
seed: 0
grid:
  nx: 12
  nv: auto
  x_max: auto
  v_max: auto
  boundary: reflecting
scheme:
  limiter: smooth
  flux: fifth_order
  diffusion: exponential
  force: band_limited
  substeps: true
  cap_drift: true
  skip_empty: true
  cg_max_iterations: 500
device: auto
backend: auto
dtype: float32
threads: auto
output:
  diagnostics_every: 1.0
  snapshot_every: 100.0
  snapshot_f: false
  checkpoint_seconds: 60.0
  figures: false
  gif: false
  progress: false
resume: null
study: null
