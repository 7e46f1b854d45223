# The rest is written by `make keys`, from the fields that declare it.
limiter: smooth  # The limiter of the transport
flux: fifth_order  # The flux of the drift
diffusion: exponential  # The diffusion's solver
force: band_limited  # How ∇U is put on the grid
substeps: true  # Take several substeps in velocity within a step
cap_drift: true  # Stop the drift's growth beyond the speeds that hold mass
skip_empty: true  # Skip the velocity step where there is no mass
cg_max_iterations: 500  # The most iterations of a PCG solve
stencil: auto  # The values behind the transport's slopes; auto is 4 under monotone with no arena, else 6
