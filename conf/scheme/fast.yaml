limiter: smooth
flux: fifth_order
diffusion: exponential
force: band_limited
substeps: true
cap_drift: true
skip_empty: true
cg_max_iterations: 500
