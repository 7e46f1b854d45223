A: 0.25
alpha: 0.2
beta: 0.2
dim: 2
noise_friction: 0.0
forces: null
t_end: 2.0
dt: 0.3333333333333333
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
  nx: 8
  nv: 10
  x_max: 10.0
  v_max: 2.5
  boundary: torus
  centre: null
output:
  diagnostics_every: 1.0
  snapshot_every: 20.0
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
  _target_: null
roost:
  _target_: null
alignment:
  _target_: swarmtorch.CuckerSmale
  strength: 1.0
  length: 5.0
  exponent: 1.0
  kernel: null
initial:
  _target_: swarmtorch.Uniform
  speed_spread: 0.5
  disturbance: 0.05
