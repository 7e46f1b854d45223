A: 0.2
alpha: 0.07
beta: 0.05
dim: 2
noise_friction: auto
forces: null
t_end: 2.0
dt: auto
tolerance: 0.01
estimate_errors: true
seed: 0
device: auto
backend: auto
dtype: float32
threads: auto
observables: null
callbacks: null
resume: null
config_version: 1
grid:
  nx: 10
  nv: 10
  x_max: auto
  v_max: auto
  boundary: reflecting
  centre: null
output:
  diagnostics_every: 1
  snapshot_every: auto
  snapshot_f: false
  checkpoint_seconds: 60.0
  figures: false
  gif: false
  progress: false
scheme:
  limiter: smooth
  flux: fifth_order
  diffusion: exponential
  force: band_limited
  substeps: true
  cap_drift: true
  skip_empty: true
  cg_max_iterations: 500
study: null
model:
  name: kinetic
potential:
  _target_: swarmtorch.Morse
  C_a: 20.0
  C_r: 50.0
  l_a: 100.0
  l_r: 2.0
roost:
  _target_: null
alignment:
  _target_: null
initial:
  _target_: swarmtorch.DoubleMill
  inner_radius: 12.0
  outer_radius: 29.0
  half_height: 8.5
  max_speed: 1.6
