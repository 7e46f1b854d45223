defaults:
  - schema
  - _self_
  - model: kinetic
  - scheme: fast
  - potential: morse
  - roost: none
  - alignment: none
  - arena: none
  - initial: single_mill
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

hydra:
  job:
    name: swarmtorch
  run:
    dir: outputs/${run_name:}
  sweep:
    dir: ${hydra.runtime.cwd}/outputs/${run_name:}
    subdir: ${hydra.job.num}${swept_label:${hydra.overrides.task}}
  # A run writes .hydra/ and its log itself, once it knows that it overwrites nothing.
  output_subdir: null
  callbacks:
    sweep:
      _target_: swarmtorch.cli.sweeps.SweepWatcher

# The rest is written by `make keys`, from the fields that declare it.
A: 0.0  # The noise
alpha: 0.07  # The propulsion
beta: 0.05  # The friction that limits the speed
dim: 2  # The dimension of space
noise_friction: auto  # γ of the friction −γv; auto is A²/2
forces: null  # Further terms of your own
noise_factor: null  # A function of the crowd that multiplies the noise

speed: null  # A fixed speed, in place of A, alpha and beta
rotational_diffusion: 0.0  # Dᵣ of the heading, at a fixed speed
translational_diffusion: 0.0  # Dₜ of the place, at a fixed speed
tumbling_rate: 0.0  # How often a heading is drawn afresh
chirality: 0.0  # The rate at which a heading turns anticlockwise
drift: null  # Velocities that are added to a fixed speed
speed_factor: null  # A function of the crowd that multiplies a fixed speed
wall: reflect  # What a wall does at a fixed speed

species: null  # The keys of each swarm of a mixture, by its name
shares: null  # The share of the mass that each species has
potentials: null  # potentials.a.b is the potential that a feels from b
alignments: null  # alignments.a.b is the alignment of a with b

t_end: 500.0  # The time at which the run ends
dt: auto  # The time step
tolerance: auto  # The error to aim for; auto is 0.01, or 0.0001 for model=steady
estimate_errors: true  # End with an error for each diagnostic
seed: 0  # For particles, their noise, initial=uniform and perturb
perturb: 0.0  # The relative size of a smooth, seeded disturbance of the start
device: auto  # Where to compute; auto takes CUDA if there is one
backend: auto  # auto takes numba on a CPU, and triton on CUDA if it passes its check
dtype: float32  # The precision
threads: auto  # auto is torch's choice, which follows OMP_NUM_THREADS
observables: null  # Functions of (x, v), by name, whose means join the diagnostics
callbacks: null  # What to call during the run
resume: null  # The folder of a run to go on with
config_version: 2  # The format of a stored config

grid:
  nx: auto  # Nodes per axis in space
  nv: auto  # Nodes per axis in velocity
  x_max: auto  # The half-width in space
  v_max: auto  # The half-width in velocity
  boundary: reflecting  # The kind of wall; only on a torus do forces cross it
  centre: null  # The middle of the box; null is the origin, unless the swarm lies elsewhere
  size: auto  # The width from wall to wall, in place of x_max
  follow: auto  # Move, rescale and refine the boxes as the swarm needs
  v_centre: null  # The middle of the velocities, at which the box in space travels; null is 0

output:
  diagnostics_every: auto  # The time between rows of diagnostics
  snapshot_every: auto  # The time between snapshots; auto keeps 20 or more
  snapshot_f: false  # Put the full state into each snapshot
  checkpoint_seconds: 60.0  # Wall-clock time between checkpoints
  figures: true  # Draw overview.png
  gif: false  # End with evolution.gif, from a snapshot at each row
  progress: true  # Show the progress bar
