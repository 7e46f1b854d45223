config_version: 1
A: 0.2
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
  _target_: swarmtorch.DoubleMill
  inner_radius: 12.0
  outer_radius: 29.0
  half_height: 8.5
  max_speed: 1.6
model:
  name: kinetic
t_end: 2.0
dt: 0.25
seed: 0
grid:
  nx: 7
  nv: 6
  x_max: auto
  v_max: auto
  boundary: periodic
scheme:
  limiter: monotone
  flux: van_leer
  diffusion: implicit
  force: sampled
  substeps: false
  cap_drift: false
  skip_empty: false
  cg_max_iterations: 500
device: auto
backend: auto
dtype: float64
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
