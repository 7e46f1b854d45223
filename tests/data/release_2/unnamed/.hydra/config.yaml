A: 0.2
alpha: 0.07
beta: 0.05
dim: 2
noise_friction: 0.01
forces:
  '0':
    _target_: swarmtorch.External
    function:
      _target_: <python>
      was: <lambda>
  '1':
    _target_: <python>
    was: Crowding
potential:
  _target_: <python>
  was: <lambda>
roost:
  _target_: null
alignment:
  _target_: swarmtorch.CuckerSmale
  strength: 0.3
  length: 5.0
  exponent: 1.0
  kernel: null
t_end: 9.0
dt: 0.5
tolerance: 0.01
estimate_errors: true
seed: 0
device: cpu
backend: auto
dtype: float64
threads: auto
observables:
  energy:
    _target_: <python>
    was: <lambda>
callbacks: null
resume: null
config_version: 1
model:
  name: kinetic
initial:
  _target_: swarmtorch.SingleMill
  inner_radius: 12.0
  outer_radius: 29.0
  half_height: 8.5
  speed_spread: 0.5
  direction_spread: 0.15
grid:
  nx: 8
  nv: 10
  x_max: 40.0
  v_max: 2.4
  boundary: reflecting
  centre: null
scheme:
  limiter: smooth
  flux: van_leer
  diffusion: exponential
  force: sampled
  substeps: true
  cap_drift: true
  skip_empty: true
  cg_max_iterations: 500
output:
  diagnostics_every: 1
  snapshot_every: auto
  snapshot_f: false
  checkpoint_seconds: 60.0
  figures: false
  gif: false
  progress: false
study: null
